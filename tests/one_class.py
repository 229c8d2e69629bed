"""The exact posterior of one class on up to about 20 vertices: a sum over Z, and a grid over θ."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

_STEPS = np.linspace(-6.5, 6.5, 105)
_NODES, _WIDTHS = np.sinh(_STEPS), np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])


class Exact(NamedTuple):
    log_evidence: float
    probabilities: np.ndarray
    """Of each Z, read as a binary number with vertex i at bit i."""


def _inside(matrix):
    """For every set of vertices, the sum of `matrix` over its ordered pairs."""
    sums, both = np.zeros(1, dtype=np.int64), (matrix + matrix.T).astype(np.int64)
    for i in range(len(matrix)):
        links = np.zeros(1, dtype=np.int64)
        for j in range(i):
            links = np.concatenate([links, links + both[i, j]])
        sums = np.concatenate([sums, sums + links])
    return sums


def _by_kind(matrix, diagonal):
    """Sums over the pairs inside the class, across its edge, and outside it."""
    inside, total = _inside(matrix), int(matrix.sum())
    outside = total - inside if diagonal else inside[::-1]
    return inside, total - inside - outside, outside


def exact_posterior(network, structure):
    """For the default prior, and "diagonal" or, on an undirected network, "full"."""
    n, diagonal = network.n_vertices, structure == "diagonal"
    observed = network.observed().astype(int)
    edges = observed * network.adjacency.toarray().astype(int)
    sizes = np.bitwise_count(np.arange(2**n))
    counts = np.array([*_by_kind(edges, diagonal), *_by_kind(observed, diagonal), sizes])
    keys = np.ravel_multi_index(counts, counts.max(axis=1) + 1)
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    hits, pairs, size = counts[:3, first, None], counts[3:6, first, None], counts[6, first]

    # The logits of the three kinds of pair are a linear map of θ that keeps volume.
    inner, across, outer = np.meshgrid(_NODES, [0.0] if diagonal else _NODES, _NODES, indexing="ij")
    full = [inner - 2 * across + outer, across - outer, outer]
    theta = np.stack([inner - outer, outer] if diagonal else full, axis=-1)
    prior = stats.multivariate_t(np.zeros(theta.shape[-1]), df=2).pdf(theta).reshape(inner.shape)
    terms = _WIDTHS * np.exp(hits * _NODES - pairs * np.logaddexp(0, _NODES))
    middle = np.ones((len(size), 1)) if diagonal else terms[1]
    partly = (terms[0] @ prior.reshape(len(_NODES), -1)).reshape(len(size), -1, len(_NODES))
    likelihood = np.einsum("kbc,kb,kc->k", partly, middle, terms[2])
    joint = (likelihood * special.beta(size + 0.5, n - size + 0.5) / np.pi)[place]
    return Exact(np.log(joint.sum()), joint / joint.sum())
