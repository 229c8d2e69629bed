"""Posterior draws as plain arrays."""

from typing import Any, NamedTuple, Self

from osbm.arrays import Floats, Ints


class Draws(NamedTuple):
    """Every array starts with the axes (chain, draw)."""

    Z: Ints
    """N×Q, int8."""
    W: Floats
    """(Q+1)×(Q+1)."""
    alpha: Floats
    """Q."""
    beta: Floats
    log_likelihood: Floats
    """log p(X | Z, W)."""

    def at(self, index: Any) -> Self:
        """The draws at a NumPy index of (chain, draw)."""
        return self._make(values[index] for values in self)
