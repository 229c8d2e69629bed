"""Each verdict, on figures built to earn it."""

from dataclasses import replace

import numpy as np
import pytest
from osbm.validation.engines import variational_draws
from scipy import stats
from support import planted

import osbm
from osbm.mcmc.evidence.estimate import Evidence
from osbm.validation import classes
from osbm.validation.intervals import compare_intervals, compare_memberships
from osbm.validation.verdict import judge_classes, judge_intervals

NETWORK, Z = planted(40, 2, seed=0)
LIMITS = osbm.Thresholds()


@pytest.fixture(scope="module")
def fit():
    return osbm.fit(NETWORK, 2, init=Z)


def posterior(fit, scale=1.0, shift=0.0, count=4000):
    """Four chains from q itself, with W* stretched and moved by so many of its sds."""
    draws = variational_draws(fit, count, np.random.default_rng(0))
    mean, sd = fit.W_mean[-1, -1], fit.W_sd[-1, -1]
    standard = stats.zscore(draws.W[:, -1, -1])
    draws.W[:, -1, -1] = mean + sd * (scale * standard + shift)
    return draws._make(values.reshape(4, -1, *values.shape[1:]) for values in draws)


@pytest.mark.parametrize(
    ("scale", "shift", "word"),
    [
        (1, 0, "adequate"),
        (2, 0, "too narrow"),
        (0.5, 0, "too wide"),
        (1, 1, "shifted"),
        (1.26, 0, "inconclusive"),
    ],
)
def test_each_verdict_on_intervals(fit, scale, shift, word):
    table = compare_intervals(fit, posterior(fit, scale, shift), 0.95, LIMITS)
    assert judge_intervals(table, "variational", [])[0] == word
    row = table.loc["W*"].rename(lambda name: name.removeprefix("variational_"))
    mass = np.diff(stats.norm(shift, scale).cdf([-1.96, 1.96]))[0]
    assert row["sd_ratio"] == pytest.approx(1 / scale, rel=1e-3)
    assert row["shift"] == pytest.approx(-shift / scale, abs=1e-3)
    assert row["mass"] == pytest.approx(mass, abs=4 * row["mass_error"])


def test_thresholds_can_be_set(fit):
    lax = osbm.Thresholds(sd_ratio=0.4, miss_factor=10)
    table = compare_intervals(fit, posterior(fit, 2), 0.95, lax)
    assert judge_intervals(table, "variational", [])[0] == "adequate"
    with pytest.raises(osbm.InputError, match="sd_ratio"):
        osbm.Thresholds(sd_ratio=2)


def test_failed_chains_leave_the_intervals_inconclusive(fit):
    table = compare_intervals(fit, posterior(fit, 2), 0.95, LIMITS)
    word, why = judge_intervals(table, "variational", ["The chains disagree."])
    assert word == "inconclusive"
    assert "The chains disagree." in why


def test_an_empty_class_is_marked_and_not_compared():
    spare = osbm.fit(NETWORK, 3, init=np.pad(Z, [(0, 0), (0, 1)]))
    table = compare_intervals(spare, posterior(spare), 0.95, LIMITS)
    marked = table[table["variational_status"] == "empty class"]
    assert list(marked.index) == [name for name in table.index if "2" in name]
    assert marked["variational_sd_ratio"].isna().all()


def test_an_unmatched_class_is_marked_and_its_vertices_listed(fit):
    draws = posterior(fit)
    draws.Z[..., 1] = np.roll(Z[:, 1], 1)
    table = compare_intervals(fit, draws, 0.95, LIMITS)
    assert table.loc["W[0,1]", "variational_status"] == "unmatched class"
    assert judge_intervals(table, "variational", [])[0] == "inconclusive"
    differs = compare_memberships(fit, draws, LIMITS)["differs"]
    np.testing.assert_array_equal(differs, np.roll(Z[:, 1], 1) != Z[:, 1])


def found(value, in_use, error=0.1, reliable=True):
    evidence = Evidence(value, error, reliable, "chib", "" if reliable else "Two modes.")
    return classes.Sampled(evidence, np.array(in_use, dtype=float), 0, 0, 1, 1000)


ONE, TWO, THREE = [0, 1], [0, 0, 1], [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("below", "chosen", "above", "word"),
    [
        (found(-50, ONE), found(0, TWO), found(-9, THREE), "confirmed"),
        # A higher evidence whose spare class stays empty is no contradiction.
        (found(-50, ONE), found(0, TWO), found(0.6, [0, 0, 0.9, 0.1]), "confirmed"),
        (found(-50, ONE, reliable=False), found(0, TWO), found(-9, THREE), "confirmed"),
        (found(-50, ONE), found(0, TWO), found(0.3, THREE), "tied"),
        (found(-50, ONE), found(0, TWO), found(3.5, THREE, error=0.9), "tied"),
        (found(-50, ONE), found(0, TWO), found(8, THREE), "contradicted"),
        (found(8, ONE), found(0, TWO), found(-9, THREE), "contradicted"),
        (found(-50, ONE), found(0, TWO, reliable=False), found(-9, THREE), "inconclusive"),
        (found(-50, ONE), found(0, TWO), found(8, THREE, reliable=False), "inconclusive"),
        (found(-50, ONE), found(0, TWO), found(-9, THREE, reliable=False), "inconclusive"),
        (None, found(0, TWO), None, "inconclusive"),
        (found(-50, ONE), found(0, TWO), None, "inconclusive"),
    ],
)
def test_each_verdict_on_the_number_of_classes(fit, below, chosen, above, word):
    sampled = {q: s for q, s in enumerate([below, chosen, above], 1) if s}
    low = replace(fit, bound_trace=np.array([-99.0]), corrected_evidence=-99.0)
    table = classes.evidence_table(dict.fromkeys([1, 2, 3], low), sampled, 2)
    verdict, why = judge_classes(table, classes.in_use_table(sampled), 2, 2, LIMITS)
    assert verdict == word
    assert ("Two modes." in why) == (word == "inconclusive" and above is not None)


def test_labellings_count_distinct_orders_and_orientations():
    spare = osbm.fit(NETWORK, 4, init=np.pad(Z, [(0, 0), (0, 2)]))
    complemented = np.zeros((1, 3999, 4), dtype=bool)
    complemented[0, 999:, 0] = True
    assert classes.labellings(spare, complemented) == pytest.approx(np.log(12 * 4))
