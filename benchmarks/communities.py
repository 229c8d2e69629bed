"""Overlapping NMI with known communities, with and without degree classes.

python benchmarks/communities.py DATA

DATA holds formats/polbooks.gml, and SNAP's facebook/414.edges, 414.circles, 698.edges and
698.circles. Each fit is "diagonal", with the true number of communities and the default search.
The number of degree classes that IL_osbm prefers, as in `select`, gives the score that counts.
"""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from common import as_matrix, data_folder, timed, warm_up

import osbm
from osbm.metrics import overlapping_nmi

SEEDS = [101]
DEGREE_CLASSES = range(3)


def ego(data: Path, number: int) -> tuple[osbm.Network, np.ndarray]:
    network = osbm.read_network(data / f"facebook/{number}.edges")
    lines = (data / f"facebook/{number}.circles").read_text().splitlines()
    return network, as_matrix(network.names, (line.split()[1:] for line in lines))


def books(data: Path) -> tuple[osbm.Network, np.ndarray]:
    """The liberal and the conservative books. The neutral ones are in neither camp."""
    graph = nx.read_gml(data / "formats/polbooks.gml")
    network, leaning = osbm.read_network(graph), nx.get_node_attributes(graph, "gt")
    camps = ([book for book in leaning if leaning[book] == camp] for camp in "lc")
    return network, as_matrix(network.names, camps)


def one_seed(name: str, network: osbm.Network, truth: np.ndarray, seed: int) -> pd.DataFrame:
    options, rows = {"structure": "diagonal", "seed": seed, "progress": False}, {}
    for k in DEGREE_CLASSES:
        fit, seconds = timed(osbm.fit, network, truth.shape[1], degree_classes=k, **options)
        rows[str(k)] = k, 100 * overlapping_nmi(truth, fit.memberships), fit.il_osbm, seconds
    table = pd.DataFrame.from_dict(rows, "index", columns=["K", "nmi", "il_osbm", "seconds"])
    table.loc["chosen"] = table.loc[table["il_osbm"].idxmax()]
    print(f"{name}, seed {seed}\n{table.round(1).to_string()}", flush=True)
    return table.assign(network=name).rename_axis("degree_classes").reset_index()


if __name__ == "__main__":
    folder = data_folder(__doc__)
    warm_up()
    cases = {"ego 414": ego(folder, 414), "ego 698": ego(folder, 698), "books": books(folder)}
    rows = pd.concat(one_seed(name, *case, seed) for seed in SEEDS for name, case in cases.items())
    summary = {"nmi": ["mean", "min", "max"], "il_osbm": "mean", "seconds": "mean"}
    print(rows.groupby(["network", "degree_classes"]).agg(summary).round(1).to_string())
