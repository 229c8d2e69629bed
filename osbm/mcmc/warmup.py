"""From starting points to draws of the fast kernel."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from osbm.arrays import Ints
from osbm.mcmc.chains import advance, start_chains
from osbm.mcmc.draws import Draws
from osbm.mcmc.problem import make_problem
from osbm.model import Specification
from osbm.network import Network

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
    tick: Callable[[int], Any] = int,
) -> tuple[Draws, float]:
    """The draws of one chain from each start, and the step size that the warm-up found."""
    problem = make_problem(spec, network.to_dense())
    states = start_chains(starts, n_warmup, rng)
    states, draws = advance(problem, spec, states, n_draws, discard=n_warmup, tick=tick)
    return draws, float(np.median([state.step_size for state in states]))
