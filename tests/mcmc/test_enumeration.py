"""On four vertices, the chain and all three estimates of the evidence against a sum over Z."""

from functools import cache

import numpy as np
import pytest
from oracles import batch_error, draw_prior, enumerate_posterior
from scipy import special
from support import random_problem

from osbm.mcmc.evidence.enumeration import exact_evidence
from osbm.mcmc.evidence.smc import smc_evidence
from osbm.model import logits
from osbm.validation.sampled import draw_posterior

EVERYDAY = [
    (True, "full", False),
    (False, "full", True),
    (True, "interactions", True),
    (False, "interactions", False),
    (False, "diagonal", False),
    (True, "mask", True),
]
every_model = pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, id="-".join(map(str, model)), marks=marks)
        for directed in (True, False)
        for structure in ("full", "interactions", "diagonal", "mask")
        for shifted in (False, True)
        for model in [(directed, structure, shifted)]
        for marks in [() if model in EVERYDAY else pytest.mark.slow]
    ],
)


@cache
def problem(model):
    """A shifted model has a missing pair, an asymmetric Beta prior and a matrix of prior means."""
    directed, structure, shifted = model
    network, spec = random_problem(3, 4, 2, directed, structure, shifted=shifted)
    network = network.hide([(2, 0)]) if shifted else network
    return network, spec, enumerate_posterior(network, spec)


@cache
def posterior(model):
    network, spec, _ = problem(model)
    return draw_posterior(network, spec, [np.full((4, 2), 0.5)] * 4, draws=1500, warmup=40, seed=1)


def assert_agrees(estimate, truth, largest_error):
    assert estimate.std_error < largest_error
    gap = estimate.value - truth.log_evidence
    assert abs(gap) < 4 * np.hypot(estimate.std_error, truth.std_error)


@every_model
def test_the_chain_draws_each_z_as_often_as_it_should(model):
    truth, Z = problem(model)[2], np.concatenate(posterior(model).raw.Z)
    hits = (Z[:, None] == truth.memberships).all(axis=(2, 3))
    # A rare Z has few hits to estimate an error from, so the binomial error is a floor.
    error = np.maximum(batch_error(hits), np.sqrt((truth.probabilities + 1 / len(Z)) / len(Z)))
    scores = (hits.mean(axis=0) - truth.probabilities) / np.hypot(error, truth.errors)
    assert np.abs(scores).max() < 5
    assert (scores**2).mean() < 1.4


@every_model
def test_chib_matches_the_sum(model):
    evidence = posterior(model).evidence()
    assert_agrees(evidence, problem(model)[2], 0.2)
    assert evidence.reliable, evidence.reason


@every_model
def test_smc_matches_the_sum(model):
    network, spec, truth = problem(model)
    assert_agrees(smc_evidence(network, spec, 4, 400, np.random.default_rng(1), False), truth, 0.15)


@every_model
def test_the_exact_method_matches_the_sum(model):
    network, spec, truth = problem(model)
    assert_agrees(exact_evidence(network, spec, np.random.default_rng(1), False), truth, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("structure", ["full", "diagonal"])
def test_chib_counts_labellings_where_many_classes_are_equal(structure):
    """Eight classes on three vertices: bits are drawn in blocks, and columns must repeat."""
    network, spec = random_problem(0, 3, 8, True, structure)
    _, theta, _, Z = draw_prior(spec, 3, 100_000, np.random.default_rng(0))
    signed = logits(Z, spec.to_matrix(theta), Z) * (2 * network.adjacency.toarray() - 1)
    likelihood = special.expit(signed[:, network.observed()]).prod(axis=1)
    chains = draw_posterior(
        network, spec, [np.full((3, 8), 0.5)] * 4, draws=4000, warmup=40, seed=1
    )
    evidence = chains.evidence()
    assert evidence.std_error < 0.6
    assert abs(evidence.value - np.log(likelihood.mean())) < 4 * evidence.std_error
