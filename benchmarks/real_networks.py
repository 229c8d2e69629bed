"""The bound on the French blogs, and agreement with the circles of two Facebook egos.

python benchmarks/real_networks.py DATA

DATA holds french_blogs/adjacency.csv, and SNAP's facebook/414.edges, 414.circles, 698.edges and
698.circles. Clique percolation gets the k from 3 to 6 that suits the circles best.
"""

from pathlib import Path

import numpy as np
from common import as_matrix, clique_percolation, data_folder, timed, warm_up

import osbm
from osbm.metrics import overlapping_nmi

SEEDS = range(5)


def blogs(data: Path) -> None:
    network = osbm.read_network(data / "french_blogs/adjacency.csv", directed=True)
    fit, seconds = timed(osbm.fit, network, 12, "kmeans", 25, seed=0, progress=False)
    print(f"blogs, Q=12, 25 k-means starts: {fit.il_osbm:.0f} in {seconds:.0f} s", flush=True)
    for seed in SEEDS[:3]:
        fit, seconds = timed(osbm.fit, network, 12, seed=seed, progress=False)
        print(f"blogs, Q=12, search, seed {seed}: {fit.il_osbm:.0f} in {seconds:.0f} s", flush=True)


def ego(data: Path, number: int) -> float:
    network = osbm.read_network(data / f"facebook/{number}.edges")
    lines = (data / f"facebook/{number}.circles").read_text().splitlines()
    circles = as_matrix(network.names, (line.split()[1:] for line in lines))
    options = {"structure": "diagonal", "progress": False}
    fits, seconds = timed(lambda: [osbm.fit(network, len(lines), seed=s, **options) for s in SEEDS])
    scores = [100 * overlapping_nmi(circles, fit.memberships) for fit in fits]
    each = seconds / len(fits)
    print(f"ego {number}: NMI {np.mean(scores):.1f} {np.round(scores, 1)}, {each:.1f} s a fit")
    cliques, seconds = timed(lambda: [clique_percolation(network, k) for k in range(3, 7)])
    best = max(100 * overlapping_nmi(circles, found) for found in cliques)
    print(
        f"ego {number}: clique percolation {best:.1f}, {seconds / 4:.1f} s for each k", flush=True
    )
    return float(np.mean(scores))


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warm_up()
    print(f"mean over both egos: {np.mean([ego(folder, 414), ego(folder, 698)]):.1f}")
    blogs(folder)
