"""Gibbs sweeps of the memberships of communities, whose only weight is their own W_qq.

Whether vertex i is in community q changes only its pairs with the members of q. If such a pair has
the odds o without the community, joining adds x·w − n·log[(1 + o·eʷ)/(1 + o)] to the
log-likelihood. The sum of the logarithms is the *cost* of joining. Mostly a vertex has too few
edges into a community to pay even a lower bound on that cost, which needs no visit to the members.

The communities are the first `Target.n_communities` columns of Z.
"""

import math
from typing import NamedTuple

import numpy as np

from osbm.model.graph import Graph
from osbm.moves.lanes import inlined, lowest_bit
from osbm.moves.rolls import (
    Background,
    Rolls,
    background_probability,
    enrol,
    make_background,
    make_rolls,
    strike_off,
)
from osbm.moves.target import Target
from osbm.runtime.arrays import Floats, Ints
from osbm.runtime.compiled import compiled, subroutine

_LARGE = 1e100
"""Factors are multiplied up to this, so that many share one logarithm."""


class Pairs(NamedTuple):
    """The pairs of the vertex that is being drawn."""

    boost: Floats
    """[side, j]: their odds over the background's. It is 0 for a loop and for a missing pair."""
    links: Floats
    """[q]: the sum of x over those with the members of q."""
    moments: Floats
    """[q]: `Rolls.moments`, over the observed ones."""


@compiled
def sweep_communities(
    target: Target, codes: Ints, theta: Floats, n_sweeps: int, rng: np.random.Generator
) -> None:
    """Draw each membership of a community from its conditional distribution, so many times."""
    graph = target.graph
    background = make_background(target, codes, theta)
    rolls = make_rolls(target, background, codes, theta)
    pairs = Pairs(
        boost=np.zeros((graph.sides, len(codes))),
        links=np.zeros(target.n_communities),
        moments=np.zeros((target.n_communities, 2)),
    )
    for _ in range(n_sweeps):
        for i in range(len(codes)):
            _set_pairs(pairs, graph, background, rolls, codes, i)
            _draw_vertex(target, codes, background, rolls, pairs, i, rng)


@subroutine
def _draw_vertex(
    target: Target,
    codes: Ints,
    background: Background,
    rolls: Rolls,
    pairs: Pairs,
    i: int,
    rng: np.random.Generator,
) -> None:
    """Draw vertex i's memberships in turn. It joins if the log odds exceed a logistic variate."""
    graph = target.graph
    for q in range(len(rolls.sizes)):
        is_member = codes[i] >> q & 1
        others = rolls.sizes[q] - is_member
        prior = target.log_prior_size[others + 1] - target.log_prior_size[others]
        chance = rng.random()
        margin = prior + rolls.weights[q] * pairs.links[q] - math.log(chance / (1 - chance))
        has_bound = not is_member and not (codes[i] | 1 << q) & rolls.repelling
        if has_bound and margin < graph.dispersion * _least_cost(pairs, q, rolls.factors[q]):
            continue
        factor = 1 / rolls.factors[q] if is_member else rolls.factors[q]
        cost = graph.dispersion * _cost_of_pairs(pairs, background, rolls, q, factor, i)
        if len(graph.counts):
            cost += _cost_of_counts(pairs, graph, background, codes, q, factor, i)
        # For a member, `cost` is that of leaving, and so the negative of that of joining.
        if is_member and margin < -cost:
            strike_off(rolls, background, q, i)
        elif not is_member and margin > cost:
            enrol(rolls, background, q, i)
        else:
            continue
        codes[i] ^= 1 << q
        _scale(pairs.boost, rolls, q, factor)


