"""The corrected evidence and intervals, and predictions, against independent values."""

import numpy as np
import pytest
from scipy import optimize, special
from support import every_model, planted, random_problem, reference

import osbm
from osbm.model import log_likelihood, pair_logits
from osbm.validation.engines import variational_draws
from osbm.vbem import corrections


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_corrected_intervals_match_the_reference_posterior(name):
    network, Z, case = reference(name)
    table = osbm.fit(network, Z.shape[1], init=Z).intervals(method="corrected")
    mean, sd = (np.ravel(case["posterior"][key]) for key in ("W_mean", "W_sd"))
    np.testing.assert_allclose(table["sd"][: len(sd)], sd, rtol=0.05)
    assert (np.abs(table["mean"][: len(sd)] - mean) < 0.1 * sd).all()


@pytest.mark.parametrize("name", ["dense", "sparse"])
def test_corrected_evidence_lacks_only_the_other_orientations(name):
    network, Z, case = reference(name)
    q = Z.shape[1]
    fit, evidence = osbm.fit(network, q, init=Z), case["log_evidence"][str(q)]["value"]
    assert fit.il_osbm < fit.corrected_evidence < evidence + 0.1
    assert fit.corrected_evidence > evidence - q * np.log(2)


@every_model
def test_the_change_of_score_under_a_flip_is_the_numerical_one(
    directed, structure, missing, shifted
):
    network, spec = random_problem(2, 12, 2, directed, structure, missing, shifted)
    fit = osbm.fit(network, 2, init=np.eye(12, 2), structure=spec.structure, prior=spec.prior)
    Z = np.random.default_rng(0).integers(2, size=(12, 2))
    anchor = corrections.anchor_at(network, spec, Z, fit.factors)
    flips, flipped = np.zeros((12, 2)), Z.copy()
    flips[4, 1], flipped[4, 1] = 0.3, 1 - Z[4, 1]

    def difference(theta):
        W = spec.to_matrix(theta)
        return log_likelihood(network, flipped, W) - log_likelihood(network, Z, W)

    change = optimize.approx_fprime(anchor.mode.theta, difference, 1e-6)
    mean, covariance = corrections._score_moments(network, spec, anchor, flips)
    np.testing.assert_allclose(mean, 0.3 * change, atol=1e-4)
    np.testing.assert_allclose(covariance, 0.3 * 0.7 * np.outer(change, change), atol=1e-3)


def test_uncertain_memberships_give_a_warning():
    network, Z = planted(15, 3, seed=0, within=1.5, baseline=-2)
    with pytest.warns(osbm.OsbmWarning, match="Memberships are uncertain"):
        osbm.fit(network, 3, init=Z).intervals(method="corrected")


def test_a_weight_that_no_edge_informs_gives_a_warning():
    with pytest.warns(osbm.OsbmWarning, match=r"inform W\*. The posterior has a long tail"):
        osbm.fit(np.zeros((60, 60)), 1, init=np.zeros((60, 1))).intervals(method="corrected")


def test_predictions_are_means_under_q():
    network, Z = planted(25, 2, seed=1, within=2, baseline=-2.5)
    fit, pairs = osbm.fit(network, 2, init=Z), np.argwhere(network.observed())[::7]
    draws = variational_draws(fit, 20_000, np.random.default_rng(0))
    sampled = special.expit(pair_logits(draws.Z.astype(float), draws.W, pairs)).mean(axis=0)
    np.testing.assert_allclose(fit.predict_proba(pairs), sampled, atol=0.01)
    with pytest.raises(osbm.InputError, match="no loops"):
        fit.predict_proba([(1, 1)])
