"""`select` against the paper's 100 k-means starts for each Q, and against clique percolation.

python benchmarks/search.py [NETWORKS]

The networks go through the 36 settings of the paper's Table 1 in steps of 7, so that a few
already cover every λ and Q. Clique percolation gets the k from 3 to 6 that suits the truth best.
"""

import sys

import pandas as pd
from common import clique_percolation, timed, warm_up

import osbm
from osbm.metrics import overlapping_nmi
from osbm.studies.selection import CANDIDATES, designs


def compare(number: int) -> dict[str, float]:
    design = designs()[7 * number % 36]
    network, Z = design.draw(seed=5000 + number)
    common = {"seed": number, "progress": False}
    search, seconds = timed(osbm.select, network, CANDIDATES, **common)
    kmeans, slow = timed(osbm.select, network, CANDIDATES, init="kmeans", n_init=100, **common)
    cliques, clique_seconds = timed(lambda: [clique_percolation(network, k) for k in range(3, 7)])
    return {
        "true Q": design.n_classes,
        "search s": seconds,
        "k-means s": slow,
        "cliques s": clique_seconds,
        "gain in best bound": search.best.il_osbm - kmeans.best.il_osbm,
        "least gain at any Q": min(search[q].il_osbm - kmeans[q].il_osbm for q in CANDIDATES),
        "search NMI": overlapping_nmi(Z, search.best.memberships),
        "k-means NMI": overlapping_nmi(Z, kmeans.best.memberships),
        "cliques NMI": max(overlapping_nmi(Z, found) for found in cliques),
    }


def main(n_networks: int) -> None:
    warm_up()
    rows = []
    for number in range(n_networks):
        rows.append(compare(number))
        print({name: round(value, 2) for name, value in rows[-1].items()}, flush=True)
    table = pd.DataFrame(rows)
    print(table.mean().round(2).to_string())
    print(f"k-means takes {table['k-means s'].sum() / table['search s'].sum():.0f}× the time")
    for name in ("gain in best bound", "least gain at any Q"):
        print(f"{name} above −0.01 nat: {(table[name] > -0.01).sum()} of {len(table)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 36)
