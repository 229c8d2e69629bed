"""The paper's own case, the French blogs at Q = 12, and the larger political blogs.

python benchmarks/blogs.py DATA

DATA is the folder of public networks. The French blogs are read as directed, as in the paper.
"""

from pathlib import Path

from common import data_folder, timed, warm_up
from public import FILES, real_network

import osbm


def fits(network: osbm.Network) -> None:
    fit, seconds = timed(osbm.fit, network, 12, "kmeans", 25, seed=0, progress=False)
    print(f"25 k-means starts: IL_osbm {fit.il_osbm:.0f} in {seconds:.0f} s", flush=True)
    for seed in range(3):
        fit, seconds = timed(osbm.fit, network, 12, seed=seed, progress=False)
        print(f"search, seed {seed}: IL_osbm {fit.il_osbm:.0f} in {seconds:.0f} s", flush=True)


def validation(network: osbm.Network, classes: range) -> None:
    result, seconds = timed(osbm.validate, network, classes, seed=1, progress=False)
    words = ", ".join(word for _, word, _ in result.verdict.answers())
    print(f"validate {network}, Q = {result.spec.n_classes}: {words}; {seconds:.0f} s", flush=True)


def main(data: Path) -> None:
    warm_up()
    french = osbm.read_network(data / FILES["blogs"], directed=True)
    fits(french)
    validation(french, range(12, 13))
    validation(real_network(data, "polblogs"), range(2, 7))


if __name__ == "__main__":
    main(data_folder(__doc__))
