"""Single-vertex moves on the exact likelihood at fixed W, in a compiled sweep.

A vertex with pattern z adds z̃·b − T(z) to the log-likelihood: b sums over its edges, and
T(z) = Σⱼ log(1 + e^a(z, Zⱼ)) depends on the sizes of the patterns alone. T is cached for each z
that comes up, and a stale value catches up from the list of moves made since.
"""

import math
from typing import NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.compiled import compiled, vectorised
from osbm.model import Specification
from osbm.model.graph import Graph
from osbm.model.patterns import MAX_PATTERNS
from osbm.vbem.laplace import Counts
from osbm.moves.softplus import softplus_terms

FROZEN = -1.0
"""A temperature at which no vertex moves."""
_IMPOSSIBLE = -1e30


class Sweep(NamedTuple):
    codes: Ints
    n_moved: int
    gains: Floats
    """N×Q: the change in log p(X, Z | W) from flipping each membership, at the vertex's turn."""


def sweep(
    graph: Graph,
    spec: Specification,
    counts: Counts,
    theta: Floats,
    temperature: float,
    uniforms: Floats,
) -> Sweep:
    """Let each vertex flip one or two memberships: the best at temperature 0, else at random."""
    W, n_vertices = spec.to_matrix(theta), len(counts.group)
    used = len(counts.patterns)
    room = min(used + n_vertices, MAX_PATTERNS, 1 << spec.n_columns)
    patterns, sizes = np.zeros(room, dtype=np.int64), np.zeros(room)
    patterns[:used], sizes[:used] = counts.patterns | (1 << spec.n_columns), counts.sizes
    group, gains = counts.group.copy(), np.empty((n_vertices, spec.n_columns))
    by_side = np.array([W, W.T][: graph.sides])
    effects = np.zeros((graph.sides, len(W), room))
    effects[:, :, :used] = by_side @ counts.rows.T
    members, prior = counts.sizes @ counts.rows, spec.prior
    state = (group, patterns, sizes, used, effects, members)
    n_moved = _sweep(*state, gains, graph, by_side, prior.eta, prior.zeta, temperature, uniforms)
    return Sweep(patterns[group] ^ (1 << spec.n_columns), n_moved, gains)


@vectorised
def _cost(effects: Floats, side: int, bits: Ints, n_bits: int, h: int) -> float:
    """log(1 + eᵃ) between the pattern with these bits and pattern h."""
    logit = 0.0
    for k in range(n_bits):
        logit += effects[side, bits[k], h]
    return softplus_terms(logit)[0]


@vectorised
def _find(patterns: Ints, used: int, code: int) -> int:
    for h in range(used):
        if patterns[h] == code:
            return h
    return -1


