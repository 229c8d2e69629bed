"""Random changes to whole classes: one more, one fewer, or the same number reshaped."""

import numpy as np

from osbm.arrays import Bools, Floats
from osbm.vbem.search.candidate import Candidate
from osbm.vbem.search.residual import Residual


def grow(parent: Candidate, residual: Residual, rng: np.random.Generator) -> Bools:
    """Add a class: an overlap, half of a split class, or one from the residual."""
    Z, kind = parent.Z.copy(), rng.random()
    if kind < 0.07 and Z.shape[1] > 1:
        q, other = _related_pair(parent, rng)
        new = Z[:, q] & Z[:, other]
        Z[:, [q, other]] &= ~new[:, None] | (rng.random() < 0.5)
        return np.column_stack([Z, new])
    if kind < 0.4:
        q, direction = residual.division()
        shared = rng.uniform(0, 0.2) * np.abs(direction).max()
        new = Z[:, q] & (direction > -shared)
        Z[:, q] &= direction < shared
        return np.column_stack([Z, new])
    new = residual.spectral_class() if kind < 0.7 else residual.neighbourhood()
    if not parent.spec.complementable.all() and rng.random() < 0.25:
        return np.column_stack([Z, ~new])  # here the complement is another model
    inside, carving = Z[new].sum(axis=0), rng.random()
    if carving < 0.3:
        Z[new] = False
    elif carving < 0.7:
        Z[np.ix_(new, 2 * inside > new.sum())] = False
    return np.column_stack([Z, new])


def shrink(parent: Candidate, rng: np.random.Generator) -> Bools:
    """Drop a class, more often a small one, or merge two."""
    Z = parent.Z.copy()
    if rng.random() < 0.6:
        smaller = np.minimum(parent.members, len(Z) - parent.members)
        return np.delete(Z, _pick(1 / (smaller + 0.5), rng), axis=1)
    q, other = _related_pair(parent, rng)
    Z[:, other] |= Z[:, q]
    return np.delete(Z, q, axis=1)


def reshape(parent: Candidate, rng: np.random.Generator) -> Bools:
    """Replace a class by its union with or difference from a related one, or complement it."""
    Z, kind = parent.Z.copy(), rng.random()
    if kind < 0.15 or Z.shape[1] == 1:
        q = int(rng.integers(Z.shape[1]))
        if parent.spec.complementable[q]:
            Z[:, q] &= rng.random(len(Z)) < 0.5
        else:
            Z[:, q] ^= True
        return Z
    q, other = _related_pair(parent, rng)
    if kind < 0.45:
        Z[:, q] &= ~Z[:, other]
    elif kind < 0.65:
        Z[:, q] |= Z[:, other]
    elif kind < 0.85:
        Z[:, q] ^= Z[:, other]
    else:
        Z[:, q] = ~(Z[:, q] | Z[:, other])
    return Z


def _related_pair(parent: Candidate, rng: np.random.Generator) -> tuple[int, int]:
    """Two classes, more often two whose memberships are strongly correlated."""
    rows, sizes = parent.counts.rows[:, :-1], parent.counts.sizes
    centred = rows - parent.members / sizes.sum()
    covariance = centred.T @ (centred * sizes[:, None])
    variance = covariance.diagonal() + 0.1
    weights = (covariance**2 / np.outer(variance, variance)) ** 1.5 + 1e-4
    np.fill_diagonal(weights, 0)
    return divmod(_pick(weights.ravel(), rng), len(weights))


def _pick(weights: Floats, rng: np.random.Generator) -> int:
    running = weights.cumsum()
    return int(running.searchsorted(rng.random() * running[-1], side="right"))
