"""The evidence by sequential Monte Carlo from the prior, which uses no fit and no search.

The likelihood's power rises from 0 to 1. At each power a few particles are resampled and moved,
and every state on their paths is a particle of the next step (waste-free SMC).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from osbm.arrays import Floats, Ints
from osbm.mcmc.chains import advance, posterior_target, restart
from osbm.mcmc.evidence.estimate import Estimate, log_mean
from osbm.mcmc.evidence.regression import prior_of_weights, terms_of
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
    """The mean of independent runs, with the larger of the errors within and between them."""
    runs = []
    with progress_bar("SMC runs", n_runs, progress) as bar:
        for _ in range(n_runs):
            runs.append(_one_run(network, spec, n_particles, rng))
            bar.update()
    values, variances = np.array(runs).T
    value, between, _ = log_mean(values)
    error = max(np.sqrt(variances.mean() / n_runs), between)
    spread = values.std(ddof=1) if n_runs > 1 else 0.0
    if spread <= MAX_SPREAD:
        return Estimate(value, error)
    apart = f"The SMC runs disagree: they range from {values.min():.1f} to {values.max():.1f}."
    return Estimate(value, spread / np.sqrt(n_runs), (apart,))


def _one_run(
    network: Network, spec: Specification, n_particles: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log evidence, and its variance were the paths and the steps independent."""
    target = posterior_target(network, spec)
    power, total, variance = 0.0, 0.0, 0.0
    n_paths = max(2, n_particles // PATH_LENGTH)
    Z, W, likelihood = _from_prior(network, spec, n_paths * PATH_LENGTH, rng)
    while True:
        rise = _next_rise(likelihood, 1 - power)
        by_path = logsumexp(rise * likelihood.reshape(n_paths, -1), axis=1, b=1 / PATH_LENGTH)
        gain, error, _ = log_mean(by_path)
        total, variance = total + gain, variance + error**2
        if rise == 1 - power:
            return total, variance
        power += rise
        parents = rng.choice(len(Z), n_paths, p=softmax(rise * likelihood))
        states = [restart(spec, Z[k], W[k], STEP_SIZE, rng) for k in parents]
        paths = advance(target.tempered(power), spec, states, PATH_LENGTH).draws
        Z, W = np.concatenate(paths.Z), np.concatenate(paths.W)
        likelihood = paths.log_likelihood.ravel() / power


def _from_prior(
    network: Network, spec: Specification, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats, Floats]:
    """Draws of Z and W, and their log-likelihoods."""
    alpha = rng.beta(spec.prior.eta, spec.prior.zeta, (count, 1, spec.n_columns))
    Z = (rng.random((count, network.n_vertices, spec.n_columns)) < alpha).astype(np.int8)
    thetas, terms = prior_of_weights(spec).draw(count, rng), terms_of(network)
    likelihood = [terms.given(spec, Z[k]).log_likelihood(thetas[k, None]) for k in range(count)]
    return Z, spec.to_matrix(thetas), np.concatenate(likelihood)


def _next_rise(likelihood: Floats, room: float) -> float:
    def excess(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * likelihood)
        return 1 / (weights @ weights) / len(weights) - STEP_EFFICIENCY

    return room if excess(np.log(room)) >= 0 else float(np.exp(brentq(excess, -300, np.log(room))))
