"""graph-tool's side of prediction.py, which runs this file in the peer's own interpreter.

The degree-corrected SBM is fitted to the edges that remain. Its chain then runs on from the best
of `STARTS` fits, and the predictions are averaged over `PARTITIONS` of its partitions.
"""

import sys
import time

import graph_tool
import numpy as np
from graph_tool.inference import minimize_blockmodel_dl

STARTS, PARTITIONS, SWEEPS = 10, 100, 5


def rates(labels: np.ndarray, edges: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """θᵢ θⱼ ω_rs for the hidden pairs, which do not count towards the exposure of ω.

    θ is the degree plus one, and ω has half an edge added, so that no rate is zero.
    """
    n, blocks = len(labels), np.unique(labels, return_inverse=True)[1]
    members, theta = np.eye(blocks.max() + 1)[blocks], np.bincount(edges.ravel(), minlength=n) + 1.0
    adjacency, exposure = np.zeros((n, n)), np.triu(np.outer(theta, theta), 1)
    adjacency[edges.min(axis=1), edges.max(axis=1)] = 1
    exposure[pairs.min(axis=1), pairs.max(axis=1)] = 0
    counts, exposed = (members.T @ matrix @ members for matrix in (adjacency, exposure))
    counts, exposed = (m + m.T - np.diag(np.diag(m)) for m in (counts, exposed))
    omega = (counts + 0.5) / (exposed + 0.5 * exposure.sum() / len(edges))
    i, j = pairs.T
    return theta[i] * theta[j] * omega[blocks[i], blocks[j]]


if __name__ == "__main__":
    task, start = dict(np.load(sys.argv[1])), time.process_time()
    graph_tool.openmp_set_num_threads(1)
    graph_tool.seed_rng(int(task["seed"]))
    np.random.seed(int(task["seed"]))  # noqa: NPY002 (graph-tool draws from this generator too)
    graph = graph_tool.Graph(directed=False)
    graph.add_vertex(int(task["n"]))
    graph.add_edge_list(task["edges"])
    fits = [minimize_blockmodel_dl(graph, state_args={"deg_corr": True}) for _ in range(STARTS)]
    state, drawn = min(fits, key=lambda fit: fit.entropy()), []
    for _ in range(PARTITIONS):
        state.multiflip_mcmc_sweep(niter=SWEEPS)
        drawn.append(rates(state.get_blocks().a.copy(), task["edges"], task["pairs"]))
    # A rate is the mean of a Poisson count. Either way of making it a probability may score better.
    predictions = {
        "graph-tool, 1 - exp(-rate)": -np.expm1(-np.array(drawn)).mean(axis=0),
        "graph-tool, capped rate": np.minimum(drawn, 0.95).mean(axis=0),
    }
    np.savez(sys.argv[2], seconds=time.process_time() - start, **predictions)
