"""The evidence by sequential Monte Carlo from the prior, which uses no fit and no search.

The likelihood's power rises from 0 to 1. At each power a few particles are resampled and moved,
and every state on their paths is a particle of the next step (waste-free SMC).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from osbm.arrays import Floats, Ints
from osbm.mcmc.chains import advance, restart
from osbm.mcmc.evidence import Estimate, log_mean
from osbm.mcmc.problem import make_problem
from osbm.mcmc.regression import prior_of_weights, terms_of
from osbm.model import Specification
from osbm.network import Network
from osbm.progress import progress_bar

STEP_EFFICIENCY = 0.6
"""The effective share of the particles that one rise of the power leaves."""
STEP_SIZE = 0.35
PATH_LENGTH = 20
MAX_SPREAD = 1.0
"""The largest standard deviation between runs, in nats, at which their mean can be trusted."""


def smc_evidence(
    network: Network,
    spec: Specification,
    n_runs: int,
    n_particles: int,
    rng: np.random.Generator,
    progress: bool,
) -> Estimate:
    """The mean of independent runs, with the error that their spread gives."""
    values = np.empty(n_runs)
    with progress_bar("SMC runs", n_runs, progress) as bar:
        for run in range(n_runs):
            values[run] = _one_run(network, spec, n_particles, rng)
            bar.update()
    value, error, _ = log_mean(values)
    spread = values.std(ddof=1) if n_runs > 1 else 0.0
    if spread <= MAX_SPREAD:
        return Estimate(value, error)
    apart = f"The SMC runs disagree: they range from {values.min():.1f} to {values.max():.1f}."
    return Estimate(value, spread / np.sqrt(n_runs), (apart,))


def _one_run(
    network: Network, spec: Specification, n_particles: int, rng: np.random.Generator
) -> float:
    problem = make_problem(spec, network.to_dense())
    Z, W, likelihood = _from_prior(network, spec, n_particles, rng)
    power, total = 0.0, 0.0
    while True:
        rise = _next_rise(likelihood, 1 - power)
        total += log_mean(rise * likelihood).value
        if rise == 1 - power:
            return total
        power += rise
        parents = rng.choice(len(Z), -(-n_particles // PATH_LENGTH), p=softmax(rise * likelihood))
        states = [restart(spec, Z[k], W[k], STEP_SIZE, rng) for k in parents]
        paths = advance(
            problem._replace(weight=problem.weight * power), spec, states, PATH_LENGTH
        ).draws
        Z, W = np.concatenate(paths.Z), np.concatenate(paths.W)
        likelihood = paths.log_likelihood.ravel() / power


def _from_prior(
    network: Network, spec: Specification, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Draws of Z and W, and their log-likelihoods."""
    alpha = rng.beta(spec.prior.eta, spec.prior.zeta, (count, 1, spec.n_classes))
    Z = (rng.random((count, network.n_vertices, spec.n_classes)) < alpha).astype(np.int8)
    thetas, terms = prior_of_weights(spec).draw(count, rng), terms_of(network)
    likelihood = [terms.given(spec, Z[k]).log_likelihood(thetas[k, None]) for k in range(count)]
    return Z, spec.to_matrix(thetas), np.concatenate(likelihood)


def _next_rise(likelihood: Floats, room: float) -> float:
    def excess(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * likelihood)
        return 1 / (weights @ weights) / len(weights) - STEP_EFFICIENCY

    return room if excess(np.log(room)) >= 0 else float(np.exp(brentq(excess, -300, np.log(room))))
