"""`osbm.communities` at its defaults, on random, planted and labelled networks.

python benchmarks/finding_communities.py DATA STUDY [--seeds 101 102 103] [--repeats 20]

DATA holds formats/polbooks.gml, french_blogs/adjacency.csv and parties.csv, SNAP's facebook/414
and 698, and large/email-eu-core.gml. Labels only score the answers, and never reach a fit.
"""

import argparse
import resource
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from common import as_matrix, timed
from communities import ego
from scipy import special

import osbm
from osbm.community.matching import jaccard_between, match_communities
from osbm.community.reading import LISTED, MOST_DISAGREEMENT
from osbm.metrics import overlapping_nmi

BINS = np.linspace(0, 1, 6)
WEIGHTS = (2.0, 2.25, 2.5, 3.5)
ALIKE = 0.7
"""The Jaccard index from which two sets count as the same community."""


def find(network: object, seed: int) -> osbm.Communities:
    return osbm.communities(network, seed=seed, progress=False)


def draw_edges(probabilities: np.ndarray, rng: np.random.Generator) -> osbm.Network:
    edges = np.argwhere(np.triu(rng.random(probabilities.shape) < probabilities, 1))
    return osbm.Network.from_pairs(range(len(probabilities)), edges, directed=False)


def random_network(has_hubs: bool, rng: np.random.Generator) -> osbm.Network:
    """Chung and Lu's model, with equal expected degrees or a power law of exponent 2.5."""
    n, mean_degree = rng.integers(40, 200), rng.uniform(3, 12)
    activity = 1 + rng.pareto(1.5, n) if has_hubs else np.ones(n)
    activity *= mean_degree / activity.mean()
    return draw_edges(np.outer(activity, activity) / activity.sum(), rng)


def planted(weight: float, rng: np.random.Generator) -> tuple[osbm.Network, np.ndarray]:
    """Six overlapping communities among 150 vertices whose activities are log-normal."""
    Z = rng.random((150, 6)) < 0.15
    activity = rng.normal(0, 0.6, len(Z))
    logits = weight * (Z @ Z.T.astype(float)) + np.add.outer(activity, activity) - 4
    return draw_edges(special.expit(logits), rng), Z


def planted_modules(rng: np.random.Generator) -> tuple[osbm.Network, np.ndarray]:
    W = np.diag([3.5, 3.5, 3.5, -3.0])
    network, Z = osbm.simulate((60, 40), [0.3] * 3, W, seed=int(rng.integers(2**31)))
    return network, Z > 0


def study_random(given: argparse.Namespace) -> None:
    for seed in given.seeds:
        rng = np.random.default_rng(seed)
        for has_hubs in (False, True):
            counts = []
            for _ in range(given.repeats):
                counts.append(len(find(random_network(has_hubs, rng), seed).table))
            empty = counts.count(0)
            print(f"seed {seed}, hubs {has_hubs}: none in {empty} of {len(counts)}", flush=True)


def study_planted(given: argparse.Namespace) -> None:
    """A listed community is set against the planted one that is most like it."""
    counts, memberships = [], []
    for seed in given.seeds:
        rng = np.random.default_rng(seed)
        for _ in range(given.repeats):
            cases = {f"weight {weight}": planted(weight, rng) for weight in WEIGHTS}
            cases["two modes"] = planted_modules(rng)
            for name, (network, truth) in cases.items():
                found = find(network, seed)
                jaccard = jaccard_between(found.memberships.T > 0, truth.T)
                n_found = (jaccard.max(axis=0, initial=0) >= ALIKE).sum()
                counts.append((name, truth.shape[1], n_found, len(jaccard), found.provisional))
                if network.two_mode:
                    continue
                stated = found.probabilities.to_numpy().ravel()
                came_true = truth[:, jaccard.argmax(axis=1)].ravel()
                columns = {
                    "seed": seed,
                    "network": len(counts),
                    "stated": stated,
                    "true": came_true,
                }
                memberships.append(pd.DataFrame(columns))
    columns = ["case", "planted", "found", "listed", "provisional"]
    print(pd.DataFrame(counts, columns=columns).groupby("case").sum().to_string())
    table = pd.concat(memberships, ignore_index=True)
    for seed, rows in [*table.groupby("seed"), ("all", table)]:
        print(f"Seed {seed}:\n{calibration(rows).round(3).to_string()}")


