"""τ and the corrected membership probabilities against those of MCMC.

python benchmarks/memberships.py DATA

DATA holds formats/polbooks.gml and formats/dolphins.net. `fit` and `sample` have their defaults.
The reference is the whole posterior, aligned to the fit. Its own error is half the mean absolute
difference between two halves of its chains.
"""

import networkx as nx
import numpy as np
import pandas as pd
from common import data_folder, timed, warm_up

import osbm
from osbm.studies.designs import Design

SEED = 101
FAR = 0.25


def measure(network: object, n_classes: int) -> dict[str, float]:
    fit, fit_seconds = timed(osbm.fit, network, n_classes, seed=SEED, progress=False)
    corrected, seconds = timed(fit.membership_probabilities, method="corrected")
    draws = osbm.sample(network, n_classes, init=fit, seed=SEED + 1, progress=False).posterior
    by_chain = draws["Z"].to_numpy().mean(axis=1)
    halves = by_chain[:2].mean(axis=0) - by_chain[2:].mean(axis=0)
    before, after = (np.abs(p - by_chain.mean(axis=0)) for p in (fit.tau, corrected))
    return {
        "vertices": len(fit.tau),
        "Q": n_classes,
        "tau": before.mean(),
        "corrected": after.mean(),
        "ratio": after.mean() / before.mean(),
        "reference": np.abs(halves).mean() / 2,
        "far, tau": (before.max(axis=1) > FAR).sum(),
        "far, corrected": (after.max(axis=1) > FAR).sum(),
        "fit seconds": fit_seconds,
        "correction seconds": seconds,
    }


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warm_up()
    cases = {
        "books": (folder / "formats/polbooks.gml", 4),
        "lesmis": (osbm.datasets.lesmis(), 4),
        "dolphins": (folder / "formats/dolphins.net", 3),
        "karate": (nx.karate_club_graph(), 2),
        "planted, weak": (Design(40, 3, 1.5, -2.0).draw(SEED)[0], 3),
        "planted, sparse": (Design(30, 3, 4.0).draw(SEED)[0], 3),
    }
    rows = {}
    for name, case in cases.items():
        rows[name] = measure(*case)
        print(name, {key: round(float(x), 4) for key, x in rows[name].items()}, flush=True)
    print(pd.DataFrame(rows).T.round(4).to_string())
