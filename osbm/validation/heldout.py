"""Prediction of pairs that neither engine has seen."""

import numpy as np
import pandas as pd
from scipy import special, stats

from osbm.arrays import Floats, Ints
from osbm.mcmc.draws import Draws
from osbm.model import pair_logits
from osbm.network import Network

COLUMNS = ["pairs", "edges", "log_score", "log_score_error", "auc"]


def choose_pairs(network: Network, share: float, rng: np.random.Generator) -> Ints:
    """A random share of the observed pairs, edges or not."""
    pairs = np.argwhere(network.observed())
    return pairs[rng.choice(len(pairs), round(share * len(pairs)), replace=False)]


def mean_probability(draws: Draws, pairs: Ints) -> Floats:
    """The posterior mean of each pair's edge probability."""
    each = (special.expit(pair_logits(Z, W, pairs)) for Z, W in zip(draws.Z, draws.W, strict=True))
    return sum(each, np.zeros(len(pairs))) / len(draws.W)


def scores(network: Network, pairs: Ints, predictions: dict[str, Floats]) -> pd.DataFrame:
    """The mean log probability of what was hidden, and the area under the ROC curve.

    The row "density" predicts the density of the remaining pairs everywhere.
    """
    truth = network.adjacency[pairs[:, 0], pairs[:, 1]] > 0
    n_edges, n_others = int(truth.sum()), int((~truth).sum())
    density = (network.n_edges - n_edges + 0.5) / (network.n_pairs - len(pairs) + 1)
    rows = {}
    for engine, p in {**predictions, "density": np.full(len(pairs), density)}.items():
        each = np.log(np.maximum(np.where(truth, p, 1 - p), 1e-300))
        wins = stats.rankdata(p)[truth].sum() - n_edges * (n_edges + 1) / 2
        auc = wins / (n_edges * n_others) if n_edges and n_others else np.nan
        rows[engine] = len(pairs), n_edges, each.mean(), each.std() / np.sqrt(len(each)), auc
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS).rename_axis("engine")
