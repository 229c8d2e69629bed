"""The fast kernel: one scan of every unknown, on counts between membership patterns."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from numpyro.infer.mcmc import MCMCKernel

from osbm.checks import InputError
from osbm.mcmc.kernels import classes
from osbm.mcmc.kernels.counts import Counts, count, log_likelihood, log_prior_memberships
from osbm.mcmc.kernels.memberships import blocks_of_classes, draw_memberships
from osbm.mcmc.kernels.noise import Noise, draw_noise, to_log_gamma, to_normal
from osbm.mcmc.kernels.target import Problem, make_problem
from osbm.mcmc.kernels.weights import Gaussian, fit_gaussian, hamiltonian_move, log_prior_weights
from osbm.model import Specification

TARGET_ACCEPTANCE = 0.8
FIRST_STEP_SIZE = 0.4
MAX_STEP_SIZE = 0.5
"""Four such steps turn a Gaussian by just over a quarter period, which decorrelates it."""
SETTLING_SCANS = 5
"""In so many scans at the start of the warm-up, θ is put at its conditional mode."""


class State(NamedTuple):
    """A chain between two scans."""

    z: dict[str, Any]
    """The model's sites: Z (int8), theta (padded), alpha and beta."""
    log_likelihood: Any
    """log p(X | Z, θ), to the power that the problem gives it."""
    log_mass: Any
    """Roughly the log mass of the mode that the chain is in, up to a constant."""
    accept_prob: Any
    """Of the last Hamiltonian proposal."""
    step_size: Any
    i: Any
    """The number of scans so far."""
    n_warmup: Any
    """The number of scans in which the step size adapts."""
    rng_key: Any


class _Point(NamedTuple):
    Z: Array
    theta: Array
    beta: Array
    counts: Counts
    fit: Gaussian
    log_likelihood: Array


def initial_state(Z: Any, n_warmup: int, rng_key: Any) -> State:
    """A chain at the memberships Z. Its first scan keeps them, and fits θ to them."""
    n_classes, zero = Z.shape[1], np.float64(0)
    sites = {
        "Z": Z.astype(np.int8),
        "theta": np.zeros((n_classes + 1) ** 2),
        "alpha": np.full(n_classes, 0.5),
        "beta": zero + 1,
    }
    return State(
        sites, zero, zero, zero, zero + FIRST_STEP_SIZE, np.int64(0), np.int64(n_warmup), rng_key
    )


def step(problem: Problem, state: State) -> State:
    """Z and the orientations with α and β integrated out; then β, a jump, θ and α."""
    n_vertices, n_classes = problem.n_vertices, problem.n_classes
    rng_key, key = random.split(state.rng_key)
    noise = draw_noise(key, n_vertices, n_classes, len(blocks_of_classes(n_classes, 0)))
    shift = (noise.block * n_classes).astype(int)
    Z, theta = state.z["Z"].astype(float), state.z["theta"]

    visited = problem._replace(
        n_fixed=jnp.where(state.i == 0, n_vertices, problem.n_fixed),
        complementable=problem.complementable & (state.i > 0),
    )
    Z, surprise = draw_memberships(visited, Z, problem.to_matrix(theta), noise.vertices, shift)
    Z, theta = classes.draw_orientation(visited, Z, theta, noise.orientation, shift)
    beta = jnp.where(state.i == 0, 1, draw_precision(problem, theta, noise.beta))

    settling = state.i < jnp.clip(state.n_warmup, 1, SETTLING_SCANS)
    point = _jump(problem, Z, theta, beta, noise.jump, settling)
    point, accept_prob = _move_weights(problem, point, state.step_size, noise, settling)
    alpha = draw_proportions(problem, point.Z, noise.alpha)
    return State(
        {"Z": point.Z.astype(jnp.int8), "theta": point.theta, "alpha": alpha, "beta": point.beta},
        point.log_likelihood,
        _laplace(problem, point) + surprise,
        accept_prob,
        _adapt(state, accept_prob),
        state.i + 1,
        state.n_warmup,
        rng_key,
    )


def draw_precision(problem: Problem, theta: Array, uniforms: Array) -> Array:
    """β | θ."""
    rate = problem.b + ((theta - problem.prior_mean) ** 2).sum() / 2
    return jnp.exp(to_log_gamma(problem.a + problem.free.sum() / 2, uniforms)) / rate


def draw_proportions(problem: Problem, Z: Array, uniforms: Array) -> Array:
    """α | Z."""
    sizes = Z.sum(axis=0)
    shapes = jnp.stack([problem.eta + sizes, problem.zeta + len(Z) - sizes])
    inside, outside = to_log_gamma(shapes, uniforms)
    return jax.nn.sigmoid(inside - outside)