@vectorised
def _sweep(
    group: Ints,
    patterns: Ints,
    sizes: Floats,
    used: int,
    effects: Floats,
    members: Floats,
    gains: Floats,
    graph: Graph,
    W: Floats,
    eta: float,
    zeta: float,
    temperature: float,
    uniforms: Floats,
) -> int:
    """`effects[side, q, h]` is what bit q adds to the logit towards pattern h."""
    n, n_classes, sides = len(group), gains.shape[1], graph.sides
    edges, missing, size = graph.edges, graph.missing, n_classes + 1
    n_slots = 1 << min(n_classes, 16 if n > 1000 else 13)
    cached_code, cached_at = np.zeros(n_slots, np.int64), np.zeros(n_slots, np.int64)
    cached_total = np.zeros(n_slots)
    left, joined, n_moves = np.zeros(n, np.int64), np.zeros(n, np.int64), 0
    bits, logits, b = np.zeros(size, np.int64), np.zeros(len(sizes)), np.zeros(size)
    neighbours = np.zeros(size)
    # Candidates: the present pattern, each single flip, then pairs of the three best flips.
    n_best = min(n_classes, 3)
    n_candidates = size + n_best * (n_best - 1) // 2
    flips, values = np.zeros(n_candidates, np.int64), np.zeros(n_candidates)
    for q in range(n_classes):
        flips[q + 1] = 1 << q

    for i in range(n):
        own = group[i]
        present = patterns[own]
        for q in range(n_classes):  # the prior odds, with α integrated out
            others = members[q] - ((present >> q) & 1)
            b[q] = math.log((eta + others) / (zeta + n - 1 - others))
        b[n_classes] = 0.0
        for side in range(sides):
            neighbours.fill(0.0)
            for k in range(edges.start[side, i], edges.start[side, i + 1]):
                code = patterns[group[edges.other[k]]]
                for q in range(size):
                    neighbours[q] += (code >> q) & 1
            for q in range(size):
                for other in range(size):
                    b[q] += W[side, q, other] * neighbours[other]

        for c in range(n_candidates):
            if c == size:
                _pair_best_flips(values, flips, size, n_best)
            code, n_bits, value = present ^ flips[c], 0, 0.0
            for q in range(size):
                bits[n_bits] = q
                n_bits += (code >> q) & 1
            slot = (code ^ (code >> 13) ^ (code >> 25) ^ (code >> 37)) & (n_slots - 1)
            known, total = cached_code[slot] == code, cached_total[slot]
            if not known and used == len(sizes) and _find(patterns, used, code) < 0:
                total = -_IMPOSSIBLE  # no room for another pattern
            elif known and total >= -_IMPOSSIBLE:
                pass
            elif known and 6 * (n_moves - cached_at[slot]) < used:
                for move in range(cached_at[slot], n_moves):
                    for side in range(sides):
                        total += _cost(effects, side, bits, n_bits, joined[move])
                        total -= _cost(effects, side, bits, n_bits, left[move])
            else:
                total = 0.0
                for side in range(sides):
                    for h in range(used):
                        logits[h] = 0.0
                    for k in range(n_bits):
                        row = effects[side, bits[k]]
                        for h in range(used):
                            logits[h] += row[h]
                    for h in range(used):
                        total += sizes[h] * softplus_terms(logits[h])[0]
            cached_code[slot], cached_total[slot], cached_at[slot] = code, total, n_moves
            for k in range(n_bits):
                value += b[bits[k]]
            for side in range(sides):  # T counted the loop and the missing pairs
                value += _cost(effects, side, bits, n_bits, own)
                for k in range(missing.start[side, i], missing.start[side, i + 1]):
                    value += _cost(effects, side, bits, n_bits, group[missing.other[k]])
            values[c] = value - total

        for q in range(n_classes):
            gains[i, q] = values[q + 1] - values[0]
        code = present ^ flips[_choose(values, temperature, uniforms[i])]
        if code == present:
            continue
        target = _find(patterns, used, code)
        if target < 0:
            if used == len(sizes):
                continue
            target, used = used, used + 1
            patterns[target] = code
            for side in range(sides):
                for q in range(size):
                    for other in range(size):
                        effects[side, q, target] += W[side, q, other] * ((code >> other) & 1)
        for q in range(n_classes):
            members[q] += ((code >> q) & 1) - ((present >> q) & 1)
        sizes[own] -= 1
        sizes[target] += 1
        group[i], left[n_moves], joined[n_moves] = target, own, target
        n_moves += 1
    return n_moves


@compiled
def _pair_best_flips(values: Floats, flips: Ints, size: int, n_best: int) -> None:
    first = second = third = 0
    for c in range(1, size):
        if first == 0 or values[c] > values[first]:
            first, second, third = c, first, second
        elif second == 0 or values[c] > values[second]:
            second, third = c, second
        elif third == 0 or values[c] > values[third]:
            third = c
    flips[size] = flips[first] | flips[second]
    if n_best == 3:
        flips[size + 1], flips[size + 2] = flips[first] | flips[third], flips[second] | flips[third]


@vectorised
def _choose(values: Floats, temperature: float, uniform: float) -> int:
    """A candidate, with probability proportional to exp(value / temperature)."""
    best = 0
    for c in range(1, len(values)):
        if values[c] > values[best] + 1e-6:
            best = c
    if temperature <= 0:
        return best if temperature == 0 else 0
    top, total = values[best], 0.0
    for c in range(len(values)):
        if values[c] > top - 12 * temperature:
            total += math.exp((values[c] - top) / temperature)
        values[c] = total
    for c in range(len(values)):
        if values[c] > uniform * total:
            return c
    return best
