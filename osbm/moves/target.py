"""The posterior of one model on one network, as the arrays that compiled moves read."""

import math
from typing import NamedTuple

import numpy as np

from osbm.model import Specification
from osbm.model.graph import Graph, graph_of
from osbm.moves.lanes import LANES, inlined
from osbm.network import Network
from osbm.runtime.arrays import Bools, Floats, Ints
from osbm.runtime.compiled import compiled

MOST_SLOTS = 1 << 16
"""A vertex's pattern is numbered in 16 bits, so that more of those numbers fit the cache."""


class Tuning(NamedTuple):
    """The settings of the moves. They change how fast a chain mixes, and never its target."""

    whole_pattern: int = 7
    """Up to so many free classes, a vertex chooses among all patterns at once, from one table."""
    block_size: int = 5
    """Otherwise it draws at most so many. 3 and 4 mix less in a second, and 6 and 7 no more."""
    vertices_per_pattern: int = 12
    """Below this ratio, a product over the vertices is quicker than a logarithm a pattern."""
    factors_at_once: int = 16
    """Their product overflows only if their logits average more than 44."""
    vertices_ahead: int = 4
    """How long before its turn a vertex's edges are fetched."""
    step_size: float = 1.5
    """Times D^−¼ (Neal 2011), with which about 0.9 of the trajectories are accepted."""
    longest_step: float = 0.6
    """The bound on that step, for the few weights of a small model are far from Gaussian."""
    least_jitter: float = 0.4
    """Each step size is scaled by this plus a uniform number, so that some are always short."""
    leapfrog_steps: tuple[int, int] = (2, 6)
    """The bounds on √D/2 steps. From Q = 8 on, that mixes 1.2 to 1.6 times as fast as two steps."""
    divergent: float = 1000.0
    """An error in the energy above this counts as a divergence, as in Stan and NumPyro."""
    most_halvings: int = 30
    """Of a Newton step, which leaves a billionth of it."""
    least_gain: float = 0.5
    """Newton's method stops at a gain below that of a step of one standard deviation."""
    sweeps: int = 6
    """Of the communities in a step. With 53 on 986 vertices, they cost ⅔ of a general scan."""
    most_swept: int = 5000
    """The most vertices for which they are swept. A sweep's time grows with N²."""


TUNING = Tuning()


class Target(NamedTuple):
    graph: Graph
    index: Ints  # type: ignore[assignment]  # It hides the method of tuples.
    """(Q+1)×(Q+1): the element of θ that each entry of W equals, or −1 where it is 0."""
    prior_mean: Floats
    a: float
    b: float
    log_prior_size: Floats
    """N+1: the log prior of one column of Z with that many ones, α integrated out."""
    complementable: Bools
    block_size: int
    """How many of a vertex's memberships are drawn jointly."""
    max_patterns: int
    """No vertex moves to a new pattern while so many are occupied."""
    fixed: Ints
    """N codes: the memberships that are known, and never move."""
    given: Ints
    """N codes: those of them that are 1."""
    log_prior_given: float
    """log p(the given memberships), by which p(Z) is divided."""
    attributes: Ints
    """The levels of each attribute in `Specification.levels`, as a code."""
    levels: int
    """All of them, as a code."""
    needs_level: int
    """Those of the attributes without a baseline, as a code."""
    level_log_odds: Floats
    """Q: what a member adds to the log prior of a level, in place of `log_prior_size`."""
    leapfrog_steps: int
    step_size: float
    n_communities: int
    """The leading classes that `run_chain` sweeps as communities. It is 0 if it scans them all."""


