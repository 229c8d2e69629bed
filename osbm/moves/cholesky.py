"""The Cholesky factor of a precision matrix, and its two triangular solves."""

import numpy as np

from osbm.arrays import Floats
from osbm.compiled import vectorised


@vectorised
def factorise(matrix: Floats, scale: float, beta: float) -> Floats:
    """L with LLᵀ = scale · matrix + βI.

    `matrix` is positive semidefinite, so no pivot is below β but by rounding, which is undone.
    """
    L = np.zeros(matrix.shape)
    for i in range(len(L)):
        for j in range(i + 1):
            value = scale * matrix[i, j]
            for k in range(j):
                value -= L[i, k] * L[j, k]
            L[i, j] = value / L[j, j] if j < i else np.sqrt(max(value, 0.0) + beta)
    return L


@vectorised
def solve_lower(L: Floats, vector: Floats) -> Floats:
    """L⁻¹ vector."""
    x = np.empty(len(L))
    for i in range(len(L)):
        value = vector[i]
        for k in range(i):
            value -= L[i, k] * x[k]
        x[i] = value / L[i, i]
    return x


@vectorised
def solve_upper(L: Floats, vector: Floats) -> Floats:
    """L⁻ᵀ vector."""
    x = vector.copy()
    for i in range(len(L) - 1, -1, -1):
        x[i] = value = x[i] / L[i, i]
        for k in range(i):
            x[k] -= L[i, k] * value
    return x
