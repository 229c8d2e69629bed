"""The NumPyro model and the fast kernel in NumPyro's own hands."""

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, Predictive
from numpyro.infer.util import log_density
from oracles import batch_error, draw_prior, enumerate_posterior
from scipy import special
from support import every_model, random_problem

import osbm
from osbm.mcmc import PatternGibbs, overlapping_sbm
from osbm.model import Prior, Specification, logits


@every_model
def test_log_density_equals_the_specifications(directed, structure, missing, shifted):
    network, spec = random_problem(1, 9, 3, directed, structure, missing, shifted)
    beta, theta, alpha, Z = (x[0] for x in draw_prior(spec, 9, 1, np.random.default_rng(0)))
    sites = {"beta": beta, "theta": theta, "alpha": alpha, "Z": Z}
    with jax.enable_x64(True):
        value = float(log_density(overlapping_sbm, (spec, network.to_dense()), {}, sites)[0])
    expected = spec.log_joint(network, Z, spec.to_matrix(theta), alpha, beta)
    assert value == pytest.approx(expected, rel=1e-10)


def test_predictive_simulates_from_the_prior():
    spec = Specification(2, prior=Prior(eta=2, zeta=6, a=4, b=2, mean=-1))
    sites = Predictive(overlapping_sbm, num_samples=2000)(jax.random.key(0), spec, n_vertices=6)
    Z, W, X = (np.asarray(sites[name], dtype=float) for name in ("Z", "W", "X"))
    residuals = (X - special.expit(logits(Z, W, Z))).mean(axis=(1, 2))
    for values, mean in [(Z.mean(axis=(1, 2)), 0.25), (W.mean(axis=(1, 2)), -1), (residuals, 0)]:
        assert abs(values.mean() - mean) < 4 * values.std() / np.sqrt(len(values))


def test_the_model_needs_a_network_or_a_size():
    with pytest.raises(osbm.InputError, match="n_vertices"):
        overlapping_sbm(Specification(2))


@pytest.mark.parametrize(
    "chain_method", ["sequential", pytest.param("vectorized", marks=pytest.mark.slow)]
)
def test_numpyros_driver_runs_the_fast_kernel(chain_method):
    network, spec = random_problem(3, 4, 2, False, "full", shifted=True)
    n_chains = 1 if chain_method == "sequential" else 2
    settings = {"num_chains": n_chains, "chain_method": chain_method, "progress_bar": False}
    mcmc = MCMC(PatternGibbs(), num_warmup=100, num_samples=4000, **settings)
    with jax.enable_x64(True):
        mcmc.run(jax.random.key(0), spec, network.to_dense())
        sites = jax.device_get(mcmc.get_samples())
    assert np.array_equal(sites["W"], spec.to_matrix(sites["theta"]))
    truth = enumerate_posterior(network, spec)
    expected = np.tensordot(truth.probabilities, truth.memberships, axes=1)
    assert (np.abs(sites["Z"].mean(axis=0) - expected) < 5 * batch_error(sites["Z"])).all()
