"""A network and a specification as plain arrays, the one argument of every compiled program.

Direction, structure and prior are data here, so one program serves every model with the same
N and Q. For that, θ is padded with zeros to (Q+1)² elements.
"""

from typing import Any, NamedTuple

import numpy as np

from osbm.arrays import Floats
from osbm.model import Specification


class Problem(NamedTuple):
    """The distribution that the fast kernel leaves invariant."""

    links: Any
    """N×2×N: for each vertex, its edges out and its edges in."""
    observed: Any
    """N×2×N: likewise its observed pairs. None if no pair is missing."""
    weight: Any
    """The power of an ordered pair's likelihood: ½ if undirected, and less when tempering."""
    basis: Any
    """(Q+1)²×(Q+1)²: B, padded with columns of zeros."""
    free: Any
    """(Q+1)²: 1 for the elements of θ, 0 for the padding."""
    prior_mean: Any
    """(Q+1)²: θ₀."""
    eta: Any
    zeta: Any
    a: Any
    b: Any
    complementable: Any
    """Q: the classes whose complement stays within the structure."""
    kinds: Any
    """Q: equal for classes that can be swapped without changing the posterior."""
    order: Any
    """N: the order in which a scan visits the vertices."""
    n_fixed: Any
    """How many of the first vertices in `order` keep their memberships, up to complements."""

    @property
    def n_vertices(self) -> int:
        return len(self.order)

    @property
    def n_classes(self) -> int:
        return len(self.kinds)

    def tempered(self, power: float) -> "Problem":
        """The same with the likelihood raised to a power."""
        return self._replace(weight=self.weight * power)

    def to_matrix(self, theta: Any) -> Any:
        """W from θ."""
        return (self.basis @ theta).reshape(self.n_classes + 1, -1)

    def to_theta(self, W: Any) -> Any:
        """θ from W, over any leading axes."""
        return W.reshape(*W.shape[:-2], -1) @ (self.basis / self.basis.sum(axis=0).clip(1))


def make_problem(spec: Specification, X: Floats) -> Problem:
    """The posterior given the N×N adjacency matrix `X`, which has NaN for missing pairs."""
    pairs = ~np.eye(len(X), dtype=bool)
    observed = pairs & ~np.isnan(X)
    padding = (0, spec.mask.size - spec.n_parameters)
    return Problem(
        _both_ways(observed & (X > 0)),
        None if np.array_equal(observed, pairs) else _both_ways(observed),
        np.float64(spec.pair_weight),
        np.pad(spec.basis, ((0, 0), padding)),
        np.pad(np.ones(spec.n_parameters), padding),
        np.pad(spec.prior_mean, padding),
        **{name: np.float64(getattr(spec.prior, name)) for name in ("eta", "zeta", "a", "b")},
        complementable=spec.complementable,
        kinds=spec.class_kinds,
        order=np.arange(len(X)),
        n_fixed=np.int64(0),
    )


def _both_ways(matrix: Any) -> Any:
    # Single precision halves the memory traffic, and is exact for counts up to 2²⁴ > N².
    return np.stack([matrix, matrix.T], axis=1).astype(np.float32)
