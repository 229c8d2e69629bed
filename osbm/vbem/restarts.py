"""One restart of each kind: its starts, and VBEM from them."""

from collections.abc import Callable, Sequence

import numpy as np

from osbm.arrays import Bools
from osbm.model import Specification, complement_matrix
from osbm.network import Network
from osbm.vbem.engine import Run, Settings, run
from osbm.vbem.factors import Gaussian
from osbm.vbem.kmeans import kmeans_labels
from osbm.vbem.search import search
from osbm.vbem.search.candidate import Candidate, reversible

WITHIN_REACH = 3.0
"""VBEM also finishes the runners-up of the search that are within this many nats of its best."""


def _effort(network: Network, settings: Settings, n_models: int) -> float:
    """Undirected networks get more: their steps cost less, and their optima lie closer."""
    return max(1, settings.effort / n_models) * (1 if network.directed else 3)


def from_search(
    network: Network,
    specs: Sequence[Specification],
    settings: Settings,
    seed: Sequence[int],
    report: Callable[[float], None],
) -> list[list[Run]]:
    """For each of `specs`, the runs from the finalists of one search."""
    rungs = search(
        network,
        specs,
        seed,
        _effort(network, settings, len(specs)),
        report=lambda share: report(0.8 * share),
    )
    runs = []
    for spec in specs:
        finalists = rungs[spec.n_classes].finalists(0 if settings.tied else WITHIN_REACH)
        runs.append([_finish(network, candidate, settings) for candidate in finalists])
        report(0.8 + 0.2 * len(runs) / len(specs))
    return runs


def _finish(network: Network, candidate: Candidate, settings: Settings) -> Run:
    spec, flipped = candidate.spec, _inside_out(network, candidate)
    T, Z = complement_matrix(flipped), candidate.Z ^ flipped
    # Classes that the model does not tell apart go from the largest to the smallest.
    order, kinds = np.empty(spec.n_classes, dtype=int), spec.class_kinds
    order[np.argsort(kinds, kind="stable")] = np.lexsort((-Z.sum(axis=0), kinds))
    T = T[:, np.append(order, spec.n_classes)]
    theta = spec.to_theta(T.T @ candidate.W @ T)
    guess = Gaussian(theta, np.zeros((len(theta),) * 2))
    return run(network, spec, Z[:, order].astype(float), settings, guess=guess)


def _inside_out(network: Network, candidate: Candidate) -> Bools:
    """Large communities that came out as their smaller, sparser complement."""
    spec, X, W = candidate.spec, network.adjacency, candidate.W
    degree, share = X.sum(axis=0) + X.sum(axis=1), candidate.members / network.n_vertices
    sparser = (degree - degree.mean()) @ candidate.Z < 0
    T = complement_matrix(np.eye(spec.n_classes))
    likelier = (spec.to_theta(T.mT @ W @ T) ** 2).sum(axis=1) < (spec.to_theta(W) ** 2).sum()
    large = (share > np.where(likelier, 0.15, 0.35)) & (share < 0.65)
    return reversible(spec) & (W.diagonal()[:-1] > 1) & sparser & large


def from_kmeans(
    network: Network, spec: Specification, settings: Settings, seed: Sequence[int]
) -> Run:
    """The paper's restart. Tied ξ cannot follow τ far, so there W is fitted to the start first."""
    labels = kmeans_labels(network, spec.n_classes, seed)
    return run(network, spec, np.eye(spec.n_classes)[labels], settings, settle=settings.tied)
