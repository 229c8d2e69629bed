"""What the benchmarks share."""

import argparse
import signal
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import osbm

warnings.simplefilter("ignore", osbm.OsbmWarning)

CLIQUE_SECONDS = 5
"""On dense networks the number of cliques explodes."""


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def warm_up() -> None:
    """Compile, so that no measurement pays for it."""
    for init in ("search", "kmeans"):
        osbm.fit(np.eye(6, k=1), 2, init=init, n_init=1, directed=True, progress=False)


def data_folder(description: str) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds the public networks")
    return parser.parse_args().data


def as_matrix(names: Sequence[Hashable], sets: Iterable[Iterable[Hashable]]) -> np.ndarray:
    columns = [[name in members for name in names] for members in map(set, sets)]
    return np.array(columns, dtype=int).reshape(-1, len(names)).T


def _give_up(*details: Any) -> None:
    raise TimeoutError


def clique_percolation(network: osbm.Network, k: int) -> np.ndarray:
    """The CFinder method, which ignores direction. Out of time, it has found no class."""
    graph = nx.from_scipy_sparse_array(network.adjacency + network.adjacency.T)
    signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, CLIQUE_SECONDS)
    try:
        found = list(nx.community.k_clique_communities(graph, k))
    except TimeoutError:
        print(f"Clique percolation with k={k} was stopped after {CLIQUE_SECONDS} s")
        found = []
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return as_matrix(range(network.n_vertices), found)
