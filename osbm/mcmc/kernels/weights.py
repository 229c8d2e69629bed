"""θ given Z and β: a Gaussian fit, and Hamiltonian Monte Carlo with that fit as its metric."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from osbm.mcmc.kernels.counts import Counts, log_likelihood, row_logits
from osbm.mcmc.kernels.target import Problem

NEWTON_STEPS = 4
LEAPFROG_STEPS = 4


class Gaussian(NamedTuple):
    """An approximation of p(θ | Z, β, X) that depends on (Z, β) alone, as a metric must."""

    mean: Array
    root: Array
    """The lower Cholesky factor of the precision."""


def fit_gaussian(problem: Problem, counts: Counts, beta: Array) -> Gaussian:
    """Reweighted least squares from the empirical logits. No move relies on its convergence."""
    size = problem.n_classes + 1
    # The Hessian is a reshuffle of sums over the distinct products of two entries of Z̃.
    first, second = np.triu_indices(size)
    products = counts.rows[:, first] * counts.rows[:, second]
    place = np.zeros((size, size), dtype=int)
    place[first, second] = place[second, first] = np.arange(len(first))
    shuffle = np.kron(place, np.ones_like(place)) * len(first) + np.tile(place, (size, size))
    ridge = jnp.diag(jnp.where(problem.free, beta, 1))

    def newton(_: int, last: tuple[Array, Gaussian]) -> tuple[Array, Gaussian]:
        a = last[0]
        p = jax.nn.sigmoid(a)
        curvature = counts.pairs * p * (1 - p)
        hessian = (products.T @ curvature @ products).ravel()[shuffle]
        precision = problem.basis.T @ hessian @ problem.basis + ridge
        root = lax.linalg.cholesky(precision, symmetrize_input=False)
        working = _project(problem, counts, curvature * a + counts.edges - counts.pairs * p)
        mean = cho_solve((root, True), working + beta * problem.prior_mean)
        return row_logits(problem, counts, mean), Gaussian(mean, root)

    # Half an edge and half a gap are added to each count, in proportion to the density.
    density = (counts.edges.sum() + 0.5) / (counts.pairs.sum() + 1)
    a = jnp.log((counts.edges + density) / (counts.pairs - counts.edges + 1 - density))
    return lax.fori_loop(0, NEWTON_STEPS, newton, (a, Gaussian(problem.prior_mean, ridge)))[1]


def log_prior_weights(problem: Problem, theta: Array, beta: Array) -> Array:
    """log p(θ | β), up to a term in β."""
    return -beta / 2 * ((theta - problem.prior_mean) ** 2).sum()


def hamiltonian_move(
    problem: Problem,
    counts: Counts,
    fit: Gaussian,
    theta: Array,
    beta: Array,
    momentum: Array,
    step_size: Array,
) -> tuple[Array, Array, Array]:
    """A proposal, its log-likelihood, and the fall in kinetic energy plus the prior's gain."""
    scale = solve_triangular(fit.root, jnp.eye(len(theta)), lower=True)

    def leapfrog(step: int, point: tuple[Array, Array]) -> tuple[Array, Array]:
        position, velocity = point
        position += jnp.where(step == 0, 0, step_size) * (velocity @ scale)
        expected = counts.pairs * jax.nn.sigmoid(row_logits(problem, counts, position))
        gradient = _project(problem, counts, counts.edges - expected)
        gradient -= beta * (position - problem.prior_mean)
        at_an_end = (step == 0) | (step == LEAPFROG_STEPS)
        return position, velocity + jnp.where(at_an_end, 0.5, 1) * step_size * (scale @ gradient)

    end, velocity = lax.fori_loop(0, LEAPFROG_STEPS + 1, leapfrog, (theta, momentum))
    gain = log_prior_weights(problem, end, beta) - log_prior_weights(problem, theta, beta)
    gain += (momentum**2 - velocity**2).sum() / 2
    return end, log_likelihood(problem, counts, end), gain


def _project(problem: Problem, counts: Counts, values: Array) -> Array:
    """The transpose of `row_logits`: from a value for each pair of rows to one for each θ."""
    return (counts.rows.T @ values @ counts.rows).reshape(-1) @ problem.basis
