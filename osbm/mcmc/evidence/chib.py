"""Chib's identity on Z: p(X) = p(X, Z*) / p(Z* | X), for the mode that some chains sit in.

The ordinate is a product over blocks of vertices, each estimated from a run that holds the
earlier blocks fixed. Z* counts in any order and orientation of its classes until the last
factor, which is the probability of one orientation. Each chain keeps its own product.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from osbm.arrays import Ints
from osbm.mcmc.arviz_compat import mcse, pareto_k
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence.anchors import choose_anchors, oriented_alike
from osbm.mcmc.evidence.bridge import bridge
from osbm.mcmc.evidence.enumeration import count_orders
from osbm.mcmc.evidence.estimate import Estimate, heavy_tail, log_mean
from osbm.mcmc.evidence.ordinate import Factor, Ordinate
from osbm.mcmc.evidence.regression import terms_of
from osbm.mcmc.kernels.target import make_problem
from osbm.model import Specification
from osbm.network import Network

REDUCED_SHARE = 5
"""A reduced run is this many times shorter than the main run."""
MIN_REDUCED_SCANS = 50


def mode_mass(
    network: Network,
    spec: Specification,
    draws: Draws,
    aligned: Ints,
    flips: Ints,
    step_size: float,
    rng: np.random.Generator,
    tick: Callable[[int], Any] = int,
) -> Estimate:
    """log p(X, Z in the region that these chains visit, or a relabelling of it).

    `aligned` is their Z in one labelling, and `flips` the classes to complement in it for the
    likeliest orientation. `tick` is told of the vertices fixed.
    """
    n_chains, n_draws, n_vertices, _ = draws.Z.shape
    central, agrees = _central_draw(aligned)
    anchors = choose_anchors(spec, central, agrees)
    target = oriented_alike(spec, central ^ flips, anchors)
    often = agrees.mean(axis=0)
    often[anchors] = 2
    problem = make_problem(spec, network.to_dense())._replace(order=np.argsort(-often))
    ordinate = Ordinate(problem, spec, target, anchors, step_size, rng)

    n_scans = max(n_draws // REDUCED_SHARE, MIN_REDUCED_SCANS)
    factors: list[Factor] = []
    n_fixed = len(anchors)
    tick(n_fixed)
    while not factors or n_fixed < n_vertices:
        factors.append(factor := ordinate.next_block(draws, n_fixed))
        tick(factor.n_fixed - n_fixed)
        n_fixed = factor.n_fixed
        draws = ordinate.reduced_run(draws, factor, n_scans)
    factors.append(ordinate.orientation(draws))

    regression = terms_of(network).given(spec, target)
    thetas = ordinate.weights_given_target(regression.laplace.centre, n_chains, n_scans)
    joint, below = bridge(regression, thetas, rng), _product(factors)
    value = joint.value + np.log(float(count_orders(spec, target))) - below.value
    return Estimate(value, np.hypot(joint.std_error, below.std_error), below.problems)


def _central_draw(aligned: Ints) -> tuple[Ints, Any]:
    """The draw nearest to the mean, and draws × N: where each draw has the same row."""
    flat = aligned.reshape(-1, *aligned.shape[2:])
    flat = flat[:: max(1, len(flat) // 1000)]
    central = flat[np.tensordot(flat, 2 * flat.mean(axis=0) - 1, axes=2).argmax()]
    return central, (flat == central).all(axis=-1)


def _product(factors: list[Factor]) -> Estimate:
    """The ordinate. Its error is the larger of that within the chains and that between them."""
    by_chain, variance, pooled = 0.0, 0.0, []
    for log_weights, _ in factors:
        by_chain += logsumexp(log_weights, axis=1) - np.log(log_weights.shape[1])
        weights = np.exp(log_weights - log_weights.max())
        variance += float(mcse(weights) / weights.mean()) ** 2
        met = log_weights[np.isfinite(log_weights)]
        pooled.append(met - log_mean(met).value)
    if not np.isfinite(by_chain).any():
        value = sum(log_mean(factor.log_weights.ravel()).value for factor in factors)
        return Estimate(value, np.inf, ("No chain came back to the chosen memberships.",))
    value, between, _ = log_mean(np.asarray(by_chain))
    error = max(np.sqrt(variance), between if np.isfinite(between) else 0)
    return Estimate(value, error, heavy_tail(pareto_k(np.concatenate(pooled))))
