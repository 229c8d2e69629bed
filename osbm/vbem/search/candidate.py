"""Hard memberships with their fitted W and their two scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from osbm.arrays import Bools, Floats, Ints
from osbm.model import Specification
from osbm.model.graph import Graph
from osbm.model.patterns import encode
from osbm.vbem.factors import Gamma
from osbm.vbem.laplace import Counts, Mode, approximate_bound, count, find_mode

MAJORITY_COST = 20.0
"""Nats by which a class of all vertices would have to beat its complement to be preferred.
It grows as √N beyond 100 vertices: sparser networks have a W* that favours complements."""


def reversible(spec: Specification) -> Bools:
    """The classes that may be reported as their complements: none if the prior takes a side."""
    neutral = spec.prior.eta == spec.prior.zeta and not spec.prior_mean.any()
    return spec.complementable & neutral


def orientation_cost(spec: Specification, members: Floats, n_vertices: int) -> Any:
    """A class and its complement give the same likelihood, and the smaller is easier to read."""
    excess = np.maximum(2 * members / n_vertices - 1, 0) * reversible(spec)
    return MAJORITY_COST * max(1, n_vertices / 100) ** 0.5 * (excess**2).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Candidate:
    spec: Specification
    counts: Counts
    mode: Mode

    @cached_property
    def Z(self) -> Bools:
        return (self.counts.rows[:, :-1] > 0)[self.counts.group]

    @cached_property
    def members(self) -> Floats:
        """The size of each class."""
        return self.counts.sizes @ self.counts.rows[:, :-1]

    @cached_property
    def W(self) -> Floats:
        return self.spec.to_matrix(self.mode.theta)

    @cached_property
    def _orientation_cost(self) -> float:
        return orientation_cost(self.spec, self.members, len(self.counts.group))

    @cached_property
    def bound(self) -> float:
        """Nearly the IL_osbm that VBEM will reach from here."""
        return approximate_bound(self.spec, self.counts, self.mode) - self._orientation_cost

    @cached_property
    def exact(self) -> float:
        """log p(X, Z) on the exact likelihood: nearly the corrected criterion."""
        return self.mode.log_joint - self._orientation_cost


def fit_codes(
    graph: Graph, spec: Specification, codes: Ints, theta: Floats, beta: Gamma, tol: float
) -> Candidate:
    counts = count(graph, spec, codes)
    return Candidate(spec, counts, find_mode(spec, counts, theta, beta, tol))


def derive(graph: Graph, spec: Specification, parent: Candidate, Z: Bools) -> Candidate:
    """Fit new memberships, starting from the W that best mimics the parent's logits."""
    counts = count(graph, spec, encode(Z))
    old, new = parent.counts.rows[parent.counts.group], counts.rows[counts.group]
    T = np.linalg.solve(new.T @ new + np.diag([1e-2] * spec.n_classes + [0]), new.T @ old)
    shape = spec.prior.a + spec.n_parameters / 2
    beta = Gamma(shape, shape / parent.mode.beta.mean)
    theta = spec.to_theta(T @ parent.W @ T.T)
    return Candidate(spec, counts, find_mode(spec, counts, theta, beta, tol=2.0))
