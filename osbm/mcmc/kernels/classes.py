"""Moves of whole classes, between modes that one vertex at a time would never connect."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from osbm.mcmc.kernels.counts import all_patterns, log_prior_memberships
from osbm.mcmc.kernels.memberships import blocks_of_classes, choose
from osbm.mcmc.kernels.target import Problem
from osbm.mcmc.kernels.weights import Gaussian

RESCALE_SHARE = 0.3
RESCALE_RANGE = 2.5


def draw_orientation(
    problem: Problem, Z: Array, theta: Array, uniform: Array, shift: Array
) -> tuple[Array, Array]:
    """A Gibbs draw among the complements of a block of classes (all, at small Q).

    Z_q → 1 − Z_q with W → TᵀWT keeps the likelihood and has Jacobian 1, so the prior decides,
    here with α and β integrated out.
    """
    n_classes = problem.n_classes
    block = blocks_of_classes(n_classes, shift)[0]
    flips = all_patterns(len(block)) @ block * problem.complementable
    padded = jnp.pad(flips, ((0, 0), (0, 1)))[:, :, None]
    identity = np.eye(n_classes + 1)
    T = identity + padded * (identity[-1] - 2 * identity)
    thetas = problem.to_theta(T.mT @ problem.to_matrix(theta) @ T)

    spread = ((thetas - problem.prior_mean) ** 2).sum(axis=1)
    log_weights = -(problem.a + problem.free.sum() / 2) * jnp.log(problem.b + spread / 2)
    sizes = Z.sum(axis=0)
    kept, flipped = log_prior_memberships(problem, jnp.stack([sizes, len(Z) - sizes]))
    chosen = choose(log_weights + flips @ (flipped - kept), uniform)
    return jnp.abs(Z - flips[chosen]), thetas[chosen]


def propose_jump(
    problem: Problem, Z: Array, beta: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """Either whole classes change, or log β takes a step; and the log Hastings ratio.

    The step is for small networks and empty classes, where β and θ would hold each other back.
    """
    rescale = uniforms[0] < RESCALE_SHARE
    factor = jnp.where(rescale, jnp.exp(RESCALE_RANGE * (2 * uniforms[1] - 1)), 1)
    odds = _pair_odds(problem, Z)
    pair = choose(odds, uniforms[1])
    changed = _change_classes(problem, Z, *divmod(pair, problem.n_classes), uniforms[2:])
    new_Z = jnp.where(rescale, Z, changed)
    return new_Z, beta * factor, (_pair_odds(problem, new_Z) - odds)[pair]


def _pair_odds(problem: Problem, Z: Array) -> Array:
    """Q²: the log probability of choosing each pair of classes.

    It is high where a cell of their 2×2 table is nearly empty, since W can then follow an XOR.
    """
    sizes, shared = Z.sum(axis=0), Z.T @ Z
    only = sizes[:, None] - shared
    rarest = jnp.minimum(jnp.minimum(shared, len(Z) - sizes - only), jnp.minimum(only, only.T))
    weights = 1 / (1 + rarest) ** 2 + 0.2 * (problem.kinds[:, None] != problem.kinds)
    # The orientation draw already complements the classes that it can.
    alone = jnp.where(problem.complementable, 0.001, 0.2)
    weights = jnp.where(np.eye(len(sizes)), alone, weights).ravel()
    return jnp.log(weights / weights.sum())


def _change_classes(problem: Problem, Z: Array, q: Array, r: Array, uniforms: Array) -> Array:
    """A random map that is its own inverse.

    Class q is complemented if r = q. Otherwise it is swapped with a class r of another kind, or
    replaced by q XOR r or its complement. XOR joins disjoint classes and parts nested ones.
    """
    is_q, is_r = jax.nn.one_hot(jnp.stack([q, r]), problem.n_classes, dtype=bool)
    combined = jnp.where(q == r, 1, jnp.abs(Z[:, r] - (uniforms[0] < 0.5)))
    changed = jnp.where(is_q, jnp.abs(Z - combined[:, None]), Z)
    swapped = jnp.where(is_q, Z[:, r, None], jnp.where(is_r, Z[:, q, None], Z))
    return jnp.where((problem.kinds[q] != problem.kinds[r]) & (uniforms[1] < 0.5), swapped, changed)


def carry_weights(theta: Array, source: Gaussian, goal: Gaussian) -> tuple[Array, Array]:
    """The point that lies in `goal` as θ does in `source`, and the log Jacobian of that map."""
    standard = (theta - source.mean) @ source.root
    moved = goal.mean + solve_triangular(goal.root, standard, lower=True, trans=1)
    return moved, jnp.log(jnp.diag(source.root) / jnp.diag(goal.root)).sum()


def keeps_fixed_vertices(problem: Problem, Z: Array, proposal: Array) -> Array:
    """Whether a proposal leaves alone the vertices that a reduced run holds fixed."""
    changed = (proposal != Z).any(axis=1)[problem.order]
    return ~(changed & (jnp.arange(len(Z)) < problem.n_fixed)).any()
