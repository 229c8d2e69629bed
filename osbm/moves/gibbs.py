"""A Gibbs scan of Z given θ, in which each vertex draws a block of its memberships jointly.

With the pattern z, vertex i adds z̃·bᵢ − T(z) to the log-likelihood. The vector bᵢ is a sum over the
edges of i. T(z) = Σⱼ log(1 + exp a(z, Zⱼ)) depends only on how many vertices have each pattern, so
it is kept as a table, which changes when a vertex moves. Vertices that agree outside the block
choose among the same patterns, so they are taken together and share the table.
"""

import math
from typing import NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.compiled import compiled, vectorised
from osbm.moves.counts import group_codes
from osbm.moves.softplus import decay, softplus_terms
from osbm.moves.target import Target, class_sizes, to_matrix


class Tilt(NamedTuple):
    """How a scan departs from the posterior: p(X | Z, θ)^power p(Z) exp(−pull · d(Z, pin))."""

    power: float
    pin: Ints
    """Codes. d counts the memberships that differ from them."""
    pull: float
    greedy: bool
    """Whether each vertex takes its best pattern, and not a random one."""


@compiled
def scan(target: Target, codes: Ints, theta: Floats, tilt: Tilt, rng: np.random.Generator) -> float:
    """Draw every membership once. Returns the sum of the entropies of the conditionals."""
    n_classes, W = len(target.complementable), to_matrix(target.index, theta)
    classes, entropy = np.arange(n_classes), 0.0
    for k in range(n_classes if target.block_size < n_classes else 0):
        other = int(rng.random() * (k + 1))
        classes[k], classes[other] = classes[other], classes[k]
    for first in range(0, n_classes, target.block_size):
        block = classes[first : first + target.block_size]
        entropy += _scan_block(target, codes, W, block, tilt, rng)
    return max(entropy, 0.0)


@vectorised
def _scan_block(
    target: Target, codes: Ints, W: Floats, block: Ints, tilt: Tilt, rng: np.random.Generator
) -> float:
    """Draw the memberships of each vertex in the classes `block`.

    A choice k has one bit for each class of the block. A slot h holds one occupied pattern.
    """
    (start, other), (gap_start, gap_other), sides = target.graph
    power, pin, pull, greedy = tilt
    n_bits, width, log_prior = len(block), 1 << len(block), target.log_prior_size
    patterns, slot, sizes, used = group_codes(codes, target.max_patterns)
    members, spread = class_sizes(codes, len(W) - 1), _spread(block)
    effects, offsets = np.empty((len(W), sides, len(sizes))), np.empty((len(sizes), sides, width))
    costs, by_bit = np.empty(offsets.shape), np.zeros((sides, len(sizes), n_bits + 3))
    for h in range(used):
        _set_slot(effects, by_bit, offsets, W, block, h, patterns[h])
    total, weights, field = np.empty(width), np.empty(width), np.zeros(n_bits + 3)
    slot_of, rest, entropy = np.empty(width, dtype=np.int64), -1, 0.0

    for i in _order_by(codes, ~spread[-1], len(patterns)):
        if codes[i] & ~spread[-1] != rest:
            rest = codes[i] & ~spread[-1]
            for k in range(width):
                total[k], slot_of[k] = 0.0, -1
            _set_costs(costs, effects, offsets, rest, 0, used)
            for h in range(used):
                if sizes[h]:
                    _add_costs(total, costs, h, float(sizes[h]))
                    if patterns[h] & ~spread[-1] == rest:
                        slot_of[_choice(patterns[h], block)] = h

        # The terms that are linear in the memberships: the edges, the prior and the pin.
        for b in range(n_bits):
            q = block[b]
            others = members[q] - (codes[i] >> q & 1)
            field[b] = log_prior[others + 1] - log_prior[others]
            field[b] += pull * (2 * (pin[i] >> q & 1) - 1)
        for side in range(sides):
            for b in range(0, n_bits, 4):  # Four sums at once read each neighbour less often.
                first = second = third = fourth = 0.0
                for link in range(np.uint64(start[side, i]), np.uint64(start[side, i + 1])):
                    h = np.uint32(slot[np.uint32(other[link])])
                    first, second = first + by_bit[side, h, b], second + by_bit[side, h, b + 1]
                    third, fourth = third + by_bit[side, h, b + 2], fourth + by_bit[side, h, b + 3]
                field[b], field[b + 1] = field[b] + power * first, field[b + 1] + power * second
                field[b + 2] += power * third
                field[b + 3] += power * fourth
        weights[0] = 0.0
        for b in range(n_bits):
            for k in range(1 << b):
                weights[(1 << b) + k] = weights[k] + field[b]
        # T(z), without the vertex itself and without the pairs that are not observed.
        for k in range(width):
            weights[k] -= power * total[k]
        _add_costs(weights, costs, slot[i], power)
        for side in range(sides):
            for link in range(gap_start[side, i], gap_start[side, i + 1]):
                h = slot[gap_other[link]]
                for k in range(width):
                    weights[k] += power * costs[h, side, k]

        choice, spread_of_weights = _draw(weights, -1.0 if greedy else rng.random())
        entropy += spread_of_weights
        old, new = slot[i], slot_of[choice]
        if new == old:
            continue
        if new < 0 and sizes[old] > 1:
            new = 0
            while new < len(sizes) and sizes[new]:
                new += 1
            if new == len(sizes):
                continue
        _add_costs(total, costs, old, -1.0)
        sizes[old] -= 1
        if not sizes[old]:
            slot_of[_choice(codes[i], block)] = -1
        if slot_of[choice] < 0:
            new = old if new < 0 else new
            patterns[new], slot_of[choice], used = rest | spread[choice], new, max(used, new + 1)
            _set_slot(effects, by_bit, offsets, W, block, new, patterns[new])
            _set_costs(costs, effects, offsets, rest, new, new + 1)
        _add_costs(total, costs, new, 1.0)
        for q in block:
            members[q] += (patterns[new] >> q & 1) - (codes[i] >> q & 1)
        sizes[new] += 1
        slot[i], codes[i] = new, patterns[new]
    return entropy


