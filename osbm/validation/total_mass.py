"""The evidence as a sum over modes, and how sure it is that no heavy mode is missing."""

import numpy as np
from scipy.special import softmax

from osbm.mcmc.diagnostics import describe_modes, invariant_problems
from osbm.mcmc.evidence.estimate import Estimate, add_up
from osbm.mcmc.evidence.mode_mass import mode_mass
from osbm.mcmc.hopping import NOTABLE
from osbm.network import Network
from osbm.progress import progress_bar
from osbm.validation.census import Census, Mode

MAX_MISSED_SHARE = 0.15
"""Of the mass, on average over the chains. Where they miss more of the modes that are known, all
of them may well have missed a heavier one."""


def total_mass(
    network: Network, census: Census, step_size: float, rng: np.random.Generator, progress: bool
) -> Estimate:
    """The sum of Chib's estimates of the modes.

    The share of the mass that a chain did not find, averaged over the chains, joins the error.
    """
    heaviest = max(mode.log_mass for mode in census.modes)
    modes = [mode for mode in census.modes if mode.log_mass > heaviest - NOTABLE]
    spec, masses = modes[0].spec, []
    total = network.n_vertices * len(modes)
    with progress_bar(f"Evidence, Q={spec.n_classes}", total, progress) as bar:
        for mode in modes:
            masses.append(mode_mass(network, spec, mode.draws, step_size, rng))
            bar.update(network.n_vertices)
    value, error, _ = add_up(masses)
    shares = softmax([mass.value for mass in masses])
    chains = [chain for mode in census.modes for chain in mode.chains]
    missed = np.array([[chain not in mode.found_by for mode in modes] for chain in chains]) @ shares
    main = shares.argmax()
    problems = _unsettled(census.modes, census.complete, missed.mean() > MAX_MISSED_SHARE)
    problems = problems or [*invariant_problems(network, modes[main].draws), *masses[main].problems]
    if len(chains) == 1:
        problems.append("One chain cannot show that no mode was missed.")
    return Estimate(value, float(np.hypot(error, missed.mean())), tuple(problems))


def _unsettled(modes: list[Mode], complete: bool, much_missed: bool) -> list[str]:
    """Why a heavier mode may well exist, if it may."""
    if complete and not much_missed:
        return []
    occupied = {tuple(m.chains): m.draws.log_likelihood.mean() for m in modes if m.chains}
    cause = "The warm-up passed other heavy modes, which the chains did not all find."
    return [
        describe_modes(occupied) if len(occupied) > 1 else cause,
        "There may be heavier modes still, so read the value as a lower estimate.",
    ]
