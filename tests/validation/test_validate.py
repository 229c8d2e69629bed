"""`validate` from end to end, and its checks of the fit to the data."""

import networkx as nx
import numpy as np
import pytest
from osbm.validation.checking import check_selection
from osbm.validation.engines import variational_draws
from sklearn.metrics import log_loss, roc_auc_score
from support import CASES, planted, reference

import osbm
from osbm.validation import heldout, predictive
from osbm.validation.result import Options


def test_the_sparse_reference_case(validation):
    verdict, row = validation.verdict, validation.intervals.loc["W*"]
    assert (verdict.intervals, verdict.corrected_intervals) == ("too narrow", "adequate")
    assert (row["variational_status"], row["corrected_status"]) == ("too narrow", "adequate")
    assert row["variational_sd_ratio"] == pytest.approx(0.36, abs=0.03)
    assert (validation.selection.best.n_classes, verdict.n_classes) == (3, "confirmed")
    assert not validation.memberships["differs"].any()


def test_the_evidence_is_sampled_near_the_choice_and_its_gap_is_explained(validation):
    table = validation.evidence
    assert list(table["log_evidence"].dropna().index) == [2, 3, 4]
    for q, known in CASES["sparse"]["log_evidence"].items():
        assert table.loc[int(q), "log_evidence"] == pytest.approx(known["value"], abs=0.3)
    # Z is certain here, so labellings and the logistic bound are all that IL_osbm lacks.
    assert table.loc[3, "gap"] > 8
    assert abs(table.loc[3, "gap_rest"]) < 0.5
    assert validation.classes_in_use.loc[3, "pooled"] > 0.9


def test_a_true_model_passes_its_checks_and_predicts(validation):
    assert validation.predictive_checks["p_value"].between(0.005, 0.995).all()
    scores = validation.held_out
    assert (
        scores.loc[["vbem", "mcmc"], "log_score"] > scores.loc["density", "log_score"] + 0.15
    ).all()
    assert scores.loc["density", "auc"] == 0.5


def test_real_chains_contradict_a_fit_that_misses_a_class():
    network, Z, _ = reference("sparse")
    starts = {q: np.pad(Z[:, :2], [(0, 0), (0, q - 2)]) for q in (3, 4)}
    fits = {(q, "full"): osbm.fit(network, q, init=start) for q, start in starts.items()}
    selection = osbm.Selection(fits, "il_osbm")
    options = Options(0.95, 4, 500, 500, 0.0, 0)
    verdict = check_selection(selection, [4], options, osbm.Thresholds(), 1, False)["verdict"]
    assert verdict.n_classes == "contradicted"
    assert verdict.intervals != "adequate"


def test_short_chains_are_inconclusive():
    result = osbm.validate(reference("sparse")[0], [3], draws=10, warmup=10, holdout=0, seed=0)
    assert {word for _, word, _ in result.verdict.answers()} == {"inconclusive"}
    assert set(result.intervals["variational_status"]) == {"inconclusive"}
    assert result.held_out.empty
    assert "Held-out" not in repr(result)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mcmc_classes": 9}, "among n_classes"),
        ({"holdout": 1}, "holdout"),
        ({"level": 95}, "level"),
        ({"draws": 10**9}, "fewer draws"),
        ({"n_classes": 30}, "For MCMC, the number of classes"),
        ({"thresholds": {"shift": 1}}, "osbm.Thresholds"),
    ],
)
def test_bad_arguments_fail_before_the_fit(arguments, cause):
    with pytest.raises(osbm.InputError, match=cause):
        osbm.validate(1 - np.eye(5), **arguments)


def test_statistics_are_those_of_networkx():
    graph = nx.gnp_random_graph(40, 0.15, seed=0, directed=True)
    found = predictive.statistics(osbm.read_network(graph))
    assert found["density"] == pytest.approx(nx.density(graph))
    assert found["reciprocity"] == pytest.approx(nx.reciprocity(graph))
    assert found["triangles"] == sum(nx.triangles(graph.to_undirected()).values()) / 3
    assert found["largest in-degree"] == max(degree for _, degree in graph.in_degree)


def test_the_checks_notice_edges_that_were_counted_twice():
    network, Z = planted(60, 2, seed=0, directed=False)
    fit, rng = osbm.fit(network, 2, init=Z, directed=True), np.random.default_rng(0)
    draws = {"vbem": variational_draws(fit, 50, rng)}
    p = predictive.predictive_checks(fit.network, draws, 0.95, rng).loc["vbem", "p_value"]
    assert p["reciprocity"] == 0
    assert 0.05 < p["density"] < 0.95


def test_held_out_scores_are_those_of_scikit_learn():
    network, rng = planted(40, 2, seed=0).network, np.random.default_rng(0)
    pairs = heldout.choose_pairs(network, 0.2, rng)
    truth, p = network.to_dense()[*pairs.T], rng.uniform(0.1, 0.9, len(pairs)).round(1)
    row = heldout.scores(network, pairs, {"guess": p}).loc["guess"]
    assert row["auc"] == pytest.approx(roc_auc_score(truth, p))
    assert row["log_score"] == pytest.approx(-log_loss(truth, p))
    assert network.hide(pairs).n_missing == len(pairs) == 312
