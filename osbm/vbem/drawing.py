"""Draws from a fit's posterior: one function for each method of `Fit.to_arviz`."""

from typing import NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.checks import warn
from osbm.model import Specification
from osbm.model.graph import Graph, graph_of
from osbm.model.patterns import encode
from osbm.network import Network
from osbm.vbem.corrections import anchor_at, corrected_factors
from osbm.vbem.factors import Factors
from osbm.vbem.laplace import count, pattern_logits


class FitDraws(NamedTuple):
    """The fields of `osbm.mcmc.draws.Draws`. Every array starts with the axes (chain, draw)."""

    Z: Ints
    W: Floats
    alpha: Floats
    beta: Floats
    log_likelihood: Floats
    """log p(X | Z, W). NaN for a draw with more distinct memberships than `count` keeps apart."""


def variational_draws(
    network: Network,
    spec: Specification,
    tau: Floats,
    factors: Factors,
    n_draws: int,
    rng: np.random.Generator,
) -> FitDraws:
    """One chain of independent draws from q(θ) q(α) q(β) Π Bernoulli(Z_iq | τ_iq)."""
    noise = rng.standard_normal((n_draws, spec.n_parameters))
    theta = factors.theta.mean + noise @ np.linalg.cholesky(factors.theta.covariance).T
    alpha = rng.beta(factors.alpha.eta, factors.alpha.zeta, (n_draws, spec.n_columns))
    beta = rng.gamma(factors.beta.shape, 1 / factors.beta.rate, n_draws)
    Z, log_likelihood = np.empty((n_draws, *tau.shape), dtype=np.int8), np.empty(n_draws)
    graph = graph_of(network)
    for k in range(n_draws):
        Z[k] = rng.random(tau.shape) < tau
        log_likelihood[k] = _log_likelihood(graph, spec, Z[k], theta[k])
    W = spec.to_matrix(theta)
    return FitDraws(Z[None], W[None], alpha[None], beta[None], log_likelihood[None])


def corrected_draws(
    network: Network,
    spec: Specification,
    tau: Floats,
    factors: Factors,
    n_draws: int,
    rng: np.random.Generator,
) -> FitDraws:
    """As `variational_draws`, after replacing the variational `factors` by the corrected ones."""
    corrected = corrected_factors(network, spec, anchor_at(network, spec, tau, factors))
    if corrected.doubt:
        warn(f"{corrected.doubt} The corrected draws may be too narrow: check with validate.")
    if corrected.skewed:
        warn(f"The corrected draws miss the long tail of {', '.join(corrected.skewed)}.")
    return variational_draws(network, spec, tau, corrected.factors, n_draws, rng)


DRAW_BY_METHOD = {"variational": variational_draws, "corrected": corrected_draws}


def _log_likelihood(graph: Graph, spec: Specification, Z: Ints, theta: Floats) -> float:
    """log p(X | Z, θ) from the counts between patterns, with no N×N array."""
    codes = encode(Z)
    counts = count(graph, spec, codes)
    if not np.array_equal(counts.codes, codes):
        return np.nan
    normalisers = np.logaddexp(0, pattern_logits(spec, counts, theta))
    return float(counts.linear @ theta - spec.pair_weight * np.vdot(counts.pairs, normalisers))
