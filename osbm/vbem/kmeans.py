"""The paper's starts: k-means on the vertices' links."""

import warnings

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from osbm.arrays import Ints
from osbm.network import Network


def kmeans_labels(network: Network, n_classes: int, count: int, seed: int) -> list[Ints]:
    """`count` partitions of the vertices, each from its own random centres."""
    from sklearn.cluster import KMeans  # slow to import, and the default search does without it
    from sklearn.exceptions import ConvergenceWarning

    X = network.adjacency
    rows = sparse.csr_matrix(sparse.hstack([X, X.T]) if network.directed else X, dtype=float)
    rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    n_clusters = min(n_classes, network.n_vertices)
    seeds = np.random.SeedSequence([seed, n_classes]).generate_state(count)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct rows than classes
        return [KMeans(n_clusters, n_init=1, random_state=int(s)).fit_predict(rows) for s in seeds]
