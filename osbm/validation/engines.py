"""Posterior draws from either engine, in one form."""

import numpy as np

from osbm.mcmc.draws import Draws
from osbm.vbem.fit import Fit


def variational_draws(fit: Fit, count: int, rng: np.random.Generator) -> Draws:
    """Independent draws from q, with one leading axis. The log-likelihood is left as NaN."""
    theta, alpha, beta = fit.factors
    noise = rng.normal(size=(count, len(theta.mean)))
    return Draws(
        Z=(rng.random((count, *fit.tau.shape)) < fit.tau).astype(np.int8),
        W=fit.spec.to_matrix(theta.mean + noise @ np.linalg.cholesky(theta.covariance).T),
        alpha=rng.beta(alpha.eta, alpha.zeta, (count, fit.n_classes)),
        beta=rng.gamma(beta.shape, 1 / beta.rate, count),
        log_likelihood=np.full(count, np.nan),
    )


def thinned(draws: Draws, count: int) -> Draws:
    """At most `count` draws spread evenly over all chains, with one leading axis."""
    total = draws.beta.size
    positions = np.linspace(0, total - 1, min(count, total)).astype(int)
    return draws.at(np.unravel_index(positions, draws.beta.shape))
