"""`log_evidence` against a C++ baseline of the same method: a population search, then annealing.

python benchmarks/baseline.py DATA SOURCES [--seeds 1 2] [--cases lesmis:4 blogs:3]

DATA is the folder of public networks. SOURCES holds the baseline's population.cpp and weigh.cpp,
which are built with g++ for each Q. Its search is given a time, and its annealing a fixed effort.
"""

import argparse
import itertools
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import timed
from public import real_network

import osbm

CASES = ["lesmis:4", "lesmis:5", "lesmis:6", "blogs:3", "blogs:4", "blogs:5"]
SEARCH_SECONDS = 12
"""The reference values took 1 to 12 seconds of search up to Q = 4, and 12 to 40 above."""


def baseline(sources: Path, network: osbm.Network, q: int, seed: int) -> tuple[float, float]:
    """Its log evidence, and the CPU seconds of its search and its annealing."""
    with tempfile.TemporaryDirectory() as folder:

        def run(*command: object) -> str:
            words = list(map(str, command))
            return subprocess.check_output(words, cwd=folder, text=True)

        for name in ("population", "weigh"):
            source = sources.resolve() / f"{name}.cpp"
            run("g++", "-Ofast", "-march=native", f"-DQ={q}", source, "-o", name, "-lmvec", "-lm")
        sizes = f"{network.n_vertices} {network.n_edges}"
        np.savetxt(Path(folder, "edges"), network.edge_pairs(), "%d", header=sizes, comments="")
        start = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        search = ("./population", "edges", 32, SEARCH_SECONDS, seed, 0.2, "full", "atlas")
        run("env", "BY_MASS=1", *search)
        line = run("./weigh", "edges", "atlas", 16, 1000, 0.5, seed)
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - start
    return float(re.findall(r"evidence (\S+)", line)[0]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("sources", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--cases", nargs="+", default=CASES)
    given = parser.parse_args()
    osbm.log_evidence(real_network(given.data, "karate"), 2, seed=0, progress=False)  # Compiles.
    for seed, case in itertools.product(given.seeds, given.cases):
        name, q = case.split(":")
        network = real_network(given.data, name)
        value, theirs = baseline(given.sources, network, int(q), seed)
        found, ours = timed(osbm.log_evidence, network, int(q), seed=seed, progress=False)
        print(
            f"{case} {seed}: {found.value:.2f} ± {found.std_error:.2f}, "
            f"{'' if found.reliable else 'not '}reliable, in {ours:.0f} s; "
            f"C++ {value:.2f} in {theirs:.0f} s; ratio {ours / theirs:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
