"""Modes are crossed, summed or reported, and a doubtful estimate says so."""

import networkx as nx
import numpy as np
import pytest

import osbm
from osbm.mcmc.arviz_compat import ess, pareto_k, rhat
from osbm.mcmc.diagnostics import diagnose, find_modes
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence.estimate import Estimate, heavy_tail, judge
from osbm.model import Specification
from osbm.network import Network
from osbm.validation.sampled import draw_posterior

SPEC = Specification(1, directed=False, structure="diagonal")


def two_cliques(size):
    """Two cliques on 20 vertices, and four isolated ones. The one class can hold either clique."""
    group = np.repeat([0, 1, 2], [size, 20 - size, 4])[:, None]
    edges = np.argwhere((group == group.T) & (group < 2))
    return Network.from_pairs(range(24), edges, directed=False), group == 0, group == 1


def run(network, starts, warmup):
    return draw_posterior(network, SPEC, starts, draws=1000, warmup=warmup, seed=0)


def test_chains_in_different_modes_are_reported_in_words():
    network, first, second = two_cliques(11)
    stuck = run(network, [first, second, first, second], warmup=3)  # Too short for a hop.
    assert stuck.modes == [[0, 2], [1, 3]]
    assert "2 different modes" in stuck.diagnostics.problems[0]
    evidence = stuck.evidence()
    assert not evidence.reliable and "2 different modes" in evidence.reason


def test_hops_take_every_chain_from_a_light_mode_to_the_heavy_one():
    network, first, second = two_cliques(11)
    hopped = run(network, [second] * 4, warmup=100)
    assert np.array_equal(hopped.raw.Z.mean(axis=1) > 0.5, [first] * 4)
    assert hopped.evidence().reliable


@pytest.mark.parametrize("n_chains", [2, 4])
def test_two_equal_modes_double_the_evidence_wherever_the_chains_end(n_chains):
    network, first, _ = two_cliques(10)
    one_mode = run(network, [first] * n_chains, warmup=3).evidence()
    hopped = run(network, [first] * n_chains, warmup=100)
    assert "mode" in hopped.diagnostics.problems[-1]
    evidence = hopped.evidence()
    assert evidence.reliable
    gap = evidence.value - one_mode.value - np.log(2)
    assert abs(gap) < 4 * np.hypot(evidence.std_error, one_mode.std_error) < 0.4


@pytest.mark.slow
def test_seeds_agree_on_les_miserables():
    network = osbm.read_network(nx.to_numpy_array(nx.les_miserables_graph(), weight=None))
    first, second = (osbm.log_evidence(network, 3, seed=seed, progress=False) for seed in (0, 1))
    assert first.reliable and second.reliable
    assert abs(first.value - second.value) < 4 * np.hypot(first.std_error, second.std_error) < 2


def made_up_draws(shift=0.0, n_draws=500):
    """Independent draws with a constant Z, in which `shift` moves W* in the last chain."""
    rng, shape = np.random.default_rng(0), (4, n_draws)
    W = SPEC.to_matrix(rng.normal(size=(*shape, SPEC.n_parameters)))
    W[-1, :, -1, -1] += shift
    Z = np.broadcast_to(two_cliques(10)[1].astype(np.int8), (*shape, 24, 1))
    return Draws(Z, W, rng.random((*shape, 1)), rng.random(shape), rng.normal(size=shape))


@pytest.mark.parametrize(
    ("settings", "words"),
    [({}, None), ({"shift": 2.0}, "R-hat is"), ({"n_draws": 10}, "effective sample size")],
)
def test_diagnostics_name_the_trouble_and_accept_constant_memberships(settings, words):
    draws = made_up_draws(**settings)
    problems = diagnose(two_cliques(10)[0], SPEC, draws, find_modes(draws.Z)).problems
    assert problems == [] if words is None else words in " ".join(problems)


def test_sample_warns_of_short_chains():
    with pytest.warns(osbm.OsbmWarning, match="Do not rely on these draws"):
        osbm.sample(np.eye(4)[::-1], 2, draws=10, warmup=5, seed=0, progress=False)


def test_a_constant_is_no_failure_but_differing_constants_are():
    values = np.stack([np.ones((2, 50)), np.arange(100).reshape(2, 50) // 50], axis=-1)
    assert rhat(values, "split").tolist() == [1, np.inf]
    assert ess(values)[0] == 100


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_pareto_k_recovers_the_tail(shape):
    log_weights = shape * np.random.default_rng(0).exponential(size=40_000)
    assert pareto_k(log_weights) == pytest.approx(shape, abs=0.25)


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (Estimate(-100.2, 0.1), ""),
        (Estimate(-101.0, 0.1), "1.0 nats below IL_osbm"),
        (Estimate(-90.0, 1.5), "standard error, 1.5 nats"),
        (Estimate(-90.0, 0.1, heavy_tail(0.9)), "Pareto k = 0.90"),
    ],
)
def test_an_unreliable_estimate_gives_its_reason(estimate, words):
    evidence = judge(estimate, "chib", il_osbm=-100.0)
    assert evidence.reliable == (not words) == (not evidence.reason)
    assert words in str(evidence)
