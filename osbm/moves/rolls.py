"""What a sweep keeps of the communities: their members, and the odds of pairs without them."""

import math
from typing import NamedTuple

import numpy as np

from osbm.moves.counts import group_codes
from osbm.moves.lanes import inlined
from osbm.moves.target import Target
from osbm.runtime.arrays import Floats, Ints
from osbm.runtime.compiled import compiled, subroutine


class Background(NamedTuple):
    """The model without the communities."""

    group: Ints
    """Of each vertex. A group is the vertices of one mode that agree in all other classes."""
    odds: Floats
    """[group, side, the partner's group]. They are 0 within a mode, if there are two."""


class Rolls(NamedTuple):
    """The members of community q are `members[q, :sizes[q]]`, in any order."""

    weights: Floats
    factors: Floats
    """eʷ."""
    repelling: int
    """The communities with a negative weight, as a code."""
    members: Ints
    sizes: Ints
    place: Ints
    """[q, i]: where a member is in that list."""
    moments: Floats
    """[group, q]: Σp and Σp² over a vertex's pairs with the members, where p is the background's
    probability o / (1 + o)."""


@compiled
def make_background(target: Target, codes: Ints, theta: Floats) -> Background:
    graph, first, index = target.graph, target.n_communities, target.index
    constant = 1 << (len(index) - 1 - first)
    is_row = constant << 1
    others = np.zeros(len(codes), np.int64)
    for i in range(len(codes)):
        others[i] = (codes[i] >> first) | constant
        if i < graph.n_rows:
            others[i] |= is_row
    patterns, group, _, used = group_codes(others, len(codes))
    odds = np.zeros((used, graph.sides, used))
    for g in range(used):
        for h in range(used):
            if graph.n_rows and patterns[g] & is_row == patterns[h] & is_row:
                continue
            logit = 0.0
            for q in range(first, len(index)):
                for r in range(first, len(index)):
                    sender_has = patterns[g] >> (q - first) & 1
                    receiver_has = patterns[h] >> (r - first) & 1
                    if sender_has and receiver_has and index[q, r] >= 0:
                        logit += theta[index[q, r]]
            odds[g, 0, h] = math.exp(logit)
            if graph.sides == 2:
                odds[h, 1, g] = odds[g, 0, h]
    return Background(group, odds)


@inlined
def background_probability(background: Background, g: int, side: int, j: int) -> float:
    """Of the pair of a vertex in group g and vertex j."""
    odds = background.odds[g, side, background.group[j]]
    return odds / (1 + odds)


@compiled
def make_rolls(target: Target, background: Background, codes: Ints, theta: Floats) -> Rolls:
    n_communities = target.n_communities
    weights = np.zeros(n_communities)
    factors = np.zeros(n_communities)
    repelling = 0
    for q in range(n_communities):
        weights[q] = theta[target.index[q, q]]
        factors[q] = math.exp(weights[q])
        if weights[q] < 0:
            repelling |= 1 << q
    rolls = Rolls(
        weights=weights,
        factors=factors,
        repelling=repelling,
        members=np.zeros((n_communities, len(codes)), np.uint32),
        sizes=np.zeros(n_communities, np.int64),
        place=np.zeros((n_communities, len(codes)), np.uint32),
        moments=np.zeros((len(background.odds), n_communities, 2)),
    )
    for q in range(n_communities):
        for i in range(len(codes)):
            if codes[i] >> q & 1:
                enrol(rolls, background, q, i)
    return rolls


@inlined
def enrol(rolls: Rolls, background: Background, q: int, i: int) -> None:
    rolls.members[q, rolls.sizes[q]] = i
    rolls.place[q, i] = rolls.sizes[q]
    rolls.sizes[q] += 1
    _add_moments(rolls, background, q, i, 1.0)


@inlined
def strike_off(rolls: Rolls, background: Background, q: int, i: int) -> None:
    """The last member takes its place."""
    rolls.sizes[q] -= 1
    last = rolls.members[q, rolls.sizes[q]]
    rolls.members[q, rolls.place[q, i]] = last
    rolls.place[q, last] = rolls.place[q, i]
    _add_moments(rolls, background, q, i, -1.0)


@subroutine
def _add_moments(rolls: Rolls, background: Background, q: int, i: int, sign: float) -> None:
    n_groups, sides, _ = background.odds.shape
    for g in range(n_groups):
        for side in range(sides):
            p = background_probability(background, g, side, i)
            rolls.moments[g, q, 0] += sign * p
            rolls.moments[g, q, 1] += sign * p * p
