"""Given Z, the likelihood is a logistic regression on the counts between membership patterns."""

from typing import NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.compiled import compiled, vectorised
from osbm.model.graph import count_between
from osbm.moves.softplus import softplus_terms
from osbm.moves.target import Target, to_matrix


class Counts(NamedTuple):
    """All that log p(X, Z | θ) needs. K is the number of occupied patterns."""

    rows: Floats
    """K×(Q+1): the patterns as Z̃."""
    pairs: Floats
    """K×K: observed pairs. An undirected pair gives one half to each direction."""
    edges: Floats
    """K×K: the edges among them, counted alike."""
    log_prior: float
    """log p(Z)."""


@compiled
def group_codes(codes: Ints, most: int) -> tuple[Ints, Ints, Ints, int]:
    """The distinct codes, each vertex's place among them, their counts, and how many they are.

    `most` bounds their number, and is the length of the first and the third array.
    """
    size = 2
    while size < 2 * most:
        size *= 2
    table = np.zeros(size, dtype=np.int32)  # An open-addressed hash table of places, plus one.
    patterns, sizes = np.zeros(most, dtype=np.int64), np.zeros(most, dtype=np.int64)
    group, used = np.empty(len(codes), dtype=np.int32), 0
    for i in range(len(codes)):
        at = (codes[i] * 0x1E3779B97F4A7C15 >> 38) & (size - 1)
        while table[at] and patterns[table[at] - 1] != codes[i]:
            at = (at + 1) & (size - 1)
        if not table[at]:
            if used == most:
                raise ValueError("There are more patterns than the target has room for.")
            patterns[used] = codes[i]
            used += 1
            table[at] = used
        group[i] = table[at] - 1
        sizes[group[i]] += 1
    return patterns, group, sizes, used


@compiled
def count(target: Target, codes: Ints) -> Counts:
    graph, n_classes = target.graph, len(target.complementable)
    patterns, group, sizes, used = group_codes(codes, target.max_patterns)
    rows, log_prior = np.ones((used, n_classes + 1)), 0.0
    for q in range(n_classes):
        members = 0
        for g in range(used):
            rows[g, q] = patterns[g] >> q & 1
            members += sizes[g] * (patterns[g] >> q & 1)
        log_prior += target.log_prior_size[members]
    edges = count_between(graph.edges, group, used)
    pairs = count_between(graph.missing, group, used)
    weight = graph.sides / 2
    for g in range(used):
        for h in range(used):
            pairs[g, h] = weight * (sizes[g] * (sizes[h] - (g == h)) - pairs[g, h])
            edges[g, h] *= weight
    return Counts(rows, pairs, edges, log_prior)


@vectorised
def log_likelihood(index: Ints, counts: Counts, theta: Floats) -> tuple[float, Floats, Floats]:
    """log p(X | Z, θ), its gradient, and the variance of each block's number of edges."""
    rows, pairs, edges = counts.rows, counts.pairs.ravel(), counts.edges.ravel()
    blocks = np.dot(np.dot(rows, to_matrix(index, theta)), rows.T)
    value, variance = 0.0, np.empty(blocks.shape)
    flat, flat_variance = blocks.ravel(), variance.ravel()
    for k in range(len(flat)):  # Each logit gives way to its block's residual.
        softplus, slope, curvature = softplus_terms(flat[k])
        value += edges[k] * flat[k] - pairs[k] * softplus
        flat[k], flat_variance[k] = edges[k] - pairs[k] * slope, pairs[k] * curvature
    by_entry, gradient = np.dot(np.dot(rows.T, blocks), rows), np.zeros(len(theta))
    for q in range(len(index)):
        for r in range(len(index)):
            if index[q, r] >= 0:
                gradient[index[q, r]] += by_entry[q, r]
    return value, gradient, variance


@compiled
def information(index: Ints, rows: Floats, variance: Floats, size: int) -> Floats:
    """Σ v xxᵀ over the blocks, where x is the gradient in θ of a block's logit and v its variance.

    The sum is taken over the distinct products of two memberships, which are half as many.
    """
    side = len(index)
    product = np.empty((side, side), dtype=np.int64)
    features, f = np.empty((len(rows), side * (side + 1) // 2)), 0
    for q in range(side):
        for s in range(q + 1):
            product[q, s] = product[s, q] = f
            for g in range(len(rows)):
                features[g, f] = rows[g, q] * rows[g, s]
            f += 1
    moments = np.dot(np.dot(features.T, variance), features)
    matrix = np.zeros((size, size))
    for q in range(side):
        for r in range(side):
            for s in range(side if index[q, r] >= 0 else 0):
                for t in range(side):
                    if index[s, t] >= 0:
                        matrix[index[q, r], index[s, t]] += moments[product[q, s], product[r, t]]
    return matrix
