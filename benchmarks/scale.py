"""Time, peak memory and accuracy on planted networks with Q = 8 and a mean degree of 40.

python benchmarks/scale.py [--peer PYTHON] [--sizes 10000 100000] [--alone]

Each size runs in a process of its own, and its time is given as a ratio to that of the size before.
`--alone` stops at that. Otherwise scikit-learn's NMF runs on the same networks. PYTHON is an
interpreter that has karateclub, whose BigClam then runs too, with its defaults. It needs its own
environment, on Python 3.10:

python3.10 -m venv peer && peer/bin/pip install karateclub
"""

import argparse
import itertools
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import timed, warm_up
from scipy import optimize, special
from sklearn.decomposition import NMF

import osbm
from osbm.metrics import overlapping_nmi
from osbm.model import Simulation, logits
from osbm.studies.designs import Design

PEER = """
import sys, time, networkx, numpy
from karateclub import BigClam
graph = networkx.empty_graph(int(sys.argv[2]))
graph.add_edges_from(numpy.load(sys.argv[1]).tolist())
model, start = BigClam(dimensions=8), time.process_time()
model.fit(graph)
print(time.process_time() - start)
numpy.save(sys.argv[1], model.get_embedding())
"""


def planted(n_vertices: int) -> Simulation:
    """The paper's design with λ = 4, undirected, and the W* that gives a mean degree of 40."""
    Z = np.array(list(itertools.product((0.0, 1.0), repeat=8)))
    chance = np.where(Z, 1 / 8, 7 / 8).prod(axis=1)

    def excess(baseline: float) -> float:
        W = Design(n_vertices, 8, 4, baseline).W
        return chance @ special.expit(logits(Z, W, Z)) @ chance * n_vertices - 40

    return Design(n_vertices, 8, 4, optimize.brentq(excess, -30, 0)).draw(2026, directed=False)


def measure(n_vertices: int) -> None:
    warm_up()
    network, Z = planted(n_vertices)
    fit, seconds = timed(osbm.fit, network, 8, seed=0, progress=False)
    _, correction = timed(fit.intervals, method="corrected")
    figures = {
        "degree": 2 * network.n_edges / n_vertices,
        "seconds": seconds,
        "corrected intervals, s": correction,
        "peak MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "NMI": overlapping_nmi(Z, fit.memberships),
        "NMI from planted Z": overlapping_nmi(Z, osbm.fit(network, 8, init=Z).memberships),
    }
    print(json.dumps({name: round(value, 3) for name, value in figures.items()}))


def bigclam(python: str, network: osbm.Network) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "exchange.npy"), network.edge_pairs())
        seconds = subprocess.check_output([python, "-c", PEER, path, str(network.n_vertices)])
        return np.load(path), float(seconds)


def peers(python: str | None, n_vertices: int) -> None:
    """Their affiliations are cut at whichever threshold suits the truth best."""
    network, Z = planted(n_vertices)
    factorise = NMF(8, init="nndsvda", random_state=0).fit_transform
    runs = {"NMF": timed(factorise, network.adjacency.astype(float))}
    if python:
        runs["BigClam"] = bigclam(python, network)
    for name, (weights, seconds) in runs.items():
        cuts = np.quantile(weights, np.linspace(0.6, 0.98, 20), axis=0)
        best = max(overlapping_nmi(Z, weights > cut) for cut in cuts)
        print(f"  {name}: {seconds:.1f} s, NMI {best:.3f}", flush=True)


def tying() -> None:
    network, _ = planted(1000)
    free, tied = (
        osbm.select(network, range(7, 10), tied=t, seed=0, progress=False) for t in (False, True)
    )
    change = max(abs(tied[q].il_osbm / free[q].il_osbm - 1) for q in free)
    chosen = f"Q = {free.best.n_classes} and {tied.best.n_classes}"
    print(f"N=1,000: tying changes the bound by {change:.1e} of it; {chosen}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer")
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    arguments, before = parser.parse_args(), None
    if arguments.measure:
        measure(arguments.measure)
        return
    for size in arguments.sizes:
        figures = json.loads(
            subprocess.check_output([sys.executable, __file__, f"--measure={size}"])
        )
        print(f"N={size:,}: {figures}", flush=True)
        if before:
            vertices, seconds = size / before[0], figures["seconds"] / before[1]
            print(f"  {vertices:.3g} times the vertices take {seconds:.1f} times the time")
        before = size, figures["seconds"]
        if not arguments.alone:
            peers(arguments.peer, size)
    if not arguments.alone:
        tying()


if __name__ == "__main__":
    main()
