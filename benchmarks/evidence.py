"""How the evidence varies between seeds, against its stated error.

python benchmarks/evidence.py NETWORK CLASSES [SEEDS]

NETWORK is a case of tests/data/cases.json (tiny, dense, sparse), lesmis, or a file.
CLASSES is a number or a range such as 2:6.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import osbm

FIRST_SEED = 100
CASES = json.loads((Path(__file__).parents[1] / "tests/data/cases.json").read_text())


def load(name: str) -> tuple[osbm.Network, dict[str, Any]]:
    """The network, and its reference values by Q."""
    for case in CASES:
        if case["name"] == name:
            X = np.array([list(map(int, row)) for row in case["adjacency"]])
            return osbm.read_network(X, directed=True), case["log_evidence"]
    if name == "lesmis":
        return osbm.read_network(nx.to_numpy_array(nx.les_miserables_graph(), weight=None)), {}
    return osbm.read_network(name), {}


def main(name: str, classes: str, n_seeds: str = "20") -> None:
    network, references = load(name)
    limits = [int(q) for q in classes.split(":")]
    for n_classes in range(limits[0], limits[-1] + 1):
        start, runs = time.process_time(), []
        for seed in range(FIRST_SEED, FIRST_SEED + int(n_seeds)):
            runs.append(osbm.log_evidence(network, n_classes, seed=seed, progress=False))
            print(f"  seed {seed}: {runs[-1]}", flush=True)
        values, errors = np.array([(run.value, run.std_error) for run in runs]).T
        summary = [
            f"mean {values.mean():.3f}",
            f"sd {values.std(ddof=1):.3f}" if len(runs) > 1 else "one seed",
            f"stated error {np.sqrt((errors**2).mean()):.3f}",
            f"{sum(run.reliable for run in runs)} of {len(runs)} reliable",
            f"{(time.process_time() - start) / len(runs):.0f} CPU seconds each",
        ]
        if known := references.get(str(n_classes)):
            gap = np.abs(values - known["value"]).max()
            summary.append(f"reference {known['value']}, largest gap {gap:.3f}")
        print(f"Q={n_classes}: {', '.join(summary)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
