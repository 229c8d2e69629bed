"""From starting points to draws of the fast kernel."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.mcmc.chains import Chains, advance, start_chains
from osbm.mcmc.draws import Draws
from osbm.mcmc.hopping import Hopper, Sighting, hops_in_a_round
from osbm.mcmc.kernels.pattern_gibbs import SETTLING_SCANS
from osbm.mcmc.kernels.target import Target, make_target
from osbm.model import Specification
from osbm.network import Network
from osbm.progress import progress_bar

REDRAWN_SHARE = 0.2
SCOUTING_WARMUP = 250
"""A shorter warm-up trusts the starts that it is given, and tries no random ones."""


def perturb(start: Any, rng: np.random.Generator) -> Ints:
    """A draw from the probabilities `start`, in which some vertices forget their memberships."""
    tau = np.array(start, dtype=float)
    tau[rng.random(len(tau)) < REDRAWN_SHARE] = tau.mean(axis=0)
    return (rng.random(tau.shape) < tau).astype(np.int8)


class Exploration(NamedTuple):
    """What the fast kernel learns beside its draws."""

    step_size: float
    log_masses: Floats
    """For each chain, the rough log mass of its mode."""
    sightings: list[Sighting]
    """The heavy places that the warm-up passed."""


def run_fast(
    network: Network,
    spec: Specification,
    starts: Sequence[Ints],
    n_draws: int,
    n_warmup: int,
    rng: np.random.Generator,
    progress: bool = False,
) -> tuple[Draws, Exploration]:
    """One chain from each start: hops between modes, the scans of the warm-up, then the draws."""
    problem = make_target(spec, network.to_dense())
    hopper = Hopper(problem, spec, network.edge_pairs(), rng)
    if n_hops := hops_in_a_round(problem, n_warmup):
        starts = hopper.explore(starts, n_hops, n_warmup >= SCOUTING_WARMUP, progress)
    label, total = f"Sampling, Q={spec.n_classes}", len(starts) * (n_warmup + n_draws)
    with progress_bar(label, total, progress) as bar:
        states = start_chains(starts, n_warmup, rng)
        run = advance(problem, spec, states, n_draws, discard=n_warmup, tick=bar.update)
    step_size = float(np.median([float(state.step_size) for state in run.states]))
    log_masses = run.log_mass.mean(axis=1)
    return run.draws, Exploration(step_size, log_masses, hopper.sightings(log_masses.max()))


def probe(
    problem: Target, spec: Specification, rng: np.random.Generator, Z: Ints, n: int
) -> Chains:
    """One chain from Z, with `n` draws after a short warm-up and no hops."""
    n_warmup = SETTLING_SCANS + n // 10
    return advance(problem, spec, start_chains([Z], n_warmup, rng), n, discard=n_warmup)