def calibration(table: pd.DataFrame) -> pd.DataFrame:
    """The standard error is over networks, since the members of a community err together."""
    rows = {}
    bins = pd.cut(table["stated"], BINS, include_lowest=True)
    for interval, inside in table.groupby(bins, observed=True):
        excess = inside["stated"] - inside["true"]
        by_network = (excess - excess.mean()).groupby(inside["network"]).sum()
        error = np.sqrt((by_network**2).sum()) / len(inside)
        rows[interval] = inside["stated"].mean(), inside["true"].mean(), error, len(inside)
    return pd.DataFrame(rows.values(), list(rows), ["stated", "true", "std_error", "count"])


def with_labels(path: Path) -> tuple[osbm.Network, np.ndarray]:
    network = osbm.read_network(path)
    truth = pd.get_dummies(network.attributes["gt"]).to_numpy(int)
    return replace(network, attributes=None), truth


def labelled(data: Path) -> dict[str, tuple[osbm.Network, np.ndarray]]:
    blogs = osbm.read_network(data / "french_blogs/adjacency.csv")
    parties = pd.read_csv(data / "french_blogs/parties.csv").iloc[:, -1]
    return {
        "books": with_labels(data / "formats/polbooks.gml"),
        "blogs": (blogs, pd.get_dummies(parties).to_numpy(int)),
        "ego 414": ego(data, 414),
        "ego 698": ego(data, 698),
    }


def score(cases: dict[str, tuple[osbm.Network, np.ndarray]], seeds: list[int]) -> None:
    rows = []
    for seed in seeds:
        for name, (network, truth) in cases.items():
            found, seconds = timed(find, network, seed)
            graph = nx.from_scipy_sparse_array(network.adjacency)
            parts = as_matrix(range(len(truth)), nx.community.louvain_communities(graph, seed=seed))
            row = {"network": name, "seed": seed, "seconds": seconds, "listed": len(found.table)}
            row["nmi"] = 100 * overlapping_nmi(truth, found.memberships)
            row["louvain"] = 100 * overlapping_nmi(truth, parts)
            row["undisputed"] = (found.table["disagreement"] <= MOST_DISAGREEMENT).sum()
            rows.append(row | {"provisional": found.provisional})
    table = pd.DataFrame(rows)
    print(table.round(1).to_string(index=False))
    print(table.groupby("seed")[["nmi", "louvain"]].mean().round(1).to_string())


def study_labelled(given: argparse.Namespace) -> None:
    score(labelled(given.data), given.seeds)


def study_email(given: argparse.Namespace) -> None:
    score({"email": with_labels(given.data / "large/email-eu-core.gml")}, given.seeds)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def study_chains(given: argparse.Namespace) -> None:
    """How the stable sets of each chain appear in each other chain."""
    for name, (network, _) in labelled(given.data).items():
        relations: Counter[str] = Counter()
        for seed in given.seeds:
            for own, other in permutations(sets_by_chain(find(network, seed)), 2):
                relations.update(relation(k, own, other) for k in range(len(own)))
        print(f"{name}: {dict(sorted(relations.items()))}", flush=True)


def sets_by_chain(found: osbm.Communities) -> list[np.ndarray]:
    """For each chain, set × vertex."""
    spec, Z, theta = found._sample
    weights = np.diagonal(spec.to_matrix(theta), axis1=2, axis2=3)
    sets = []
    for chain in range(len(Z)):
        latent = slice(spec.n_classes)
        matches = match_communities(Z[chain, :, :, latent], weights[chain, :, latent])
        sets.append(matches.members.T[matches.stability >= LISTED])
    return sets


def relation(k: int, own: np.ndarray, other: np.ndarray) -> str:
    """Whether set k is in the other chain, or one split or merger away from being there."""

    def has_like(members: np.ndarray, sets: np.ndarray) -> bool:
        return jaccard_between(members[None], sets).max(initial=0) >= ALIKE

    if has_like(own[k], other):
        return "same"
    for first, second in combinations(other, 2):
        if has_like(first | second, own[k : k + 1]):
            return "split or merged"
    for partner in own:
        if not has_like(partner, other) and has_like(own[k] | partner, other):
            return "split or merged"
    return "otherwise different"


STUDIES = {
    "random": study_random,
    "planted": study_planted,
    "labelled": study_labelled,
    "chains": study_chains,
    "email": study_email,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the public networks")
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--repeats", type=int, default=20, help="networks of each kind, a seed")
    arguments = parser.parse_args()
    osbm.communities(nx.karate_club_graph(), effort=0.01, seed=0, progress=False)  # Compiles.
    STUDIES[arguments.study](arguments)
