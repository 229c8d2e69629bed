"""`python -m osbm` is the command `osbm`."""

from osbm.cli import main

if __name__ == "__main__":
    main()
