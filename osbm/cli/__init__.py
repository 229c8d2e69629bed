"""The command `osbm`. Results go to standard output; progress and notices to standard error."""

import os
import sys
import warnings
from typing import Annotated, Any

import typer

from osbm import __version__
from osbm.checks import InputError, OsbmWarning
from osbm.cli.analysis import fit, validate
from osbm.cli.output import tell
from osbm.cli.simulation import simulate
from osbm.cli.studies import study

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (fit, validate, simulate):
    app.command()(command)
app.add_typer(study, name="study")


@app.callback(invoke_without_command=True)
def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Overlapping stochastic block models by variational Bayes, checked by MCMC."""
    if version:
        print(f"osbm {__version__}")
        raise typer.Exit


def _show_warning(message: Any, category: type[Warning], *where: Any) -> None:
    tell(f"{'Notice' if issubclass(category, OsbmWarning) else category.__name__}: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends with one message and status 1; Ctrl-C with status 130."""
    # XLA's sums round differently on more threads, and workers use one.
    os.environ.setdefault("PJRT_NPROC", "1")
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            app(arguments, prog_name="osbm")
        except InputError as error:
            tell(f"Error: {error}")
            sys.exit(1)
        except MemoryError:
            tell("Error: out of memory. Try fewer classes, draws or jobs.")
            sys.exit(1)
