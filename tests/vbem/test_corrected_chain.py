"""The corrected probabilities of memberships and of edges, against the sum over every Z."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from one_class import exact_posterior
from scipy import special

import osbm

PAIRS = [(0, 1), (2, 8), (8, 15)]


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def problem(request):
    """A clique of seven, three vertices with some links to it, and six with almost none."""
    X = np.zeros((16, 16))
    X[:7, :7], X[7, :3], X[8, 3:7], X[9, :4], X[10, 11], X[12, 0] = 1, 1, 1, 1, 1, 1
    X = np.maximum(X, X.T) * (1 - np.eye(16))
    network = osbm.read_network(X, directed=request.param).hide(PAIRS)
    start = np.arange(16)[:, None] < 9
    fit = osbm.fit(network, 1, init=start, structure="diagonal")
    return network, [replace(fit, seed=seed) for seed in range(12)]


def assert_near(runs, exact):
    """Independent chains give the error. The small term stands for states that none visits."""
    error = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs)) + 1e-3
    assert (abs(np.mean(runs, axis=0) - exact) < 4 * error).all() and error.max() < 0.015


def test_corrected_memberships_are_the_posterior_probabilities(problem):
    network, fits = problem
    every_Z = np.arange(2**16)[:, None] >> np.arange(16) & 1
    exact = exact_posterior(network, "diagonal").probabilities @ every_Z
    assert_near([fit.membership_probabilities("corrected")[:, 0] for fit in fits], exact)
    assert abs(fits[0].membership_probabilities()[:, 0] - exact).max() > 0.06


def test_corrected_predictions_are_ratios_of_the_evidence(problem):
    network, fits = problem

    def log_evidence(pair, value):
        X = network.to_dense()
        X[pair] = X[pair if network.directed else pair[::-1]] = value
        known = osbm.read_network(X, directed=network.directed)
        return exact_posterior(known, "diagonal").log_evidence

    exact = special.expit([log_evidence(pair, 1) - log_evidence(pair, 0) for pair in PAIRS])
    assert_near([fit.predict_proba(PAIRS, "corrected") for fit in fits], exact)


def test_corrected_answers_load_no_jax():
    script = (
        "import sys, numpy, osbm; fit = osbm.fit(numpy.eye(5)[::-1], 1, init=numpy.eye(5, 1));"
        "fit.membership_probabilities('corrected'); fit.predict_proba([(0, 1)], 'corrected');"
        "sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
