"""The likelihood given Z: a logistic regression on counts between membership patterns."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from osbm.arrays import Floats
from osbm.mcmc.kernels.target import Problem
from osbm.model import with_constant


class Counts(NamedTuple):
    """What the likelihood needs to know, on R = min(2^Q, N) rows: patterns, or else vertices."""

    rows: Array
    """R×(Q+1): each row's Z̃."""
    edges: Array
    """R×R: the edges from one row to another, times the weight of a pair."""
    pairs: Array
    """R×R: likewise the observed pairs."""


def all_patterns(n_bits: int) -> Floats:
    """2^n×n: row k holds the bits of k, lowest first."""
    return (np.arange(2**n_bits)[:, None] >> np.arange(n_bits) & 1).astype(float)


def by_pattern(problem: Problem) -> bool:
    """Whether rows are patterns. A few more rows than vertices still pay, as tables."""
    return 2**problem.n_classes <= max(problem.n_vertices, 128)


def pattern_codes(Z: Array) -> Array:
    """The row of `all_patterns` that each row of Z equals."""
    return (Z * 2 ** np.arange(Z.shape[-1])).sum(axis=-1).astype(int)


def count(problem: Problem, Z: Array) -> Counts:
    """Edges and observed pairs between the rows."""
    if by_pattern(problem):
        rows = jnp.asarray(all_patterns(problem.n_classes))
        member = jax.nn.one_hot(pattern_codes(Z), len(rows), dtype=jnp.float32)
        sizes = member.sum(axis=0)

        def between(matrix: Array) -> Array:
            return member.T @ (matrix[:, 0] @ member)
    else:
        rows, sizes = Z, jnp.ones(len(Z))

        def between(matrix: Array) -> Array:
            return matrix[:, 0]

    complete = problem.observed is None
    pairs = jnp.outer(sizes, sizes) - jnp.diag(sizes) if complete else between(problem.observed)
    edges = between(problem.links)
    return Counts(
        with_constant(rows),
        problem.weight * edges.astype(float),
        problem.weight * pairs.astype(float),
    )


def softplus(a: Array) -> Array:
    """log(1 + eᵃ), without the special cases that slow `jax.nn.softplus`."""
    return jnp.maximum(a, 0) + jnp.log(1 + jnp.exp(-jnp.abs(a)))


def row_logits(problem: Problem, counts: Counts, theta: Array) -> Array:
    """R×R: the logit of an edge from one row to another."""
    return counts.rows @ problem.to_matrix(theta) @ counts.rows.T


def log_likelihood(problem: Problem, counts: Counts, theta: Array) -> Array:
    """log p(X | Z, θ)."""
    a = row_logits(problem, counts, theta)
    return (counts.edges * a - counts.pairs * softplus(a)).sum()


def log_prior_memberships(problem: Problem, sizes: Array) -> Array:
    """log p(Z_q) up to a constant, with α integrated out, for classes of these sizes."""
    shapes = jnp.stack([problem.eta + sizes, problem.zeta + problem.n_vertices - sizes])
    return gammaln(shapes).sum(axis=0)
