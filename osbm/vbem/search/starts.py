"""Starting points for the sampler's chains, as plain arrays."""

from functools import partial
from typing import Any

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.model import Specification
from osbm.network import Network
from osbm.parallel import run_tasks
from osbm.vbem.search.ladder import search


def starts_around(
    network: Network,
    spec: Specification,
    count: int,
    reference: Floats | None,
    seed: int,
    n_jobs: int = 1,
) -> list[Any]:
    """Half at `reference`, if there is one, and the rest at the optima of unrelated searches."""
    given = [] if reference is None else [reference] * -(-count // 2)
    work, seeds = (
        partial(_optimum, network, spec),
        [(seed, 1, k) for k in range(count - len(given))],
    )
    return [*given, *run_tasks(work, seeds, n_jobs=n_jobs)]


def _optimum(network: Network, spec: Specification, seed: tuple[int, ...]) -> Ints:
    return search(network, [spec], seed)[spec.n_classes].highest.Z.astype(np.int64)
