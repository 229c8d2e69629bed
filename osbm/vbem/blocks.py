"""Sums over pairs of vertices, weighted by n, without visiting the pairs.

Vertices are put in groups that share ξ. One vertex a group is the paper's Algorithm 1. A block is
the pairs from one group to another. Within it n is the dispersion r, plus a sparse excess: −r for
a loop or a missing pair, and x for a count. No group spans two modes, so the pairs within a mode
fill whole blocks, and those are skipped.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from osbm.model import Specification
from osbm.model.graph import Graph, Links, graph_of, links_of, sums_between
from osbm.moves.lanes import LANES, inlined, prefetch
from osbm.network import Network
from osbm.runtime.arrays import Bools, Floats, Ints
from osbm.runtime.compiled import vectorised

_PAIRS_AHEAD = 16
"""Fetching features so early more than halves the time of a sum on a million vertices."""


class Data(NamedTuple):
    """What is observed, whatever the groups."""

    graph: Graph
    excess: sparse.coo_array
    """n − r."""
    linear: sparse.csr_array
    """x − (n − r)/2: the sparse part of x − n/2."""
    linear_links: tuple[Links, Floats]
    fixed: Bools
    """N×Q: the memberships that are given."""
    constant: float
    """The likelihood's constant, less the log prior of the given memberships."""


class Blocks(NamedTuple):
    data: Data
    label: Ints
    """The group of each vertex."""
    members: sparse.csr_array
    """G×N indicator."""
    trials: Floats
    """G×G: the sum of n over the ordered pairs of each block."""
    excess: tuple[Links, Floats]
    """`Data.excess`, but for the blocks that have no observed pair."""


def data_of(network: Network, spec: Specification) -> Data:
    family = spec.family
    graph = graph_of(network, spec)
    X = family.values(network)
    r = family.dispersion
    on_edges = sparse.csr_array((family.trials(X.data) - r, X.indices, X.indptr), X.shape)
    loops = sparse.eye_array(X.shape[0], format="csr")
    if network.two_mode:
        loops = 0 * loops  # They lie within a mode, whose blocks are skipped.
    excess = on_edges - r * (network.missing + loops)
    linear = X - excess / 2
    fixed = ~np.isnan(spec.given(network))
    constant = graph.constant - spec.log_prior_given(network)
    return Data(graph, excess.tocoo(), linear, links_of(linear, spec.directed), fixed, constant)


def make_blocks(data: Data, label: Ints) -> Blocks:
    size = len(label)
    i, j = data.excess.coords
    members = sparse.csr_array((np.ones(size), (label, np.arange(size))))
    _, trials = sums_between(data.graph, label, members.shape[0])
    is_observed = trials[label[i], label[j]] > 0
    excess = sparse.csr_array(
        (data.excess.data[is_observed], (i[is_observed], j[is_observed])), (size, size)
    )
    is_directed = data.graph.sides == 2
    return Blocks(data, label, members, trials, links_of(excess, is_directed))


def block_sums(blocks: Blocks, features: Floats, totals: Floats, form: Floats) -> Floats:
    """G×G: Σ n fᵢᵀ M fⱼ over the pairs of each block. `totals` sums f by group."""
    sums = totals @ (blocks.data.graph.dispersion * form) @ totals.T
    links, values = blocks.excess
    if len(values):
        _add_excess(sums, links, values, blocks.label, features @ form, features)
    return sums


@vectorised
def _add_excess(
    sums: Floats, links: Links, values: Floats, label: Ints, left: Floats, right: Floats
) -> None:
    """Add (n − r) leftᵢ · rightⱼ to the sum of its block, for each listed pair."""
    for i in range(len(label)):
        for k in range(links.start[0, i], links.start[0, i + 1]):
            _look_ahead(links, k, label, right)
            j = links.other[k]
            product = 0.0
            for p in range(left.shape[1]):
                product += left[i, p] * right[j, p]
            sums[label[i], label[j]] += values[k] * product


def weighted_sum(blocks: Blocks, features: Floats, totals: Floats, weights: Floats) -> Floats:
    """P×P: Σ n c fᵢfⱼᵀ over the pairs, for a weight c in each block (0 in empty blocks)."""
    total = blocks.data.graph.dispersion * (totals.T @ weights @ totals)
    links, values = blocks.excess
    if len(values):
        total += features.T @ _sum_excess(links, values, blocks.label, weights, features)
    return total


@vectorised
def _sum_excess(
    links: Links, values: Floats, label: Ints, weights: Floats, features: Floats
) -> Floats:
    """Row i is Σⱼ (n − r) c fⱼ over the listed pairs that i sends."""
    sums = np.zeros(features.shape)
    for i in range(len(label)):
        for k in range(links.start[0, i], links.start[0, i + 1]):
            _look_ahead(links, k, label, features)
            j = links.other[k]
            weight = values[k] * weights[label[i], label[j]]
            for p in range(features.shape[1]):
                sums[i, p] += weight * features[j, p]
    return sums


@inlined
def _look_ahead(links: Links, k: int, label: Ints, features: Floats) -> None:
    """The features of a large network outgrow the cache, and each pair would wait for memory."""
    j = links.other[min(k + _PAIRS_AHEAD, len(links.other) - 1)]
    prefetch(label, j)
    for p in range(0, features.shape[1] + LANES - 1, LANES):
        prefetch(features, (j, p))


def excess_matrix(blocks: Blocks, side: int) -> sparse.csr_array:
    """`Blocks.excess` as a new matrix, whose rows are the senders on side 0."""
    links, values = blocks.excess
    size = len(blocks.label)
    starts = links.start[side]
    entries = slice(starts[0], starts[-1])
    compressed = values[entries].copy(), links.other[entries], starts - starts[0]
    return sparse.csr_array(compressed, (size, size))
