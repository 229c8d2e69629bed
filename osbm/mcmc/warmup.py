"""From starting points to draws of the fast kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from osbm.arrays import Ints
from osbm.mcmc.chains import Run, advance, start_chains
from osbm.mcmc.hopping import Hopper, hops_in_a_round
from osbm.mcmc.problem import make_problem
from osbm.model import Specification
from osbm.network import Network
from osbm.progress import progress_bar

REDRAWN_SHARE = 0.2


def perturb(start: Any, rng: np.random.Generator) -> Ints:
    """A draw from the probabilities `start`, in which some vertices forget their memberships."""
    tau = np.array(start, dtype=float)
    tau[rng.random(len(tau)) < REDRAWN_SHARE] = tau.mean(axis=0)
    return (rng.random(tau.shape) < tau).astype(np.int8)


def run_fast(
    network: Network,
    spec: Specification,
    starts: Sequence[Ints],
    n_draws: int,
    n_warmup: int,
    rng: np.random.Generator,
    progress: bool = False,
) -> Run:
    """One chain from each start: hops between modes, the scans of the warm-up, then the draws."""
    problem, Q = make_problem(spec, network.to_dense()), spec.n_classes
    if n_hops := hops_in_a_round(problem, n_warmup):
        hopper = Hopper(problem, spec, network.edge_pairs(), rng)
        starts = hopper.explore(starts, n_hops, progress)
    with progress_bar(f"Sampling, Q={Q}", len(starts) * (n_warmup + n_draws), progress) as bar:
        states = start_chains(starts, n_warmup, rng)
        return advance(problem, spec, states, n_draws, discard=n_warmup, tick=bar.update)
