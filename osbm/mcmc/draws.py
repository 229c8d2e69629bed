"""Posterior draws as plain arrays."""

from typing import Any, NamedTuple, Self

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.model import Specification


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

    def parameters(self, spec: Specification) -> Floats:
        """θ, α and β side by side, as `spec.all_parameter_names` lists them."""
        return np.concatenate([spec.to_theta(self.W), self.alpha, self.beta[..., None]], axis=-1)

    def at(self, index: Any) -> Self:
        """The draws at a NumPy index of (chain, draw)."""
        return type(self)(*(values[index] for values in self))
