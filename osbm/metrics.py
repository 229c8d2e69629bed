"""Agreement between two overlapping clusterings of the same vertices.

Each function takes two N×Q matrices of 0 and 1, whose rows are the same vertices in the same
order. Q may differ, classes may be empty, and a vertex may be in no class. Two DataFrames with
the same labels in different orders are matched by label.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from osbm.arrays import Floats
from osbm.checks import InputError

__all__ = ["distance", "omega_index", "overlapping_nmi"]

_BLOCK = 2**18


def distance(first: ArrayLike, second: ArrayLike) -> float:
    """The paper's index: √(mean over i ≠ j of |(ZZᵀ)ᵢⱼ − (Z′Z′ᵀ)ᵢⱼ|). 0 is full agreement."""
    shares = _pair_shares(*_checked(first, second))
    in_first, in_second = np.indices(shares.shape)
    return float(np.sqrt((shares * abs(in_first - in_second)).sum()))


def omega_index(first: ArrayLike, second: ArrayLike) -> float:
    """The share of pairs that have as many classes in common in both, corrected for chance.

    1 is full agreement and 0 is chance. On partitions it is the adjusted Rand index.
    """
    shares = _pair_shares(*_checked(first, second))
    observed, expected = np.trace(shares), shares.sum(axis=1) @ shares.sum(axis=0)
    return 1.0 if expected == 1 else float((observed - expected) / (1 - expected))


def overlapping_nmi(first: ArrayLike, second: ArrayLike) -> float:
    """McDaid, Greene and Hurley's mutual information over the larger entropy, from 0 to 1."""
    X, Y = _checked(first, second)
    size, both = len(X), X.T @ Y
    in_x, in_y = X.sum(axis=0)[:, None], Y.sum(axis=0)[None, :]
    entropy_x, entropy_y = (entr(n / size) + entr((size - n) / size) for n in (in_x, in_y))
    alike = entr(both / size) + entr((size - in_x - in_y + both) / size)
    unlike = entr((in_x - both) / size) + entr((in_y - both) / size)
    # A class tells nothing about one that is closer to its complement.
    shared = np.where(alike >= unlike, entropy_x + entropy_y - alike - unlike, 0)
    mutual = (shared.max(axis=1, initial=0).sum() + shared.max(axis=0, initial=0).sum()) / 2
    larger = max(entropy_x.sum(), entropy_y.sum())
    return 1.0 if larger == 0 else float(np.clip(mutual / larger, 0, 1))


def _pair_shares(first: Floats, second: Floats) -> Floats:
    """Entry (j, k): the share of pairs with j classes in common in `first` and k in `second`."""
    side = int(max(first.sum(axis=1).max(), second.sum(axis=1).max())) + 1
    patterns, members = np.unique(np.hstack([first, second]) > 0, axis=0, return_counts=True)
    right, sizes = patterns.astype(float), members.astype(float)
    # The product of a row of `left` and one of `right` is j·side + k.
    left = right * np.repeat([side, 1], [first.shape[1], second.shape[1]])

    def tally(codes: Floats, weights: Floats) -> Any:
        return np.bincount(codes.astype(np.intp).ravel(), weights.ravel(), minlength=side**2)

    counts = -tally((left * right).sum(axis=1), sizes)
    step = max(1, _BLOCK // len(patterns))
    for start in range(0, len(patterns), step):
        # Pairs with later patterns are counted both ways, so earlier ones need no visit.
        partners = 2 * sizes[start:]
        partners[:step] /= 2
        block = slice(start, start + step)
        counts += tally(left[block] @ right[start:].T, np.outer(sizes[block], partners))
    return (counts / counts.sum()).reshape(side, side)


def _checked(first: Any, second: Any) -> tuple[Floats, Floats]:
    labelled = hasattr(first, "reindex") and hasattr(second, "reindex")
    if labelled and first.index.is_unique and set(first.index) == set(second.index):
        second = second.loc[first.index]
    X, Y = _memberships("first", first), _memberships("second", second)
    if len(X) != len(Y):
        raise InputError(
            f"Both clusterings must have the same vertices, but they have {len(X):,} and "
            f"{len(Y):,} rows."
        )
    if len(X) < 2:
        raise InputError("Comparing clusterings needs at least two vertices.")
    return X, Y


def _memberships(which: str, value: ArrayLike) -> Floats:
    rule = f"The {which} clustering must be an N×Q matrix of 0 and 1"
    try:
        matrix = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{rule}.") from None
    if matrix.ndim != 2:
        raise InputError(f"{rule}, not of shape {matrix.shape}.")
    if not np.isin(matrix, (0, 1)).all():
        raise InputError(f"{rule}. Threshold probabilities first, as in tau > 0.5.")
    return matrix