def make_target(network: Network, spec: Specification, max_patterns: int | None = None) -> Target:
    n = network.n_vertices
    given = spec.given(network)
    is_free = np.isnan(given)
    bits = 1 << np.arange(spec.n_columns)
    levels = spec.level_columns
    attributes = [bits[choice.columns].sum() for choice in levels.choices]
    leapfrog_steps = np.clip(round(spec.n_parameters**0.5 / 2), *TUNING.leapfrog_steps)
    return Target(
        graph=graph_of(network, spec),
        index=np.ascontiguousarray(spec.index),
        prior_mean=np.ascontiguousarray(spec.prior_mean),
        a=spec.prior.a,
        b=spec.prior.b,
        log_prior_size=spec.prior.log_members(np.arange(n + 1), n),
        complementable=spec.complementable,
        block_size=_block_size(int(is_free.any(axis=0).sum())),
        max_patterns=min(1 << spec.n_columns, n, max_patterns or n, MOST_SLOTS),
        fixed=~is_free @ bits,
        given=(given == 1) @ bits,
        log_prior_given=spec.log_prior_given(network),
        attributes=np.array(attributes, dtype=np.int64),
        levels=int(levels.is_level @ bits),
        needs_level=int(levels.needs_level @ bits),
        level_log_odds=levels.log_odds,
        leapfrog_steps=int(leapfrog_steps),
        step_size=min(TUNING.longest_step, TUNING.step_size / spec.n_parameters**0.25),
        n_communities=spec.n_classes if _is_swept(network, spec) else 0,
    )


def _block_size(n_free_classes: int) -> int:
    if n_free_classes > TUNING.whole_pattern:
        return TUNING.block_size
    return max(n_free_classes, 1)


def _is_swept(network: Network, spec: Specification) -> bool:
    """Few classes are better drawn all at once, by the general scan."""
    if spec.structure_name != "communities":
        return False
    return spec.n_classes > TUNING.whole_pattern and network.n_vertices <= TUNING.most_swept


def step_cost(target: Target, n_patterns: int) -> float:
    """The microseconds of one step on an idle core, while so many patterns are occupied.

    Effort is shared out by this formula, and never by the clock, so that a seed gives one result.
    Its coefficients, in nanoseconds, were fitted to timings. `benchmarks/step_cost.py` checks them.
    """
    graph = target.graph
    q = len(target.complementable)
    k = min(n_patterns, target.max_patterns)
    n_scanned = q - target.n_communities
    n_blocks = max(math.ceil(n_scanned / target.block_size), 1)
    choices = max(2 ** (n_scanned / n_blocks), LANES)
    n_corrections = len(graph.counts) + len(graph.missing.other)
    vertices = graph.n_vertices * (63 + 1.5 * choices)
    links = 1.5 * len(graph.edges.other)
    corrections = 0.55 * n_corrections * choices
    scan = n_blocks * (vertices + links + corrections)
    if target.n_communities:
        by_vertex = 45 * target.n_communities + 5 * graph.sides * graph.n_vertices
        scan += TUNING.sweeps * graph.n_vertices * by_vertex
    between_patterns = k**2 * (8.4 + 0.12 * graph.sides * (q + 1) ** 2)
    weights = 5 * len(target.prior_mean) ** 2 + 13 * (q + 1) ** 3
    return (4200 + scan + between_patterns + weights) / 1000


@inlined
def squared_offset(target: Target, theta: Floats) -> float:
    """‖θ − θ₀‖²."""
    total = 0.0
    for d in range(len(theta)):
        total += (theta[d] - target.prior_mean[d]) ** 2
    return total


@compiled
def class_sizes(codes: Ints, n_classes: int) -> Ints:
    sizes = np.zeros(n_classes, np.int64)
    for q in range(n_classes):
        for i in range(len(codes)):
            sizes[q] += codes[i] >> q & 1
    return sizes


@inlined
def admitted(target: Target, i: int, code: int) -> int:
    """The code, with the given memberships of vertex i and one level of each attribute.

    Of several levels the first is kept. The first is also taken if there is none, and no baseline.
    """
    code = (code & ~target.fixed[i]) | target.given[i]
    for attribute in target.attributes:
        if not target.fixed[i] & attribute:
            levels = code & attribute
            if not levels:
                levels = attribute & target.needs_level
            first_level = levels & -levels
            code = (code & ~attribute) | first_level
    return code


@compiled
def admit(target: Target, codes: Ints) -> None:
    """Make every code one that the model allows."""
    for i in range(len(codes)):
        codes[i] = admitted(target, i, codes[i])
