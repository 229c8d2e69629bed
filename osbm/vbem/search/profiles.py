"""All classes anew, from each vertex's logits towards the patterns of a fit.

Where degrees are high, a poor fit still sorts the vertices into nearly pure patterns, but gives
those the wrong codes, and no single vertex can move. The logits towards pure patterns are linear
in the true memberships, which are independent: so they are the profiles' independent components.
"""

import numpy as np
from scipy import sparse

from osbm.arrays import Bools, Floats
from osbm.network import Network
from osbm.vbem.search.candidate import Candidate
from osbm.vbem.search.residual import skewed_rotation, upper_cluster

MAX_TARGETS = 48


def recode(network: Network, parent: Candidate, n_classes: int, rng: np.random.Generator) -> Bools:
    profiles = _profiles(network, parent)
    axes = np.linalg.eigh(profiles.T @ profiles)[1][:, -n_classes - rng.integers(2) :]
    span = np.linalg.qr(profiles @ axes)[0]
    V = skewed_rotation(span, n_classes, rng)
    for _ in range(8):  # towards directions with two values, whatever their skew
        Z = np.column_stack([upper_cluster(v) for v in V.T])
        left, _, right = np.linalg.svd(span.T @ (Z - Z.mean(axis=0)), full_matrices=False)
        V = span @ (left @ right)
    return Z


def _profiles(network: Network, parent: Candidate) -> Floats:
    """Centred empirical logits towards the largest patterns, each weighted by its precision."""
    group, n = parent.counts.group, network.n_vertices
    targets = np.argsort(-parent.counts.sizes)[:MAX_TARGETS]
    members = sparse.csr_array((np.ones(n), group, np.arange(n + 1)))[:, targets]
    X, sizes = network.adjacency, parent.counts.sizes[targets]
    edges = np.hstack([(side @ members).toarray() for side in (X, X.T)[: 1 + network.directed]])
    edges, gaps = edges + 0.5, np.resize(sizes, edges.shape[1]) - edges + 0.5
    logits = np.log(edges / gaps)
    return (logits - logits.mean(axis=0)) / np.sqrt((1 / edges + 1 / gaps).mean(axis=0))
