"""Chib's identity on Z: p(X) = p(X, Z*) / p(Z* | X), for the mode that some chains sit in.

The ordinate is a product over blocks of vertices, each estimated from a run that holds the
earlier blocks fixed. Z* counts in any order and orientation of its classes until the last
factor, which is the probability of one orientation. Each chain keeps its own product.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp, softmax

from osbm.arrays import Floats, Ints
from osbm.mcmc.anchors import choose_anchors, matches, relabel
from osbm.mcmc.arviz_compat import mcse, pareto_k
from osbm.mcmc.bridge import bridge
from osbm.mcmc.chains import advance, restart, stretch_length
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence import Estimate, heavy_tail, log_mean
from osbm.mcmc.exact import count_orders
from osbm.mcmc.memberships import log_transitions
from osbm.mcmc.problem import Problem, make_problem
from osbm.mcmc.regression import terms_of
from osbm.model import Specification
from osbm.network import Network

BLOCK_EFFICIENCY = 0.25
"""A block grows while the effective share of its weights stays above this."""
REDUCED_SHARE = 5
"""A reduced run is this many times shorter than the main run."""
MIN_REDUCED_SCANS = 50


class _Factor(NamedTuple):
    """One factor of the ordinate."""

    log_weights: Floats
    """chain × draw: values whose mean is the factor."""
    n_fixed: int
    """The vertices that are fixed once it is taken."""


@dataclass(frozen=True)
class _Ordinate:
    """What the reduced runs of one estimate share."""

    problem: Problem
    spec: Specification
    target: Ints
    anchors: list[int]
    step_size: float
    rng: np.random.Generator

    def next_block(self, draws: Draws, n_fixed: int) -> _Factor:
        """The probability that a scan gives the next vertices their rows of Z*."""
        found = matches(self.spec, draws.Z, self.target, self.anchors)
        Z = draws.Z[found]
        targets = relabel(self.spec, Z, self.target, self.anchors)
        steps = _transitions(self._holding(n_fixed), Z, draws.W[found], targets)
        # Column k is the weight of a block of k vertices.
        by_size = np.pad(steps[:, n_fixed:], ((0, 0), (1, 0))).cumsum(axis=1)
        efficiency = 1 / (softmax(by_size, axis=0) ** 2).sum(axis=0) / len(Z)
        size = np.append(efficiency[2:] < BLOCK_EFFICIENCY, True).argmax() + 1
        size = min(int(size), by_size.shape[1] - 1)
        log_weights = np.full(found.shape, -np.inf)
        log_weights[found] = by_size[:, size]
        return _Factor(log_weights, n_fixed + size)

    def reduced_run(self, draws: Draws, factor: _Factor, n_scans: int) -> Draws:
        """Each chain goes on from one of its draws, picked by weight, with the block fixed."""
        states, fixed = [], self.problem.order[: factor.n_fixed]
        for chain in range(len(factor.log_weights)):
            Z, W, *_ = draws.at(_pick(factor.log_weights, chain, self.rng))
            start = Z.copy()
            start[fixed] = relabel(self.spec, Z[None], self.target, self.anchors)[0, fixed]
            states.append(restart(self.spec, start, W, self.step_size, self.rng))
        return advance(self._holding(factor.n_fixed), self.spec, states, n_scans).draws

    def weights_given_target(self, start: Floats, n_chains: int, n_scans: int) -> Floats:
        """Draws of θ given Z = Z*, as it is labelled."""
        still = self._holding(len(self.target))
        still = still._replace(complementable=np.zeros_like(still.complementable))
        W = self.spec.to_matrix(start)
        states = [
            restart(self.spec, self.target, W, self.step_size, self.rng) for _ in range(n_chains)
        ]
        run = advance(still, self.spec, states, n_scans, discard=MIN_REDUCED_SCANS // 2).draws
        return self.spec.to_theta(run.W)

    def _holding(self, n_fixed: int) -> Problem:
        return self.problem._replace(n_fixed=np.int64(n_fixed))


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
    target = central ^ flips
    anchors = choose_anchors(spec, target, agrees)
    often = agrees.mean(axis=0)
    often[anchors] = 2
    problem = make_problem(spec, network.to_dense())._replace(order=np.argsort(-often))
    ordinate = _Ordinate(problem, spec, target, anchors, step_size, rng)

    n_scans = max(n_draws // REDUCED_SHARE, MIN_REDUCED_SCANS)
    factors, n_fixed = [], len(anchors)
    tick(n_fixed)
    while not factors or n_fixed < n_vertices:
        factors.append(factor := ordinate.next_block(draws, n_fixed))
        tick(factor.n_fixed - n_fixed)
        n_fixed = factor.n_fixed
        draws = ordinate.reduced_run(draws, factor, n_scans * (2 if n_fixed == n_vertices else 1))
    oriented = matches(spec, draws.Z, target, anchors, up_to_complement=False)
    if not oriented.any():
        oriented[0, -1] = True  # One hit stands for "rarer than one": the error is then a nat.
    factors.append(_Factor(np.where(oriented, 0, -np.inf), n_vertices))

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


def _pick(log_weights: Floats, chain: int, rng: np.random.Generator) -> tuple[int, int]:
    """A draw of this chain by weight; of the heaviest chain, if this one never met the anchors."""
    if not np.isfinite(log_weights[chain]).any():
        chain = int(logsumexp(log_weights, axis=1).argmax())
    return chain, rng.choice(log_weights.shape[1], p=softmax(log_weights[chain]))


def _product(factors: list[_Factor]) -> Estimate:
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
    return Estimate(value, error, heavy_tail(pareto_k(np.concatenate(pooled[:-1]))))


@jax.jit
def _some_transitions(problem: Problem, Z: Any, W: Any, targets: Any) -> Any:
    arrays = (Z.astype(float), W, targets.astype(float))
    return jax.lax.map(lambda draw: log_transitions(problem, *draw), arrays)


def _transitions(problem: Problem, Z: Ints, W: Floats, targets: Ints) -> Floats:
    """`log_transitions` of each draw, in batches of one size, so that one program serves."""
    length, parts = stretch_length(problem), []
    with jax.enable_x64(True):
        on_device = jax.device_put(problem)
        for first in range(0, len(Z), length):
            batch = np.arange(first, first + length) % len(Z)
            parts.append(
                np.asarray(_some_transitions(on_device, Z[batch], W[batch], targets[batch]))
            )
    return np.concatenate(parts)[: len(Z)]
