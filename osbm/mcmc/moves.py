"""Moves of whole classes, between modes that one vertex at a time would never connect."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from osbm.mcmc.counts import all_patterns, log_prior_memberships
from osbm.mcmc.memberships import blocks_of_classes, choose
from osbm.mcmc.problem import Problem
from osbm.mcmc.weights import Gaussian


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


def propose_classes(problem: Problem, Z: Array, uniforms: Array) -> Array:
    """Z with whole classes changed, by a random map that is its own inverse.

    Class q is complemented, swapped with class r of another kind, or replaced by q XOR r or its
    complement. XOR joins disjoint classes and parts nested ones, which W can follow exactly.
    """
    n_classes = problem.n_classes
    q, r = (uniforms[:2] * n_classes).astype(int)
    is_q, is_r = jax.nn.one_hot(jnp.stack([q, r]), n_classes, dtype=bool)
    combined = jnp.where(q == r, 1, jnp.abs(Z[:, r] - (uniforms[2] < 0.5)))
    changed = jnp.where(is_q, jnp.abs(Z - combined[:, None]), Z)
    swapped = jnp.where(is_q, Z[:, r, None], jnp.where(is_r, Z[:, q, None], Z))
    return jnp.where((problem.kinds[q] != problem.kinds[r]) & (uniforms[3] < 0.5), swapped, changed)


def carry_weights(theta: Array, source: Gaussian, goal: Gaussian) -> tuple[Array, Array]:
    """The point that lies in `goal` as θ does in `source`, and the log Jacobian of that map."""
    standard = (theta - source.mean) @ source.root
    moved = goal.mean + solve_triangular(goal.root, standard, lower=True, trans=1)
    return moved, jnp.log(jnp.diag(source.root) / jnp.diag(goal.root)).sum()


def keeps_fixed_vertices(problem: Problem, Z: Array, proposal: Array) -> Array:
    """Whether a proposal leaves alone the vertices that a reduced run holds fixed."""
    changed = (Z != proposal).any(axis=1)[problem.order]
    return ~(changed & (jnp.arange(len(Z)) < problem.n_fixed)).any()
