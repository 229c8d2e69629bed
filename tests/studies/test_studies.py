"""The arithmetic of the studies, and a small run of those that sample."""

import numpy as np
import pandas as pd
import pytest
from osbm.validation.engines import variational_draws
from support import planted

import osbm
from osbm.model.symmetry import match_classes
from osbm.studies import calibration, coverage, selection


def test_the_papers_table_and_designs():
    assert np.mean(list(selection.PAPER.values())) == pytest.approx(62.7, abs=0.05)
    assert len(selection.designs()) == 36
    np.testing.assert_allclose(
        selection.designs()[-1].alpha, [0.33, 0.23, 0.16, 0.11, 0.08, 0.05, 0.04], atol=0.006
    )


def test_the_study_reports_what_select_gives():
    design = selection.designs()[-1]
    row, seeds = selection._one_network(3, (design, 0)), selection.task_seeds(3, design, 0)
    network, Z = design.draw(seeds[0])
    best = osbm.select(network, selection.CANDIDATES, seed=seeds[1]).best
    assert (row["il_osbm"], row["distance"]) == (
        best.n_classes,
        osbm.metrics.distance(Z, best.memberships),
    )


def test_relabelled_factors_are_the_moments_of_relabelled_draws():
    network, Z = planted(40, 3, seed=0)
    fit = osbm.fit(network, 3, init=np.abs(Z[:, [2, 0, 1]] - [0, 1, 0]))
    naming = match_classes(fit.spec, fit.tau, Z)
    assert (list(naming.order), list(naming.complemented)) == ([1, 2, 0], [True, False, False])
    theta, alpha, _ = coverage.relabelled(fit.factors, naming)
    draws = variational_draws(fit, 10_000, np.random.default_rng(0))
    standard = (fit.spec.to_theta(naming.weights(draws.W)) - theta.mean) / theta.sd
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.04)  # 4 Monte Carlo errors
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=0.03)
    np.testing.assert_allclose(alpha.mean, naming.proportions(fit.factors.alpha.mean))


def test_a_small_coverage_study():
    results = coverage.run(2, seed=0, sizes=[100])
    ratios = coverage.coverage(results)["median_sd_ratio"]
    assert ratios["sparse", "variational", "W*", 100] < 0.5
    assert ratios["sparse", "corrected", "W*", 100] == pytest.approx(1, abs=0.1)
    assert coverage.band(100) == (0.97, 1)
    assert len(coverage.figures(results)["coverage"].axes) == 10
    assert "sparse design" in coverage.headline(results)


def test_ties_are_broken_at_random():
    rng = np.random.default_rng(0)
    assert {calibration.rank(1, np.array([0, 1, 1, 2]), rng) for _ in range(100)} == {1, 2, 3}


def test_the_band_holds_uniform_ranks_and_rejects_overconfident_ones():
    rng, n = np.random.default_rng(1), 200
    lower, upper = calibration.band(n)
    curves = [calibration.ecdf_counts(rng.integers(50, size=n)) / n for _ in range(2000)]
    inside = np.mean([((lower <= curve) & (curve <= upper)).all() for curve in curves])
    assert inside == pytest.approx(0.95, abs=0.02)  # 3 errors, of these draws and the band's
    ranks = [calibration.rank(rng.normal(), rng.normal(0, 0.5, 49), rng) for _ in range(n)]
    results = pd.DataFrame({"network": range(n), "engine": "vbem", "quantity": "x", "rank": ranks})
    assert not calibration.uniformity(results)["in_band"].any()


def test_a_small_calibration_study():
    results = calibration.run(3, seed=0, n_vertices=10)
    assert len(results) == 3 * 2 * 6
    assert results["rank"].between(0, calibration.N_DRAWS).all()
    assert len(calibration.figures(results)["calibration"].axes) == 6
    assert "3 networks" in calibration.headline(results)
