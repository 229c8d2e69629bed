"""Networks with uncertain memberships whose posterior can still be integrated to high accuracy.

A few core vertices have a pair with every vertex, so their memberships are certain. The many
others are observed only with the core. Given θ and α they are independent, and the sum over
their memberships is a product of small sums. What remains is an integral in a few dimensions.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from osbm.model import logits
from osbm.network import Network


def core_and_periphery(W, core, n_others, share, directed, seed):
    """A network whose first vertices have the memberships `core`, and all of its memberships."""
    rng, core = np.random.default_rng(seed), np.array(core)
    Z = np.vstack([core, rng.random((n_others, core.shape[1])) < share]).astype(float)
    edges = np.argwhere(rng.random((len(Z), len(Z))) < special.expit(logits(Z, np.array(W), Z)))
    edges = edges if directed else edges[edges[:, 0] < edges[:, 1]]
    unobserved = len(core) + np.argwhere(np.ones((n_others, n_others)))
    return Network.from_pairs(range(len(Z)), edges, directed=directed).hide(unobserved), Z


class Integral(NamedTuple):
    log_evidence: float
    """Of the core's labelling and orientation alone."""
    mean: np.ndarray
    """Of θ, α and β side by side."""
    sd: np.ndarray


def log_density(network, spec, core, points):
    """log p(X, the core's Z, θ, logit α) for each row (θ, logit α), and the rate of β given θ."""
    prior, k, D = spec.prior, len(core), spec.n_parameters
    theta, odds = points[:, :D], points[:, D:]
    W, X = spec.to_matrix(theta), network.adjacency.toarray()
    log_in, log_out = special.log_expit(odds), special.log_expit(-odds)
    a = logits(core, W, core)
    total = (X[:k, :k] * a - np.logaddexp(0, a))[:, network.observed()[:k, :k]].sum(axis=1)
    total += log_in @ core.sum(axis=0) + log_out @ (1 - core).sum(axis=0)

    patterns = np.array(list(product((0.0, 1.0), repeat=spec.n_columns)))
    each = (log_in @ patterns.T + log_out @ (1 - patterns).T)[..., None]
    for matrix, weights in [(X, W), (X.T, W.mT)][: 1 + spec.directed]:
        a = logits(patterns, weights, core)
        each = each + a @ matrix[k:, :k].T - np.logaddexp(0, a).sum(axis=-1, keepdims=True)
    total += np.logaddexp.reduce(each, axis=1).sum(axis=1)

    total += (prior.eta * log_in + prior.zeta * log_out).sum(axis=1)
    total -= spec.n_columns * special.betaln(prior.eta, prior.zeta)
    student = stats.multivariate_t(spec.prior_mean, prior.b / prior.a, df=2 * prior.a)
    return total + student.logpdf(theta), prior.b + ((theta - spec.prior_mean) ** 2).sum(axis=1) / 2


def gradient(function, point, step=1e-4):
    """By central differences, along a new first axis."""
    steps = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in steps]) / (2 * step)


def hessian(function, point):
    return gradient(lambda inner: gradient(function, inner, 1e-3), point, 1e-3)


def integrate(network, spec, core, theta, nodes=5):
    """Gauss–Hermite quadrature around the mode that is reached from `theta`."""
    core, D = np.array(core, dtype=float), spec.n_parameters

    def cost(point):
        return -log_density(network, spec, core, point[None])[0][0]

    centre = optimize.minimize(cost, np.append(theta, np.zeros(spec.n_columns))).x
    covariance = np.linalg.inv(hessian(cost, centre))
    x, w = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.array(list(product(range(nodes), repeat=len(centre))))
    for _ in range(2):  # The second grid is laid out by the moments that the first one gives.
        root = np.linalg.cholesky(covariance)
        points = centre + x[grid] @ root.T
        values, rate = log_density(network, spec, core, points)
        values += (np.log(w) + x**2 / 2)[grid].sum(axis=1) + np.log(root.diagonal()).sum()
        weights = special.softmax(values)
        centre, covariance = weights @ points, np.cov(points.T, aweights=weights, ddof=0)
    shape = spec.prior.a + D / 2
    columns = np.column_stack([points[:, :D], special.expit(points[:, D:]), shape / rate])
    mean, variance = (
        weights @ columns,
        np.cov(columns.T, aweights=weights, ddof=0).diagonal().copy(),
    )
    variance[-1] += weights @ (shape / rate**2)
    return Integral(special.logsumexp(values), mean, np.sqrt(variance))
