"""The search: what it finds against planted structure."""

import tracemalloc

import numpy as np
import pytest
from support import planted, shared_file

import osbm
from osbm.metrics import overlapping_nmi
from osbm.model import Specification, patterns, simulate
from osbm.studies.designs import Design
from osbm.studies.selection import CANDIDATES, task_seeds


def weights(kind, directed):
    W = np.zeros((5, 5))
    if kind == "disassortative":
        W[range(4), range(4)] = -3.5
    elif kind == "bipartite":
        W[0, 1], W[2, 3], W[4, 4] = 3.5, 3.5, -3.5
    else:
        W[[1, 2, 3], [1, 2, 3]], W[0, 4], W[4, 4] = 3, 3, -4
    return W if directed else np.where(W != 0, W, W.T)


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("kind", ["disassortative", "bipartite", "hubs"])
def test_other_structures_than_communities_are_found(kind, directed):
    alpha = [0.1 if kind == "hubs" else 0.25, 0.25, 0.25, 0.25]
    network, Z = simulate(100, alpha, weights(kind, directed), directed=directed, seed=11)
    assert osbm.fit(network, 4, seed=0).il_osbm > osbm.fit(network, 4, init=Z).il_osbm - 1


def test_the_search_beats_kmeans_on_a_hard_network():
    network, Z = planted(100, 6, seed=4, within=3.5)
    found = osbm.fit(network, 6, seed=0)
    assert found.il_osbm > osbm.fit(network, 6, init=Z).il_osbm - 1
    assert found.il_osbm > osbm.fit(network, 6, init="kmeans", seed=0).il_osbm


@pytest.mark.parametrize(("within", "replicate"), [(6.0, 20), (4.0, 46)])
def test_two_classes_first_found_as_three_come_down_to_two(within, replicate):
    design = Design(100, 2, within)
    network_seed, seed = task_seeds(1221, design, replicate)
    network, Z = design.draw(network_seed)
    with pytest.warns(osbm.OsbmWarning, match="edge of the range"):
        best = osbm.select(network, CANDIDATES, seed=seed).best
    assert best.n_classes == 2
    assert overlapping_nmi(Z, best.memberships) > 0.99


@pytest.mark.parametrize("directed", [True, False])
def test_communities_of_half_the_vertices_come_out_by_their_members(directed):
    network, Z = planted(200, 2, seed=7, directed=directed)
    assert overlapping_nmi(Z, osbm.fit(network, 2, seed=0).memberships) > 0.99


@pytest.mark.parametrize("prior", [osbm.Prior(), osbm.Prior(eta=8, zeta=2)])
def test_communities_of_most_vertices_keep_their_bound(prior):
    network, Z = simulate(100, [0.8, 0.7], np.diag([4.0, 4, -4]), seed=0)
    found, given = (osbm.fit(network, 2, init, prior=prior, seed=0) for init in ("search", Z))
    assert found.il_osbm > given.il_osbm - 1


def test_a_mask_gets_its_classes_in_the_right_places():
    W = np.diag([0.0, 4, 4, -4])
    W[0, 3] = 3
    network, Z = simulate(80, [0.2, 0.3, 0.3], W, seed=3)
    fit = osbm.fit(network, 3, structure=W != 0, seed=0)
    assert (fit.memberships[:, 0] == Z[:, 0]).mean() > 0.97
    assert (fit.W_mean[W == 0] == 0).all()


def test_rare_patterns_join_the_nearest_frequent_one():
    frequent = np.repeat(np.arange(patterns.MAX_PATTERNS), 2)
    kept, group, sizes = patterns.group_by_pattern(np.append(frequent, (1 << 20) | 5))
    assert len(kept) == patterns.MAX_PATTERNS
    assert (kept[group[-1]], sizes[group[-1]]) == (5, 3)


def test_a_large_network_needs_no_square_array():
    n = 6000
    osbm.fit(planted(30, 2, seed=0).network, 2, tied=True, n_init=1, seed=0)  # compiles
    tracemalloc.start()
    network, Z = planted(n, 3, seed=1, directed=False, baseline=-10.5)
    fit = osbm.fit(network, 3, seed=0)
    fit.intervals(method="corrected")
    agreement = overlapping_nmi(Z, fit.memberships)
    osbm.metrics.omega_index(Z, fit.memberships)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.tied
    assert agreement > 0.9
    assert peak < 4 * n * n  # bytes: less than one N×N array of 32-bit numbers


@pytest.mark.slow
@pytest.mark.parametrize("n_classes", [15, 30])
def test_many_classes(n_classes):
    W = np.diag([6.0] * n_classes + [-5.5])
    network, Z = simulate(400, [1 / n_classes] * n_classes, W, seed=1)
    fit = osbm.fit(network, n_classes, seed=0)
    assert fit.spec == Specification(n_classes)
    assert fit.il_osbm > osbm.fit(network, n_classes, init=Z).il_osbm - 1


@pytest.mark.slow
def test_the_french_blogs_as_the_paper_read_them():
    fit = osbm.fit(shared_file("french_blogs/adjacency.csv"), 12, directed=True, seed=0)
    assert fit.il_osbm >= -5850
