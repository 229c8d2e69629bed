"""Answers for tiny networks straight from the generative story, to hold the sampler against."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from osbm.model import with_constant


def draw_prior(spec, n_vertices, count, rng):
    """β, θ, α and Z, each with a first axis of `count`."""
    prior = spec.prior
    beta = rng.gamma(prior.a, 1 / prior.b, count)
    theta = rng.normal(spec.prior_mean, beta[:, None] ** -0.5, (count, spec.n_parameters))
    alpha = rng.beta(prior.eta, prior.zeta, (count, spec.n_columns))
    Z = rng.random((count, n_vertices, spec.n_columns)) < alpha[:, None]
    return beta, theta, alpha, Z.astype(np.int8)


class Enumeration(NamedTuple):
    memberships: np.ndarray
    """Every Z."""
    probabilities: np.ndarray
    errors: np.ndarray
    log_evidence: float
    std_error: float


def enumerate_posterior(network, spec, n_draws=60_000):
    """p(Z | X) for every Z, with W averaged over plain draws from its prior."""
    N, Q = network.n_vertices, spec.n_columns
    every_Z = np.array(list(product((0, 1), repeat=N * Q))).reshape(-1, N, Q)
    patterns = with_constant(np.array(list(product((0.0, 1.0), repeat=Q))))
    member = (every_Z[:, :, None] == patterns[:, :-1]).all(axis=-1).astype(float)
    X, observed = network.adjacency.toarray(), network.observed()
    edges, gaps = (
        (member.mT @ (observed * values) @ member).reshape(len(member), -1) for values in (X, 1 - X)
    )
    theta = draw_prior(spec, N, n_draws, np.random.default_rng(99))[1]
    a = (patterns @ spec.to_matrix(theta) @ patterns.T).reshape(n_draws, -1)
    joint = np.exp(special.log_expit(a) @ edges.T + special.log_expit(-a) @ gaps.T)
    sizes, eta, zeta = every_Z.sum(axis=1), spec.prior.eta, spec.prior.zeta
    joint *= (special.beta(eta + sizes, zeta + N - sizes) / special.beta(eta, zeta)).prod(axis=1)
    totals = joint.sum(axis=1)
    scale = totals.mean() * np.sqrt(n_draws)
    probabilities = joint.mean(axis=0) / totals.mean()
    errors = joint.std(axis=0) / scale
    return Enumeration(every_Z, probabilities, errors, np.log(totals.mean()), totals.std() / scale)


def batch_error(values, n_batches=40):
    """The standard error of the mean over the first axis, from the means of batches."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(values, n_batches)])
    return means.std(axis=0, ddof=1) / np.sqrt(n_batches)
