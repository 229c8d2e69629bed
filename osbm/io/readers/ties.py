"""What a source lists, and the rules that make a `Network` of it. Every reader ends here."""

import shlex
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from osbm.arrays import Bools, Floats, Ints
from osbm.checks import InputError, warn
from osbm.network import Network, check_size
from osbm.text import escape_controls, quoted

Direction = Literal["directed", "undirected", "directed unless symmetric", "unstated"]
_TYPES = {"directed", "undirected", "mutual"}


@dataclass
class Ties:
    """Ordered pairs as the source gives them, with its repeats, loops and weights."""

    names: Sequence[Hashable]
    pairs: Ints
    """M×2 positions in `names`."""
    weights: Floats | None = None
    """One for each pair. 0 is no edge and NaN is not observed."""
    direction: Direction = "unstated"
    """What the format says."""
    mutual: Bools | None = None
    """In a directed source, the pairs that stand for an arc each way."""
    place: Callable[[int], str] | None = None
    """Where a pair stands in the source, such as "line 7"."""
    remarks: list[str] = field(default_factory=list)
    """What else the notice should tell."""


def stated(directed: bool) -> Direction:
    """The direction of a format that states it."""
    return "directed" if directed else "undirected"


def option(name: str, value: object) -> str:
    """An option as the Python argument and as the command's flag."""
    if isinstance(value, bool):
        off = "undirected" if name == "directed" else f"no-{name}"
        return f"{name}={value} (--{name if value else off})"
    flag = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    flag = escape_controls(shlex.quote(flag))
    return f"{name}={quoted(value)} (--{name} {flag})"


def counted(count: int, noun: str) -> str:
    """Such as "1 loop" and "3 loops"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def apply_types(ties: Ties, codes: Ints, words: Sequence[str]) -> None:
    """Take the direction from Gephi's Type column. Any other use of that heading is ignored."""
    kinds = {int(code): words[code].strip().lower() for code in np.unique(codes)}
    found = set(kinds.values()) - {"", "nan"}
    if found & {"directed", "undirected"} and (other := found - _TYPES):
        ties.remarks.append(f"ignored the column Type, since {min(other)!r} is no direction")
    if found and found <= _TYPES:
        two_way = [code for code, kind in kinds.items() if kind in ("undirected", "mutual")]
        mutual: Bools = np.isin(codes, two_way)
        ties.direction, ties.mutual = stated("directed" in found), mutual


def to_network(ties: Ties, directed: bool | None) -> Network:
    """Settle the direction, merge repeats, drop loops and weights, and say what was done."""
    size = len(ties.names)
    check_size(size, len(ties.pairs))
    weights = _checked_weights(ties)
    loops = ties.pairs[:, 0] == ties.pairs[:, 1]
    edges, gaps = (weights > 0) & ~loops, np.isnan(weights) & ~loops
    arcs = _keys(ties.pairs[edges], size)
    one_way = np.setdiff1d(_reverse(arcs, size), arcs, assume_unique=True)
    if directed is None:
        directed = _infer_direction(ties, weights, len(arcs), one_way)

    two_way = np.full(len(weights), ties.direction == "undirected")
    if ties.mutual is not None:
        two_way |= ties.mutual

    def listed(rows: Bools) -> Ints:
        return np.concatenate([ties.pairs[rows], ties.pairs[rows & two_way & directed, ::-1]])

    network = Network.from_pairs(ties.names, listed(edges), listed(gaps), directed=directed)
    # A source that gives every edge both ways repeats nothing by that.
    distinct = network.n_edges if len(one_way) and not directed else len(arcs)
    weighted = ties.pairs[edges & (weights != 1)]
    _notify(
        ties,
        repeats=int(edges.sum()) - distinct,
        loops=int((loops & (weights > 0)).sum()),
        weighted=len(_keys(weighted if directed else np.sort(weighted), size)),
    )
    return network


def _checked_weights(ties: Ties) -> Floats:
    if ties.weights is None:
        return np.ones(len(ties.pairs))
    bad = np.flatnonzero((ties.weights < 0) | np.isinf(ties.weights))
    if len(bad):
        row = int(bad[0])
        sender, receiver = (ties.names[end] for end in ties.pairs[row])
        where = f" on {ties.place(row)}" if ties.place else ""
        raise InputError(
            f"The weight from {quoted(sender)} to {quoted(receiver)}{where} is "
            f"{'negative' if ties.weights[row] < 0 else 'infinite'} ({ties.weights[row]:g}). "
            "The model is for edges that are present or absent: make it 1, 0 (no edge) or NA "
            "(not observed)."
        )
    return ties.weights


def _keys(pairs: Ints, size: int) -> Ints:
    """One number for each distinct ordered pair."""
    keys = np.sort(pairs[:, 0].astype(np.int64) * size + pairs[:, 1])
    return keys[np.diff(keys, prepend=-1) > 0]


def _reverse(keys: Ints, size: int) -> Ints:
    return keys % max(size, 1) * size + keys // max(size, 1)


def _infer_direction(ties: Ties, weights: Floats, n_arcs: int, one_way: Ints) -> bool:
    """`one_way` holds the reverse of each arc that is not reciprocated."""
    if ties.direction == "directed" and n_arcs and not len(one_way):
        warn(
            "The source says that the network is directed, but every arc is reciprocated, so "
            f"each tie counts twice. Pass {option('directed', False)} to count it once, or "
            f"{option('directed', True)} to confirm."
        )
    if ties.direction in ("directed", "undirected"):
        return ties.direction == "directed"
    size = len(ties.names)
    if np.isin(one_way, _keys(ties.pairs[np.isnan(weights)], size)).all():
        return False
    denied = np.isin(one_way, _keys(ties.pairs[weights == 0], size)).any()
    if ties.direction != "unstated" or len(one_way) < n_arcs or denied:
        return True
    warn(
        "No pair is listed both ways, so the network is read as undirected. "
        f"If these are arcs, pass {option('directed', True)}."
    )
    return False


def _notify(ties: Ties, *, repeats: int, loops: int, weighted: int) -> None:
    changes = [
        (repeats, f"merged {counted(repeats, 'repeated edge')}"),
        (loops, f"dropped {counted(loops, 'self-loop')}"),
        (weighted, f"made {counted(weighted, 'weight')} 1"),
    ]
    done = [text for count, text in changes if count] + ties.remarks
    if done:
        warn(f"In reading the network: {'; '.join(done)}.")
