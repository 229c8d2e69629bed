"""From proposed memberships to the nearest optimum."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from osbm.arrays import Bools, Floats
from osbm.model import complement_matrix
from osbm.model.graph import Graph
from osbm.vbem.flips import sweep
from osbm.vbem.search.candidate import Candidate, derive, fit_codes, orientation_cost

MAX_SWEEPS = 30
HOPE = 4.0
"""A climb is given up when this many more sweeps like the last would not make it of use."""
MARGIN = 15.0
"""Nats that the order and orientation of the classes may still bring."""


def climb(
    graph: Graph,
    start: Candidate,
    temperatures: tuple[float, ...],
    shortfall: Callable[[Candidate], float],
    rng: np.random.Generator,
) -> Candidate:
    """Alternate sweeps over the vertices with fits of W: random sweeps first, then greedy ones.

    `shortfall` tells how far a candidate is from being of use.
    """
    present, spec, n = best_order(graph, start), start.spec, graph.n_vertices
    for step in range(len(temperatures) + MAX_SWEEPS):
        temperature = temperatures[step] if step < len(temperatures) else 0.0
        mode = present.mode
        moved = sweep(graph, spec, present.counts, mode.theta, temperature, rng.random(n))
        if moved.n_moved:
            tol = 2.0 + 10 * temperature
            present = fit_codes(graph, spec, moved.codes, mode.theta, mode.beta, tol)
        if temperature == 0:
            gain = max(present.mode.height - mode.height, 0)
            if moved.n_moved <= n // 2000 or (step >= 2 and gain < 0.01):
                break
            if step >= 2 and shortfall(present) > HOPE * gain + MARGIN:
                return present
    if shortfall(present) > MARGIN:
        return present
    present = best_order(graph, present)
    flipped = _best_orientation(present)
    T = complement_matrix(flipped)
    codes = present.counts.codes ^ int(flipped @ (1 << np.arange(spec.n_classes)))
    theta = spec.to_theta(T.T @ present.W @ T)
    return fit_codes(graph, spec, codes, theta, present.mode.beta, tol=0.01)


def _best_orientation(candidate: Candidate) -> Bools:
    """Which classes to complement. The likelihood stays, so the prior alone decides."""
    spec, n, beta = candidate.spec, len(candidate.counts.group), candidate.mode.beta
    offset = candidate.mode.theta - spec.prior_mean
    floor = max(beta.rate - offset @ offset / 2, spec.prior.b)

    def values(flipped: Bools) -> Floats:
        T, members = complement_matrix(flipped), np.abs(n * flipped - candidate.members)
        offset = spec.to_theta(T.mT @ candidate.W @ T) - spec.prior_mean
        prior = spec.log_prior_memberships(members, n)
        prior -= beta.shape * np.log(floor + (offset**2).sum(axis=1) / 2)
        return prior - orientation_cost(spec, members, n)

    # The steps: none, each class alone, and all the classes that hold a majority.
    steps = np.vstack([np.eye(spec.n_classes + 1, spec.n_classes, -1), candidate.members > n / 2])
    steps, flipped = (steps > 0) & spec.complementable, np.zeros(spec.n_classes, dtype=bool)
    for _ in range(spec.n_classes):
        if not (best := values(flipped ^ steps).argmax()):
            break
        flipped ^= steps[best]
    return flipped


def best_order(graph: Graph, candidate: Candidate) -> Candidate:
    """Swap classes that a mask or a prior mean tells apart, where the score gains by it."""
    spec, kinds = candidate.spec, candidate.spec.class_kinds
    if not kinds.any():
        return candidate
    for q, other in combinations(range(spec.n_classes), 2):
        if kinds[q] != kinds[other]:
            Z = candidate.Z.copy()
            Z[:, [q, other]] = Z[:, [other, q]]
            candidate = max(candidate, derive(graph, spec, candidate, Z), key=lambda c: c.exact)
    return candidate