@subroutine
def _set_pairs(
    pairs: Pairs, graph: Graph, background: Background, rolls: Rolls, codes: Ints, i: int
) -> None:
    start, other = graph.missing
    for q in range(len(rolls.sizes)):
        pairs.moments[q, 0] = rolls.moments[background.group[i], q, 0]
        pairs.moments[q, 1] = rolls.moments[background.group[i], q, 1]
    for side in range(graph.sides):
        for j in range(len(codes)):
            pairs.boost[side, j] = 1.0
        _leave_out(pairs, background, codes, side, i, i)
        for link in range(start[side, i], start[side, i + 1]):
            _leave_out(pairs, background, codes, side, i, other[link])
    for q in range(len(rolls.sizes)):
        if codes[i] >> q & 1:
            _scale(pairs.boost, rolls, q, rolls.factors[q])
    _sum_links(pairs.links, graph, codes, i)


@inlined
def _leave_out(
    pairs: Pairs, background: Background, codes: Ints, side: int, i: int, j: int
) -> None:
    pairs.boost[side, j] = 0.0
    p = background_probability(background, background.group[i], side, j)
    bits = codes[j] & ((1 << len(pairs.links)) - 1)
    while bits:
        pairs.moments[lowest_bit(bits), 0] -= p
        pairs.moments[lowest_bit(bits), 1] -= p * p
        bits &= bits - 1


@subroutine
def _sum_links(links: Floats, graph: Graph, codes: Ints, i: int) -> None:
    start, other = graph.edges
    communities = (1 << len(links)) - 1
    for q in range(len(links)):
        links[q] = 0.0
    for side in range(graph.sides):
        for link in range(start[side, i], start[side, i + 1]):
            x = graph.counts[link] if len(graph.counts) else 1.0
            bits = codes[np.uint32(other[link])] & communities
            while bits:
                links[lowest_bit(bits)] += x
                bits &= bits - 1


@inlined
def _least_cost(pairs: Pairs, q: int, factor: float) -> float:
    """A lower bound on `_cost_of_pairs`, if none of the weights involved is negative.

    Other communities then only raise a pair's cost above log(1 + y), where y = (eʷ − 1)·p. That is
    at least y / (1 + y/2), whose sum is at least (Σy)² / (Σy + Σy²/2) by Cauchy and Schwarz.
    """
    total = (factor - 1) * pairs.moments[q, 0]
    squares = (factor - 1) ** 2 * pairs.moments[q, 1]
    if total <= 0 or squares <= 0:  # There are no such pairs, but for rounding errors.
        return 0.0
    return total**2 / (total + squares / 2)


@inlined
def _pair_odds(pairs: Pairs, background: Background, side: int, i: int, j: int) -> float:
    group = background.group
    return background.odds[group[i], side, group[j]] * pairs.boost[side, j]


@inlined
def _cost_of_pairs(
    pairs: Pairs, background: Background, rolls: Rolls, q: int, factor: float, i: int
) -> float:
    """Σ log[(1 + o·factor)/(1 + o)] over vertex i's pairs with the members of q."""
    cost = 0.0
    after = before = 1.0
    for side in range(len(pairs.boost)):
        for k in range(rolls.sizes[q]):
            odds = _pair_odds(pairs, background, side, i, rolls.members[q, k])
            after *= 1 + odds * factor
            before *= 1 + odds
            if after + before > _LARGE:
                cost += math.log(after / before)
                after = before = 1.0
    return cost + math.log(after / before)


@subroutine
def _cost_of_counts(
    pairs: Pairs, graph: Graph, background: Background, codes: Ints, q: int, factor: float, i: int
) -> float:
    """The same sum with the weights x, since a count has n = r + x."""
    start, other = graph.edges
    cost = 0.0
    for side in range(graph.sides):
        for link in range(start[side, i], start[side, i + 1]):
            j = other[link]
            if codes[j] >> q & 1:
                odds = _pair_odds(pairs, background, side, i, j)
                cost += graph.counts[link] * math.log((1 + odds * factor) / (1 + odds))
    return cost


@inlined
def _scale(boost: Floats, rolls: Rolls, q: int, factor: float) -> None:
    for side in range(len(boost)):
        for k in range(rolls.sizes[q]):
            boost[side, rolls.members[q, k]] *= factor
