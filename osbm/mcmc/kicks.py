"""Large random changes of Z, from which a few scans may fall into another mode.

On real networks a mode is a partition into tight groups and a code of Q bits for each. So a kick
gives a badly fitted group another code, or recodes whole patterns.
"""

from typing import Any

import numpy as np

from osbm.arrays import Bools, Floats, Ints
from osbm.model import pair_logits


def kick(Z: Ints, W: Floats, edges: Ints, rng: np.random.Generator) -> Ints:
    """A changed copy of Z. `edges` holds the network's edges as rows (sender, receiver)."""
    changed = Z.copy()
    vertex, around = _neighbourhood(Z, W, edges, rng)
    _KICKS[rng.integers(len(_KICKS))](changed, vertex, around, rng)
    return changed


def _neighbourhood(Z: Ints, W: Floats, edges: Ints, rng: np.random.Generator) -> tuple[int, Bools]:
    """A vertex, the likelier the more its edges surprise the model; and it with its neighbours."""
    surprise = np.logaddexp(0, -pair_logits(Z, W, edges))
    weights = np.bincount(edges.ravel(), surprise.repeat(2), len(Z)) + 1e-6
    vertex = rng.choice(len(Z), p=weights / weights.sum())
    members = np.append(edges[(edges == vertex).any(axis=1)], vertex)
    return vertex, np.isin(np.arange(len(Z)), members)


def _random_bits(Z: Ints, rng: np.random.Generator) -> Any:
    """Q flags, at least one of them set, and seldom more than four."""
    n_classes = Z.shape[1]
    flags: Any = rng.random(n_classes) < min(0.35, 2 / n_classes)
    flags[rng.integers(n_classes)] = True
    return flags


def _split_pattern(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    Z[around & (Z[vertex] == Z).all(axis=1)] ^= _random_bits(Z, rng)


def _gather(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    Z[around] = Z[vertex] ^ _random_bits(Z, rng)


def _flip(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    Z[around] ^= _random_bits(Z, rng)


def _change_side(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    q = rng.integers(Z.shape[1])
    Z[around, q] = 1 - Z[vertex, q]


def _regrow_class(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    Z[:, rng.integers(Z.shape[1])] = around


def _swap_patterns(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    bits = _random_bits(Z, rng)
    Z[(Z[vertex] == Z).all(axis=1) | (Z[vertex] ^ bits == Z).all(axis=1)] ^= bits


def _gate(Z: Ints, vertex: int, around: Bools, rng: np.random.Generator) -> None:
    """Flip one class wherever one or two others are as they are at the vertex."""
    q, *controls = rng.permutation(Z.shape[1])[: rng.integers(2, 4)]
    Z[:, q] ^= (Z[:, controls] == Z[vertex, controls]).all(axis=1)


_KICKS = (_split_pattern, _gather, _flip, _change_side, _regrow_class, _swap_patterns, _gate)
