"""Hamiltonian Monte Carlo for θ given Z (Neal 2011), with the information as the mass matrix."""

import math
from typing import NamedTuple

import numpy as np

from osbm.arrays import Floats
from osbm.compiled import compiled, vectorised
from osbm.moves.cholesky import factorise, solve_lower, solve_upper
from osbm.moves.counts import Counts, information, log_likelihood
from osbm.moves.target import Target, draw_beta, squared_offset

LEAPFROG_STEPS = 2
DIVERGENT = 1000.0
"""An error in the energy above this counts as a divergence, as in Stan and NumPyro."""


class Quadratic(NamedTuple):
    """The function θ ↦ slope·θ − θᵀ curvature θ / 2, which stands in for the log-likelihood."""

    slope: Floats
    curvature: Floats


class HMCInfo(NamedTuple):
    beta: float
    log_likelihood: float
    """log p(X | Z, θ) after the move."""
    acceptance: float
    diverging: bool


@compiled
def move_weights(
    target: Target, counts: Counts, theta: Floats, rng: np.random.Generator
) -> HMCInfo:
    """Draw β given θ, and move θ given β and Z.

    The mass matrix may not depend on θ, so it takes each block's variance from the block's own
    density of edges, shrunk towards the density of the network.
    """
    pairs, edges = counts.pairs, counts.edges
    density, variance = (edges.sum() + 0.5) / (pairs.sum() + 1), np.empty(pairs.shape)
    for g in range(len(pairs)):
        for h in range(len(pairs)):
            p = (edges[g, h] + density) / (pairs[g, h] + 1)
            variance[g, h] = pairs[g, h] * p * (1 - p)
    mass = information(target.index, counts.rows, variance, len(theta))
    return move_tempered(target, counts, theta, Quadratic(theta, mass), 1.0, rng)


@compiled
def move_tempered(
    target: Target,
    counts: Counts,
    theta: Floats,
    stand_in: Quadratic,
    power: float,
    rng: np.random.Generator,
) -> HMCInfo:
    """The same move for power · log-likelihood + (1 − power) · `stand_in`.

    The mass matrix is the curvature of `stand_in` plus βI. It makes the target nearly a standard
    Gaussian, so the step size follows from the dimension alone and is never adapted.
    """
    size, beta = len(theta), draw_beta(target, theta, rng)
    L = factorise(stand_in.curvature, 1.0, beta)
    step = min(0.6, 1.25 / size**0.25) * (0.4 + rng.random())
    position, momentum = theta.copy(), np.empty(size)
    first, density, force = _log_density(target, counts, position, stand_in, power, beta, L)
    value, gain = first, -density
    for d in range(size):
        momentum[d] = rng.standard_normal()
        gain += momentum[d] ** 2 / 2
    for _ in range(LEAPFROG_STEPS):
        _add(momentum, step / 2, force)
        _add(position, step, solve_upper(L, momentum))
        value, density, force = _log_density(target, counts, position, stand_in, power, beta, L)
        _add(momentum, step / 2, force)
    gain += density
    for d in range(size):
        gain -= momentum[d] ** 2 / 2
    diverging = not gain > -DIVERGENT
    acceptance = 0.0 if diverging else math.exp(min(gain, 0.0))
    if rng.random() >= acceptance:
        return HMCInfo(beta, first, acceptance, diverging)
    for d in range(size):
        theta[d] = position[d]
    return HMCInfo(beta, value, acceptance, diverging)


@vectorised
def quadratic_at(function: Quadratic, theta: Floats) -> tuple[float, Floats]:
    """The value and the gradient."""
    value, gradient = 0.0, np.empty(len(theta))
    for d in range(len(theta)):
        bent = 0.0
        for e in range(len(theta)):
            bent += function.curvature[d, e] * theta[e]
        gradient[d] = function.slope[d] - bent
        value += theta[d] * (function.slope[d] - bent / 2)
    return value, gradient


@compiled
def _log_density(
    target: Target,
    counts: Counts,
    theta: Floats,
    stand_in: Quadratic,
    power: float,
    beta: float,
    L: Floats,
) -> tuple[float, float, Floats]:
    """The log-likelihood, the log target, and L⁻¹ times the gradient of that."""
    value, gradient, _ = log_likelihood(target.index, counts, theta)
    density = power * value - beta * squared_offset(target, theta) / 2
    for d in range(len(theta)):
        gradient[d] = power * gradient[d] - beta * (theta[d] - target.prior_mean[d])
    if power < 1:
        rest, slope = quadratic_at(stand_in, theta)
        density += (1 - power) * rest
        _add(gradient, 1 - power, slope)
    return value, density, solve_lower(L, gradient)


@compiled
def _add(vector: Floats, scale: float, other: Floats) -> None:
    for d in range(len(vector)):
        vector[d] += scale * other[d]
