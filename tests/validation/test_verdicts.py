"""Each verdict and each gate, on figures built to earn it."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import osbm
from osbm.mcmc.evidence.estimate import Evidence
from osbm.model.draws import Draws
from osbm.validation import choice, classes
from osbm.validation.comparison import Approximation, Reference, compare_with
from osbm.validation.intervals import Intervals, lacking_classes, mean_error
from osbm.validation.verdict import judge_intervals

LIMITS = osbm.Thresholds()
SPEC = osbm.Specification(2, structure="diagonal")
NAMES = SPEC.all_parameter_names
Z = np.repeat([[1, 0], [0, 1], [0, 0]], 10, axis=0).astype(np.int8)


def normal(shape, seed=0):
    """The quantiles of a standard normal in random order, for each parameter."""
    rng, size = np.random.default_rng(seed), np.prod(shape)
    quantiles = stats.norm.ppf((np.arange(size) + 0.5) / size)
    return np.stack([rng.permutation(quantiles).reshape(shape) for _ in NAMES], axis=-1)


def stretched(scale=1.0, shift=0.0, shape=(4, 1000)):
    """Standard normal draws but for W*."""
    values = normal(shape)
    values[..., 2] = scale * values[..., 2] + shift
    return values


def judged(values, memberships=Z, tau=Z, mode=0, problems=(), limits=LIMITS, errors=()):
    """Standard normal intervals against a reference with these draws."""
    shape = values.shape[:2]
    every_Z = np.broadcast_to(memberships, (*shape, *Z.shape))
    W, unknown = SPEC.to_matrix(values[..., :3]), np.full(shape, np.nan)
    draws = Draws(every_Z, W, 10 + values[..., 3:5], values[..., 5], unknown)
    table = pd.DataFrame({"mean": 0.0, "sd": 1.0, "lower": -1.96, "upper": 1.96}, NAMES)
    table.loc[["alpha[0]", "alpha[1]"], ["mean", "lower", "upper"]] += 10
    own = Approximation(tau.astype(float), {"own": Intervals(table, *errors)})
    reference = Reference(SPEC, pd.RangeIndex(30), draws, np.broadcast_to(mode, shape), problems)
    return compare_with(own, reference, 0.95, limits)


@pytest.mark.parametrize(
    ("scale", "shift", "word"),
    [
        (1, 0, "adequate"),
        (1.2, 0, "adequate"),
        (2, 0, "too narrow"),
        (0.5, 0, "too wide"),
        (1, 0.7, "shifted"),
        (1, -0.7, "shifted"),
        (1, 0.4, "adequate"),
        (1.26, 0, "inconclusive"),
        (1.245, 0, "inconclusive"),
        (1, 0.495, "inconclusive"),
        (0.795, 0, "inconclusive"),
        (1, 0.51, "inconclusive"),
    ],
)
def test_each_verdict_on_intervals(scale, shift, word):
    result = judged(stretched(scale, shift))
    assert (result.verdict.intervals, result.verdict.doubts) == (word, "")
    row = result.intervals.loc["W*"]
    mass = np.diff(stats.norm(shift, scale).cdf([-1.96, 1.96]))[0]
    assert row["own_sd_ratio"] == pytest.approx(1 / scale, rel=1e-3)
    assert row["own_shift"] == pytest.approx(-shift / scale, abs=1e-3)
    assert row["own_mass"] == pytest.approx(mass, abs=1e-3)
    assert (result.intervals["own_status"].drop("W*") == "adequate").all()


@pytest.mark.parametrize(
    ("limits", "scale", "shift", "word"),
    [
        ({"sd_ratio": 0.4, "miss_factor": 10}, 2, 0, "adequate"),
        ({"miss_factor": 10}, 2, 0, "too narrow"),
        ({"sd_ratio": 0.4}, 2, 0, "too narrow"),
        ({"sd_ratio": 0.4}, 1.29, 0, "inconclusive"),
        ({}, 1.1, 1.5, "shifted"),
        ({"shift": 2}, 1, 0.6, "adequate"),
    ],
)
def test_each_threshold_decides_alone(limits, scale, shift, word):
    limits = osbm.Thresholds(**limits)
    assert judged(stretched(scale, shift), limits=limits).verdict.intervals == word


@pytest.mark.parametrize("limits", [{"sd_ratio": 2}, {"confirmed": 0.5, "contradicted": 0.5}])
def test_impossible_thresholds_are_refused(limits):
    with pytest.raises(osbm.InputError, match=next(iter(limits))):
        osbm.Thresholds(**limits)


@pytest.mark.parametrize(
    ("scale", "shift", "errors", "limits"),
    [
        (1, 0.7, (0.2, 0, 0), {}),
        (0.7, 0, (0, 0.1, 0), {}),
        (1.5, 0, (0, 0, 0.05), {"sd_ratio": 0.4}),
    ],
)
def test_the_error_of_the_approximation_can_excuse_a_failure(scale, shift, errors, limits):
    values, limits = stretched(scale, shift), osbm.Thresholds(**limits)
    assert judged(values, limits=limits).verdict.intervals not in ("adequate", "inconclusive")
    assert judged(values, limits=limits, errors=errors).verdict.intervals == "inconclusive"


def with_one_chain_moved(values, by):
    values[0, :, 0] += by
    values[1, :, 0] -= by
    return values


DOUBTS = {
    "still finding mass": lambda values: judged(values, problems=["It is still finding mass."]),
    "R-hat is": lambda values: judged(
        with_one_chain_moved(values, 0.55), limits=osbm.Thresholds(ess=1)
    ),
    "too short": lambda values: judged(values, limits=osbm.Thresholds(ess=10_000)),
    "One chain": lambda values: judged(values.reshape(1, -1, len(NAMES))),
    "different modes": lambda values: judged(
        values, np.stack([Z, Z, Z, np.roll(Z, 1, axis=0)])[:, None], limits=osbm.Thresholds(r_hat=9)
    ),
}


@pytest.mark.parametrize("doubt", DOUBTS)
@pytest.mark.parametrize(
    ("scale", "word"), [(1, "inconclusive"), (0.5, "inconclusive"), (3, "too narrow")]
)
def test_a_doubtful_reference_shows_failures_but_confirms_nothing(doubt, scale, word):
    verdict = DOUBTS[doubt](stretched(scale, shape=(4, 300))).verdict
    assert verdict.intervals == word
    assert doubt in verdict.doubts


@pytest.mark.parametrize(("size", "word"), [(9, "inconclusive"), (11, "too narrow")])
def test_no_failure_is_shown_by_a_handful_of_effective_draws(monkeypatch, size, word):
    monkeypatch.setattr("osbm.validation.intervals.ess", lambda v, _: np.full(v.shape[-1], size))
    assert judged(stretched(30)).verdict.intervals == word


def test_an_empty_class_is_not_compared_and_its_mixing_does_not_count():
    spare = Z * np.int8([0, 1])
    values = normal((4, 1000))
    values[..., 0] = 5 * values[..., 0] + np.arange(4)[:, None] * 5
    result = judged(values, spare, spare)
    marked = result.intervals[result.intervals["own_status"] == "empty class"]
    assert list(marked.index) == ["W[0,0]", "alpha[0]"]
    assert marked["own_sd_ratio"].isna().all()
    assert result.verdict.intervals == "adequate"
    assert "2 parameters of an empty class" in result.verdict.intervals_reason


def test_a_class_that_only_the_fit_leaves_empty_is_shifted():
    result = judged(normal((4, 300)), Z, Z * np.int8([0, 1]))
    shifted = result.intervals.query("own_status == 'shifted'")
    assert (list(shifted.index), result.verdict.intervals) == (["W[0,0]", "alpha[0]"], "shifted")


def test_a_mode_that_comes_in_two_parts_holds_the_fit_with_both():
    result = judged(normal((4, 300)), mode=np.arange(300) % 3 == 0)
    assert result.modes["holds_fit"].tolist() == [True, True]
    assert result.verdict.mode_share == pytest.approx(1)


def test_a_class_that_the_posterior_lacks_is_shifted_and_its_vertices_are_listed():
    other = np.column_stack([Z[:, 0], np.roll(Z[:, 1], 5)])
    result = judged(normal((4, 300)), other)
    shifted = result.intervals.query("own_status == 'shifted'")
    assert (list(shifted.index), result.verdict.intervals) == (["W[1,1]", "alpha[1]"], "shifted")
    np.testing.assert_array_equal(result.memberships["differs"], other[:, 1] != Z[:, 1])
    assert result.verdict.mode_share == 0
    assert "none of the modes" in result.verdict.mode_reason


@pytest.mark.parametrize("flip", [0, 1])
@pytest.mark.parametrize(("moved", "lacking"), [(3, False), (4, True)])
def test_a_class_is_lacking_by_the_overlap_of_its_smaller_side(flip, moved, lacking):
    tau = (Z[:, :1] ^ flip).astype(float)
    assert lacking_classes(tau, np.roll(tau, moved), LIMITS)[0] == lacking


@pytest.mark.parametrize(
    ("statuses", "lacking", "word"),
    [
        (["too wide", "shifted", "too narrow"], [True, False], "too narrow"),
        (["too wide", "shifted", "too narrow"], [True, True, False], "shifted"),
        (["too wide", "shifted", "borderline"], [], "shifted"),
        (["too wide", "inconclusive"], [True], "too wide"),
        (["adequate", "inconclusive"], [], "inconclusive"),
        (["adequate", "borderline"], [], "inconclusive"),
        (["adequate", "empty class"], [], "adequate"),
    ],
)
def test_the_statuses_name_the_verdict(statuses, lacking, word):
    figures = dict.fromkeys(["a_mass", "a_mass_error", "a_sd_ratio", "a_shift", "level"], 0.9)
    table = pd.DataFrame({"a_status": statuses, **figures})
    assert judge_intervals(table, "a", np.array(lacking, dtype=bool))[0] == word


def test_the_fit_is_measured_against_the_whole_posterior_and_its_own_mode():
    values, other = normal((4, 1000)), np.roll(Z, 10, axis=0)
    away = np.random.default_rng(1).permutation(4000).reshape(4, -1) < 3000
    values[away, 2] += 10
    result = judged(values, np.where(away[..., None, None], other, Z), mode=np.where(away, 3, 7))
    row, modes = result.intervals.loc["W*"], result.modes
    assert result.verdict.mode_share == 0.25
    assert "The heaviest holds 75%, and differs from the fit in 20" in result.verdict.mode_reason
    assert (list(modes.index), list(modes["holds_fit"])) == ([3, 7], [False, True])
    assert modes.loc[7, "share_error"] == pytest.approx(np.sqrt(3 / 16 / 4000), rel=0.9)
    assert row["own_mass_in_mode"] == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / 1000))
    assert row["own_mass"] == pytest.approx(row["own_mass_in_mode"] / 4)
    assert row["own_sd_ratio_in_mode"] == pytest.approx(1, abs=4 / np.sqrt(2000))
    np.testing.assert_array_equal(result.mode_memberships.filter(like="mode_7"), Z)


def test_the_error_of_a_mean_is_at_least_that_from_the_spread_of_the_chains():
    values = normal((4, 1000))[..., :1]
    assert mean_error(values)[0] == pytest.approx(4000**-0.5, rel=0.9)
    values = np.zeros((2, 100, 1)) + np.array([0.0, 1.0])[:, None, None]
    assert mean_error(values)[0] >= 0.5


def found(value, in_use, error=0.1, reliable=True, headroom=None):
    evidence = Evidence(value, error, reliable, "annealing", "" if reliable else "Two modes.")
    headroom = 2.0 * (not reliable) if headroom is None else headroom
    return classes.Sampled(evidence, headroom, np.array(in_use, dtype=float), 0, 0, 1, 1000)


def tables(*by_q, bound=-99.0):
    sampled = {q: one for q, one in enumerate(by_q, 1) if one}
    fits = dict.fromkeys([1, 2, 3], SimpleNamespace(il_osbm=-99.0, corrected_evidence=bound))
    return classes.evidence_table(fits, sampled, 2), classes.in_use_table(sampled)


ONE, TWO, THREE = [0, 1], [0, 0, 1], [0, 0, 0, 1]
FAR, CHOSEN, BEHIND = found(-50, ONE), found(0, TWO), found(-9, THREE)


@pytest.mark.parametrize(
    ("below", "chosen", "above", "word"),
    [
        (FAR, CHOSEN, BEHIND, "confirmed"),
        # A higher evidence whose spare class stays empty is no contradiction.
        (FAR, CHOSEN, found(0.6, [0, 0, 0.9, 0.1]), "confirmed"),
        (FAR, CHOSEN, found(-1.6, THREE), "confirmed"),
        (FAR, CHOSEN, found(-1.6, THREE, error=0.3), "tied"),
        (FAR, CHOSEN, found(0.3, THREE), "tied"),
        (FAR, CHOSEN, found(3.5, THREE), "contradicted"),
        (FAR, CHOSEN, found(3.5, THREE, error=0.9), "tied"),
        (found(8, ONE), CHOSEN, BEHIND, "contradicted"),
        # An unreliable evidence withholds a verdict only where it could change it.
        (found(-50, ONE, reliable=False), CHOSEN, BEHIND, "confirmed"),
        (found(-50, ONE, reliable=False, headroom=49), CHOSEN, BEHIND, "inconclusive"),
        (found(-25, ONE, error=3, reliable=False), CHOSEN, BEHIND, "inconclusive"),
        (FAR, found(0, TWO, reliable=False), BEHIND, "inconclusive"),
        (FAR, CHOSEN, found(-9, THREE, reliable=False), "inconclusive"),
        (FAR, CHOSEN, found(8, THREE, reliable=False), "contradicted"),
        (FAR, found(0, TWO, reliable=False), found(8, THREE), "contradicted"),
        (FAR, found(0, TWO, reliable=False, headroom=6), found(8, THREE), "inconclusive"),
        (FAR, CHOSEN, found(0, THREE, reliable=False), "tied"),
        (FAR, CHOSEN, found(0, THREE, reliable=False, headroom=4), "inconclusive"),
        (None, CHOSEN, None, "inconclusive"),
        (None, found(0, [0, 1, 0]), None, "inconclusive"),
        (FAR, CHOSEN, None, "inconclusive"),
    ],
)
def test_each_verdict_on_the_number_of_classes(below, chosen, above, word):
    assert choice.judge_classes(*tables(below, chosen, above), 2, 2, LIMITS)[0] == word


def test_an_unreliable_evidence_is_not_set_aside_while_a_criterion_is_near():
    given = tables(found(-50, ONE, reliable=False), CHOSEN, BEHIND, bound=-10.0)
    word, why = choice.judge_classes(*given, 2, 2, LIMITS)
    assert (word, "Q = 1 is not reliable" in why) == ("inconclusive", True)


def test_a_choice_with_an_empty_class_needs_no_larger_q():
    given = tables(found(0, ONE), found(0, [0, 1, 0]), None)
    word, why = choice.judge_classes(*given, 2, 1, LIMITS)
    assert (word, "Q = 2 with 1 in use" in why) == ("confirmed", True)


def test_the_range_of_the_probability_is_that_over_every_way_to_move_the_evidence():
    rng = np.random.default_rng(0)
    for _ in range(50):
        value, error, headroom, within = rng.random((4, 4)) * np.array([[5], [1], [2], [1]])
        columns = {"log_evidence": value, "std_error": error, "headroom": headroom}
        own, means = np.array([0, 1, 1, 0]), []
        for signs, grown in product(product((-2, 2), repeat=4), product((0, 1), repeat=4)):
            seen = special.softmax(value + error * signs)
            unseen = seen * np.expm1(headroom) * grown
            means.append((seen @ within + unseen @ own) / (1 + unseen.sum()))
        found = choice._probability_range(pd.DataFrame(columns, [1, 2, 3, 4]), within, 2, 3)
        assert found == pytest.approx((min(means), max(means)))


def test_the_tables_pool_by_the_evidence():
    evidence, in_use = tables(None, found(0, TWO, 0.3), found(np.log(3), [0, 0, 0.2, 0.8], 0.4))
    np.testing.assert_allclose(in_use["pooled"], [0, 0, 0.4, 0.6])
    row = evidence.loc[3, ["log_bayes_factor", "bayes_factor_error", "mean_in_use", "gap"]]
    assert list(row) == pytest.approx([np.log(3), 0.5, 2.8, 99 + np.log(3)])
    assert (evidence.loc[1, "reliable"], evidence.loc[1, "reason"]) == (False, "Not sampled.")


def test_empty_and_full_classes_are_not_in_use():
    draws = np.array([[[0, 1, 1], [0, 1, 0]], [[1, 0, 1], [0, 1, 0]]])
    assert list(classes.in_use_distribution(draws[None])) == [0, 0.5, 0, 0.5]


def test_labellings_count_distinct_orders_and_orientations():
    spare = SimpleNamespace(spec=osbm.Specification(4), _full_tau=np.pad(Z, [(0, 0), (0, 2)]))
    complemented = np.zeros((1, 3999, 4), dtype=bool)
    complemented[0, 999:, 0] = True
    assert classes.labellings(spare, complemented) == pytest.approx(np.log(12 * 4))