def _jump(
    problem: Problem, Z: Array, theta: Array, beta: Array, uniforms: Array, settling: Array
) -> _Point:
    """A Metropolis move of whole classes or of β. θ goes from one Gaussian fit to the other."""
    new_Z, new_beta, log_hastings = classes.propose_jump(problem, Z, beta, uniforms[1:])
    Zs, betas = jnp.stack([Z, new_Z]), jnp.stack([beta, new_beta])

    def fit_side(side: tuple[Array, Array]) -> tuple[Counts, Gaussian]:
        counts = count(problem, side[0])
        return counts, fit_gaussian(problem, counts, side[1])

    counts, fits = lax.map(fit_side, (Zs, betas))
    here, there = (jax.tree.map(itemgetter(side), fits) for side in (0, 1))
    theta = jnp.where(settling & jnp.isfinite(here.mean).all(), here.mean, theta)
    moved, log_jacobian = classes.carry_weights(theta, here, there)
    thetas = jnp.stack([theta, moved])

    likelihoods = jax.vmap(log_likelihood, (None, 0, 0))(problem, counts, thetas)
    targets = likelihoods + jax.vmap(_log_prior, (None, 0, 0, 0))(problem, Zs, thetas, betas)
    accepted = jnp.log(uniforms[0]) < targets[1] - targets[0] + log_jacobian + log_hastings
    accepted &= classes.keeps_fixed_vertices(problem, Z, new_Z) & ~settling
    both = _Point(Zs, thetas, betas, counts, fits, likelihoods)
    return jax.tree.map(itemgetter(accepted.astype(int)), both)


def _log_prior(problem: Problem, Z: Array, theta: Array, beta: Array) -> Array:
    """log p(Z, θ, log β), up to a constant."""
    precision = (problem.a + problem.free.sum() / 2) * jnp.log(beta) - problem.b * beta
    memberships = log_prior_memberships(problem, Z.sum(axis=0)).sum()
    return memberships + log_prior_weights(problem, theta, beta) + precision


def _laplace(problem: Problem, point: _Point) -> Array:
    """log p(X, Z, log β) by the Gaussian fit, up to a constant."""
    mean, root = point.fit
    peak = log_likelihood(problem, point.counts, mean)
    return peak + _log_prior(problem, point.Z, mean, point.beta) - jnp.log(jnp.diag(root)).sum()


def _move_weights(
    problem: Problem, point: _Point, step_size: Array, noise: Noise, settling: Array
) -> tuple[_Point, Array]:
    """A Hamiltonian move of θ, with a jittered step, and its probability of acceptance."""
    jitter, uniform = noise.hamiltonian
    momentum = problem.free * to_normal(noise.momentum)
    theta, likelihood, gain = hamiltonian_move(
        problem,
        point.counts,
        point.fit,
        point.theta,
        point.beta,
        momentum,
        step_size * (0.6 + 0.6 * jitter),
    )
    # From the mode, leapfrog errs by the same sign in every direction: a large θ would stay there.
    gain += likelihood - point.log_likelihood + jnp.where(settling, problem.free.sum() / 10, 0)
    accept_prob = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0)))
    accepted = uniform < accept_prob
    return point._replace(
        theta=jnp.where(accepted, theta, point.theta),
        log_likelihood=jnp.where(accepted, likelihood, point.log_likelihood),
    ), accept_prob


def _adapt(state: State, accept_prob: Array) -> Array:
    """Robbins–Monro on the log step size, during the warm-up only."""
    gain = jnp.where(state.i < state.n_warmup, (state.i + 10.0) ** -0.6, 0)
    tuned = state.step_size * jnp.exp(gain * (accept_prob - TARGET_ACCEPTANCE))
    return jnp.minimum(tuned, MAX_STEP_SIZE)


class PatternGibbs(MCMCKernel):
    """The fast kernel, for `numpyro.infer.MCMC`. It takes the arguments of `overlapping_sbm`.

        mcmc = MCMC(PatternGibbs(), num_warmup=500, num_samples=1000)
        mcmc.run(key, spec, X, init_params={"Z": start})

    Without `init_params` a chain starts from random memberships. The draws are not aligned, and
    have the precision that JAX is set to: use `jax.enable_x64`.
    """

    sample_field = "z"
    default_fields = ("z", "log_likelihood", "log_mass", "accept_prob")

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> State:
        problem = _as_problem(*model_args, **model_kwargs)
        shape = (problem.n_vertices, problem.n_classes)
        if init_params is not None and jnp.shape(init_params["Z"])[-2:] != shape:
            raise InputError(f"init_params['Z'] must be N×Q, that is {shape[0]}×{shape[1]}.")

        def start(key: Array, given: Any) -> State:
            key, other = random.split(key)
            Z = random.bernoulli(other, 0.5, shape) if given is None else given["Z"]
            return jax.tree.map(jnp.asarray, initial_state(Z, num_warmup, key))

        return (start if _is_one_key(rng_key) else jax.vmap(start))(rng_key, init_params)

    def sample(self, state: State, model_args: Any, model_kwargs: Any) -> State:
        problem = jax.tree.map(jnp.asarray, _as_problem(*model_args, **model_kwargs))
        one_chain = _is_one_key(state.rng_key)
        return (step if one_chain else jax.vmap(step, (None, 0)))(problem, state)

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[[Any], Any]:
        spec = model_args[0] if model_args else model_kwargs["spec"]

        def as_sites(z: dict[str, Array]) -> dict[str, Array]:
            theta = z["theta"][: spec.n_parameters]
            return {**z, "theta": theta, "W": spec.to_matrix(theta)}

        return dict if isinstance(spec, Problem) else as_sites


def _as_problem(spec: Specification | Problem, X: Any = None) -> Problem:
    if isinstance(spec, Problem):
        return spec
    if X is None:
        raise InputError(
            "The fast kernel needs the adjacency matrix X. Use Predictive to simulate."
        )
    return make_problem(spec, np.asarray(X, dtype=float))


def _is_one_key(key: Array) -> bool:
    return key.ndim == (0 if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else 1)
