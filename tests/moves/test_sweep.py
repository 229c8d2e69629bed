"""The sweep of communities against sums over every Z, and its step under Geweke's test."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from moves.problems import Problem, assert_drawn_from, draw_network
from moves.test_chain import statistics
from oracles import draw_prior
from scipy import special

from osbm.model import Prior, Specification
from osbm.model.graph import graph_of
from osbm.model.patterns import decode, encode
from osbm.moves.chain import empty_trace, run_chain
from osbm.moves.sweep import sweep_communities
from osbm.moves.target import make_target

every_kind = pytest.mark.parametrize(
    ("directed", "kind"),
    [(False, ""), (True, ""), (True, "counts"), (False, "counts two-mode"), (True, "known")],
)


def two_communities(directed, kind, n_vertices, rng, weights=(1.5, -1.0)):
    """Beside a degree class, or a known class of which a third is missing."""
    family = ("counts", 1.7) if "counts" in kind else ("binary", 1.0)
    known = ("k",) if "known" in kind else ()
    prior = Prior(eta=0.7, zeta=1.3, a=4.5, b=6.0, mean=-1.5 if "counts" in kind else 0.0)
    spec = Specification(2, directed, "communities", prior, 1 - len(known), *family, known)
    codes = rng.integers(8, size=n_vertices)
    theta = rng.normal(0, 1, spec.n_parameters)
    theta[spec.index.diagonal()[:2]] = weights
    network = draw_network(spec, kind, codes, theta, rng)
    if known:
        given = np.where(np.arange(n_vertices) % 3, codes >> 2, np.nan)
        network = replace(network, known=pd.DataFrame({"k": given}))
    target = make_target(network, spec)._replace(n_communities=2)
    return Problem(network, spec, target, codes, theta)


@every_kind
def test_sweeps_keep_the_conditional_distribution_of_the_communities(directed, kind):
    rng = np.random.default_rng(0)
    case = two_communities(directed, kind, 5, rng)
    shifts = 2 * np.arange(5)
    states = np.arange(4**5)[:, None] >> shifts & 3 | case.codes & 4
    exact = special.softmax(
        case.log_likelihood(states, case.theta) + case.log_prior_memberships(states)
    )
    drawn = states[rng.choice(len(states), 20_000, p=exact)]
    before = drawn.copy()
    for codes in drawn:
        sweep_communities(case.target, codes, case.theta, 2, rng)
    assert (drawn & 4 == case.codes & 4).all()
    assert (drawn != before).any(axis=1).mean() > 0.5
    assert_drawn_from(exact, ((drawn & 3) << shifts).sum(axis=1))


def sweep_by_definition(case, codes, rng):
    for i in range(len(codes)):
        for q in range(2):
            states = np.array([codes, codes])
            states[:, i] = codes[i] & ~(1 << q), codes[i] | 1 << q
            outside, inside = case.log_likelihood(states, case.theta)
            prior_outside, prior_inside = case.log_prior_memberships(states)
            chance = special.expit(inside + prior_inside - outside - prior_outside)
            codes[i] = states[int(rng.random() < chance), i]


@every_kind
@pytest.mark.parametrize("weights", [(1.0, 0.7), (1.0, -1.5)])
def test_the_bound_on_the_cost_changes_no_draw(directed, kind, weights):
    rng = np.random.default_rng(0)
    case = two_communities(directed, kind, 12, rng, weights)
    expected = case.codes.copy()
    swept = case.codes.copy()
    for seed in range(30):
        sweep_by_definition(case, expected, np.random.default_rng(seed))
        sweep_communities(case.target, swept, case.theta, 1, np.random.default_rng(seed))
        assert swept.tolist() == expected.tolist()


@every_kind
def test_steps_keep_the_joint_distribution_of_parameters_and_data(directed, kind):
    n_vertices, n_draws, rng = 6, 1000, np.random.default_rng(0)
    _, spec, target, _, _ = two_communities(directed, kind, n_vertices, rng)
    beta, theta, _, Z = draw_prior(spec, n_vertices, n_draws, rng)
    trace, likelihood = empty_trace(target, n_draws), np.empty(n_draws)
    for k in range(n_draws):
        codes = encode(Z[k])
        network = draw_network(spec, kind, codes, theta[k], rng)
        target = target._replace(graph=graph_of(network, spec), given=codes & target.fixed)
        case = Problem(network, spec, target, codes, theta[k])
        likelihood[k] = case.log_likelihood(codes, theta[k])
        run_chain(target, codes, theta[k].copy(), trace, np.full(8, k), rng)
    assert not ((trace.Z != Z) & decode(target.fixed, 3)).any()
    assert (trace.Z != Z).any(axis=(0, 1)).all()
    change = statistics(*trace[:4]) - statistics(Z, theta, beta, likelihood)
    assert (np.abs(change.mean(axis=0)) < 4.5 * change.std(axis=0) / n_draws**0.5).all()


def test_the_widest_model_keeps_its_likelihood():
    """With 63 columns, the constant takes the sign bit of a code."""
    rng = np.random.default_rng(0)
    spec = Specification(60, False, "communities", Prior(0.25, 1, 100, 100), 3)
    codes, theta = encode(rng.random((30, 63)) < 0.1), spec.prior_mean.copy()
    network = draw_network(spec, "", codes, theta, rng)
    target = make_target(network, spec)
    trace = empty_trace(target, 3)
    run_chain(target, codes, theta, trace, np.arange(3), rng)
    case = Problem(network, spec, target, codes, theta)
    assert target.n_communities == 60
    assert trace.log_likelihood[-1] == pytest.approx(case.log_likelihood(codes, theta))


@pytest.mark.parametrize("structure", ["full", "diagonal", "modules"])
def test_other_structures_are_never_swept(structure):
    network = two_communities(False, "", 6, np.random.default_rng(0)).network
    assert make_target(network, Specification(12, False, structure)).n_communities == 0
