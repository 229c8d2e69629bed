"""The fit and the evidence on real networks, against the best values known.

python benchmarks/known_optima.py DATA KNOWN [--what fit] [--seeds 1 2 3] [--cases lesmis:5]

DATA is the folder of public networks. KNOWN is a JSON file that gives, by network and Q, the best
known `il_osbm` and a list of reference values of the `log_evidence`. The known IL_osbm is that of
the best orientation, so each fit is also run from every complement of its classes.
"""

import argparse
import itertools
import json
from pathlib import Path

import numpy as np
from common import timed, warm_up
from public import real_network

import osbm


def best_orientation(fit: osbm.Fit) -> float:
    flips = itertools.product((0, 1), repeat=fit.n_classes)
    starts = (np.abs(fit.tau - flip) for flip in flips)
    return max(osbm.fit(fit.network, fit.n_classes, tau, tol=0.01).il_osbm for tau in starts)


def check_fit(network: osbm.Network, q: int, seed: int, known: float) -> str:
    fit, seconds = timed(osbm.fit, network, q, seed=seed, progress=False)
    best = best_orientation(fit)
    return f"IL_osbm {fit.il_osbm:.1f}, oriented {best:.1f} ({best - known:+.1f}), {seconds:.0f} s"


def check_evidence(network: osbm.Network, q: int, seed: int, known: list[float]) -> str:
    found, seconds = timed(osbm.log_evidence, network, q, seed=seed, progress=False)
    outside = found.value - np.clip(found.value, min(known), max(known))
    return (
        f"evidence {found.value:.2f} ± {found.std_error:.2f} ({outside:+.2f} from the range), "
        f"{'' if found.reliable else 'not '}reliable, {seconds:.0f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("known", type=Path)
    parser.add_argument("--what", nargs="+", default=["fit", "evidence"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--cases", nargs="+")
    arguments = parser.parse_args()
    known = json.loads(arguments.known.read_text())
    cases = arguments.cases or [f"{name}:{q}" for name in known for q in known[name]]
    warm_up()
    for seed, case in itertools.product(arguments.seeds, cases):
        name, q = case.split(":")
        network, values = real_network(arguments.data, name), known[name][q]
        if "fit" in arguments.what:
            print(case, seed, check_fit(network, int(q), seed, values["il_osbm"]), flush=True)
        if "evidence" in arguments.what:
            found = check_evidence(network, int(q), seed, values["log_evidence"])
            print(case, seed, found, flush=True)


if __name__ == "__main__":
    main()