@vectorised
def _draw(weights: Floats, uniform: float) -> tuple[int, float]:
    """A choice by its log weight, or the best if `uniform` is negative; and the entropy.

    The log weights are overwritten.
    """
    top, total, mean = weights[0], 0.0, 0.0
    for k in range(len(weights)):
        top = max(top, weights[k])
    for k in range(len(weights)):
        gap = top - weights[k]
        weights[k] = decay(gap)
        total, mean = total + weights[k], mean + weights[k] * gap
    choice, left = 0, uniform * total - weights[0]
    while left > 0 and choice + 1 < len(weights):
        choice += 1
        left -= weights[choice]
    return np.argmax(weights) if uniform < 0 else choice, math.log(total) + mean / total


@compiled
def _spread(block: Ints) -> Ints:
    """The code of each choice."""
    spread = np.zeros(1 << len(block), dtype=np.int64)
    for b in range(len(block)):
        for k in range(1 << b):
            spread[(1 << b) + k] = spread[k] | 1 << block[b]
    return spread


@compiled
def _choice(code: int, block: Ints) -> int:
    choice = 0
    for b in range(len(block)):
        choice |= (code >> block[b] & 1) << b
    return choice


@compiled
def _order_by(codes: Ints, outside: int, most: int) -> Ints:
    """The vertices, with those together that agree on the bits `outside`.

    The order depends on nothing that the block changes, so the scan keeps its target.
    """
    order = np.empty(len(codes), dtype=np.int64)
    for i in range(len(codes)):
        order[i] = codes[i] & outside
    _, group, ends, used = group_codes(order, most)
    for g in range(1, used):
        ends[g] += ends[g - 1]
    for i in range(len(codes) - 1, -1, -1):
        ends[group[i]] -= 1
        order[ends[group[i]]] = i
    return order


@vectorised
def _set_slot(
    effects: Floats, by_bit: Floats, offsets: Floats, W: Floats, block: Ints, h: int, code: int
) -> None:
    """What each class, each bit and each choice adds to the logit towards slot h and from it."""
    last = len(W) - 1
    for side in range(effects.shape[1]):
        for q in range(len(W)):
            value = W[last, q] if side else W[q, last]
            for r in range(last):
                value += (code >> r & 1) * (W[r, q] if side else W[q, r])
            effects[q, side, h] = value
        offsets[h, side, 0] = effects[last, side, h]
        for b in range(len(block)):
            by_bit[side, h, b] = effect = effects[block[b], side, h]
            for k in range(1 << b):
                offsets[h, side, (1 << b) + k] = offsets[h, side, k] + effect


@vectorised
def _set_costs(
    costs: Floats, effects: Floats, offsets: Floats, rest: int, first: int, end: int
) -> None:
    """log(1 + eᵃ) between each choice, joined to `rest`, and the slots from `first` to `end`."""
    base = np.empty(end - first)
    for side in range(costs.shape[1]):
        base[:] = 0.0
        for q in range(len(effects) - 1):
            for h in range(len(base) if rest >> q & 1 else 0):
                base[h] += effects[q, side, np.uint64(first + h)]
        for h in range(np.uint64(first), np.uint64(end)):
            for k in range(costs.shape[2]):
                costs[h, side, k] = offsets[h, side, k] + base[h - np.uint64(first)]
    flat = costs[first:end].ravel()
    for k in range(len(flat)):
        flat[k] = softplus_terms(flat[k])[0]


@vectorised
def _add_costs(total: Floats, costs: Floats, h: int, scale: float) -> None:
    for side in range(costs.shape[1]):
        for k in range(len(total)):
            total[k] += scale * costs[h, side, k]
