"""Stochastic variational inference: the family of VBEM, fitted without the logistic bound.

The family is q(θ) q(β) q(α) Π Bernoulli(Z_iq | τ_iq). In the evidence lower bound (ELBO), the
expectations over Z, α and β are taken in closed form. That over θ is left to NumPyro, which
samples the guide. Adam climbs the ELBO, with a step that is halved when it stops rising.

Let π_ig be the probability under q that vertex i has the pattern g, and a_gh the logit from
pattern g to pattern h. For binary edges, with n_gh = Σ π_ig π_jh over the observed pairs,

    E[log p(X | Z, W)] = Σ_edges τ̃ᵢᵀ W τ̃ⱼ − Σ_gh n_gh log(1 + exp a_gh).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax
from jax.scipy.special import digamma, gammaln, logsumexp
from numpyro import distributions as dist
from numpyro.handlers import substitute
from numpyro.infer import SVI, Trace_ELBO
from numpyro.infer.svi import SVIState
from numpyro.optim import Adam
from scipy import special

from osbm.mcmc.numpyro.kernels.dense import all_patterns
from osbm.model import Specification, logits, with_constant
from osbm.network import Network
from osbm.runtime.arrays import Floats
from osbm.runtime.checks import InputError, refuse_above
from osbm.runtime.progress import progress_bar

MAX_CLASSES = 8
"""Each draw from the guide costs 4^Q logits."""
MAX_ENTRIES = 30_000_000
"""The limit on the numbers that one step holds for vertices, missing pairs and edges."""
MOST_FIRST_LOG_ODDS = 8
"""τ starts short of 0 and 1, where its gradient vanishes and it could not move."""


class Schedule(NamedTuple):
    """How the ELBO is climbed and measured."""

    step_size: float = 0.1
    """Adam's first step size."""
    halvings: int = 6
    """The fit has converged when the step size has been halved so many times."""
    tol: float = 0.01
    """The step size is halved after a round that gains fewer nats than this."""
    round_steps: int = 100
    particles: int = 16
    """The draws from the guide behind each gradient."""
    final_rounds: int = 5
    """The rounds without movement that measure the final ELBO."""
    memory: float = 0.99
    """Adam's b₂. The gradient of a logit fades as τ nears 0 or 1, and a short memory keeps up."""


class SviResult(NamedTuple):
    """The fitted approximation, and its ELBO with the Monte Carlo error."""

    tau: Floats
    mean: Floats
    covariance: Floats
    """These two are of q(θ)."""
    elbo: float
    elbo_std_error: float
    steps: int
    converged: bool


class Inputs(NamedTuple):
    """The network, and the start in whose units the guide's parameters are measured."""

    edges: Array
    x: Array
    """E×2 and E: the observed edges, each once, and their values."""
    irregular: Array
    excess: Array
    """M×2 and M: the pairs whose n is not the dispersion, and their n less the dispersion."""
    in_mode: Array
    """1×N or 2×N: 1 for the vertices of each mode."""
    given: Array
    """N×Q: the known memberships, and NaN for the others."""
    centre: Array
    """D: the first mean of q(θ)."""
    root: Array
    """D×D: the lower Cholesky factor of its first covariance."""
    log_odds: Array
    """N×Q: the first logits of τ."""


def can_fit(network: Network, spec: Specification) -> bool:
    return spec.n_columns <= MAX_CLASSES and _entries(network, spec) <= MAX_ENTRIES


def check_size(network: Network, spec: Specification) -> None:
    instead = "Use osbm.fit, or fewer classes."
    refuse_above("For SVI, the number of classes", spec.n_columns, MAX_CLASSES, instead)
    what = "For SVI, (vertices + missing pairs + counts) × 2^Q + edges × (Q + 1)"
    refuse_above(what, _entries(network, spec), MAX_ENTRIES, instead)


def _entries(network: Network, spec: Specification) -> int:
    n_irregular = network.n_missing
    if spec.likelihood == "counts":
        n_irregular += network.n_edges
    Q = spec.n_columns
    return (network.n_vertices + n_irregular) * 2**Q + network.n_edges * (Q + 1)


def maximise_elbo(
    network: Network,
    spec: Specification,
    tau: Floats,
    mean: Floats,
    covariance: Floats,
    rng: np.random.Generator,
    max_steps: int,
    progress: bool = False,
) -> SviResult:
    """Climb from `tau` and a q(θ) that has roughly the posterior's covariance."""
    schedule = Schedule()
    with jax.enable_x64(True), progress_bar("SVI", schedule.halvings, progress) as bar:
        inputs = make_inputs(network, spec, tau, mean, covariance)
        state = _start(spec, schedule, inputs, jax.random.key(rng.integers(2**31)))
        one_round = partial(_round, spec, schedule, inputs)
        steps = halvings = 0
        elbo = -np.inf
        while halvings < schedule.halvings and steps < max_steps:
            state, estimates, _ = one_round(state, schedule.step_size / 2**halvings)
            steps += schedule.round_steps
            before = elbo
            elbo = np.asarray(estimates).mean()
            if not np.isfinite(elbo):
                raise InputError("The ELBO is not finite. Use a less extreme prior.")
            if elbo - before < schedule.tol:
                halvings += 1
                bar.update()
        final = np.empty((schedule.final_rounds, schedule.round_steps))
        for k in range(schedule.final_rounds):
            state, final[k], parameters = one_round(state, 0.0)
        log_odds, mean, root = map(np.asarray, parameters)
        tau = np.asarray(memberships(spec, jnp.asarray(log_odds), inputs.given)[0])
    constant = spec.family.constant(np.asarray(inputs.x)).sum() - spec.log_prior_given(network)
    elbo = float(final.mean() + constant)
    error = float(final.std(ddof=1) / final.size**0.5)
    converged = halvings == schedule.halvings
    return SviResult(tau, mean, root @ root.T, elbo, error, steps, converged)


def make_inputs(
    network: Network, spec: Specification, tau: Floats, mean: Floats, covariance: Floats
) -> Inputs:
    """The arguments of the model and the guide."""
    edges = network.edge_pairs()
    missing = network.missing_pairs()
    x = network.edge_weights() if spec.likelihood == "counts" else np.ones(len(edges))
    r = spec.dispersion
    excess = np.append(spec.family.trials(x) - r, np.full(len(missing), -r))
    is_irregular = excess != 0
    in_mode = np.zeros((len(network.modes), network.n_vertices))
    for k, vertices in enumerate(network.modes):
        in_mode[k, vertices] = 1
    inputs = {
        "edges": edges,
        "x": x,
        "irregular": np.vstack([edges, missing])[is_irregular],
        "excess": excess[is_irregular],
        "in_mode": in_mode,
        "given": spec.given(network),
        "centre": mean,
        "root": np.linalg.cholesky(covariance),
        "log_odds": _first_log_odds(spec, tau),
    }
    return Inputs(**{name: jnp.asarray(values) for name, values in inputs.items()})


def _first_log_odds(spec: Specification, tau: Floats) -> Floats:
    """What `memberships` turns into τ. The odds of a level are against the baseline, if any."""
    levels = spec.level_columns
    outside = np.where(levels.needs_level, 1, 1 - tau @ levels.together)
    log_odds = np.log(tau.clip(1e-300)) - np.log(outside.clip(1e-300))
    return np.clip(log_odds, -MOST_FIRST_LOG_ODDS, MOST_FIRST_LOG_ODDS)


def model(spec: Specification, inputs: Inputs) -> None:
    """The prior of θ, and as factors the terms of the ELBO that are known in closed form.

    q(α) and q(β) take their optimal forms, which are those of VBEM. The terms that depend on the
    data alone are left out.
    """
    prior, size = spec.prior, spec.n_parameters
    log_odds, mean, root = variational_parameters(inputs)
    spread = ((mean - spec.prior_mean) ** 2).sum() + (root**2).sum()
    # The ELBO is flat at the optimal q(β), so no gradient needs to pass through it.
    rate = lax.stop_gradient(prior.b + spread / 2)
    shape = prior.a + size / 2
    sd = (rate / shape) ** 0.5
    theta = numpyro.sample("theta", dist.Normal(spec.prior_mean, sd).to_event(1))
    # The site above has log E[β] in its normaliser, where the ELBO has E[log β].
    divergence = dist.kl_divergence(dist.Gamma(shape, rate), dist.Gamma(prior.a, prior.b))
    numpyro.factor("beta", size / 2 * (digamma(shape) - jnp.log(shape)) - divergence)

    levels = spec.level_columns
    tau, entropy = memberships(spec, log_odds, inputs.given)
    eta = prior.eta + tau.sum(axis=0)
    zeta = prior.zeta + (1 - tau).sum(axis=0)
    log_beta = gammaln(eta) + gammaln(zeta) - gammaln(eta + zeta)
    of_classes = log_beta - special.betaln(prior.eta, prior.zeta)
    of_classes = jnp.where(levels.is_level, tau.sum(axis=0) * levels.log_odds, of_classes)
    numpyro.factor("Z", of_classes.sum() + entropy)
    numpyro.factor("X", expected_log_likelihood(spec, inputs, tau, spec.to_matrix(theta)))


def memberships(spec: Specification, log_odds: Array, given: Array) -> tuple[Array, Array]:
    """τ and its entropy. The levels of an attribute share one softmax."""
    levels = spec.level_columns
    free = jnp.isnan(given)
    log_total = jax.nn.softplus(log_odds)
    for columns, has_baseline in levels.choices:
        total = logsumexp(log_odds[:, columns], axis=1, keepdims=True)
        if has_baseline:
            total = jax.nn.softplus(total)
        log_total = log_total.at[:, columns].set(total)
    tau = jnp.where(free, jnp.exp(log_odds - log_total), given)
    entropy = log_total / levels.together.sum(axis=0) - tau * log_odds
    return tau, (free * entropy).sum()


def guide(spec: Specification, inputs: Inputs) -> None:
    """q(θ): a Gaussian with a full covariance."""
    _, mean, root = variational_parameters(inputs)
    numpyro.sample("theta", dist.MultivariateNormal(mean, scale_tril=root))


def variational_parameters(inputs: Inputs) -> tuple[Array, Array, Array]:
    """The logits of τ, the mean of q(θ), and the lower Cholesky factor of its covariance.

    q(θ) is measured from the start in units of its spread, so that one step size suits weights
    whose sds differ a hundredfold.
    """
    size = len(inputs.centre)
    log_odds = jnp.asarray(numpyro.param("log_odds", inputs.log_odds))
    shift, log_scale = jnp.asarray(numpyro.param("shift and log scale", jnp.zeros((2, size))))
    shear = jnp.asarray(numpyro.param("shear", jnp.zeros((size, size))))
    # A row has up to D entries, and dividing by √D keeps their joint step as small as the others.
    shear = jnp.eye(size) + jnp.tril(shear, -1) / size**0.5
    root = inputs.root @ (shear * jnp.exp(log_scale))
    return log_odds, inputs.centre + inputs.root @ shift, root


def expected_log_likelihood(spec: Specification, inputs: Inputs, tau: Array, W: Array) -> Array:
    """E[log p(X | Z, W)] under q(Z): Σ_edges x τ̃ᵢᵀWτ̃ⱼ − Σ_gh n_gh log(1 + exp a_gh) + constant.

    Here g and h run over the 2^Q patterns of membership, a_gh is the logit between two patterns,
    and n_gh is the expected sum of n over the pairs whose ends have those patterns.
    """
    chances = _pattern_chances(spec, tau)
    sizes = inputs.in_mode @ chances
    pairs = jnp.outer(sizes[0], sizes[-1])
    if len(sizes) == 1:
        # In one mode that product counts each vertex with itself, and each pair both ways.
        pairs = spec.pair_weight * (pairs - chances.T @ chances)
    senders, receivers = inputs.irregular.T
    n = spec.dispersion * pairs + (chances[senders].T * inputs.excess) @ chances[receivers]

    rows = with_constant(tau)
    senders, receivers = inputs.edges.T
    x = (rows[senders].T * inputs.x) @ rows[receivers]
    patterns = jnp.asarray(all_patterns(spec.n_columns))
    return jnp.vdot(x, W) - jnp.vdot(n, jax.nn.softplus(logits(patterns, W, patterns)))


def _pattern_chances(spec: Specification, tau: Array) -> Array:
    """N×2^Q: the chance that each vertex has each pattern. Each class doubles the columns."""
    levels = spec.level_columns
    chances = jnp.ones((len(tau), 1))
    for q, is_level in enumerate(levels.is_level):
        member = tau[:, q, None]
        without = chances if is_level else chances * (1 - member)
        chances = jnp.hstack([without, chances * member])
    for columns, _ in levels.choices:
        n_levels = all_patterns(spec.n_columns)[:, columns].sum(axis=1)
        in_none = 1 - tau[:, columns].sum(axis=1, keepdims=True)
        chances *= jnp.where(n_levels == 0, in_none, n_levels == 1)
    return chances


@partial(jax.jit, static_argnums=(0, 1))
def _start(spec: Specification, schedule: Schedule, inputs: Inputs, key: Array) -> SVIState:
    return _svi(spec, schedule, 0.0).init(key, inputs)


@partial(jax.jit, static_argnums=(0, 1))
def _round(
    spec: Specification, schedule: Schedule, inputs: Inputs, state: SVIState, step_size: float
) -> tuple[SVIState, Array, tuple[Array, ...]]:
    """The state after one round, the estimate of the ELBO at each step, and the parameters."""
    svi = _svi(spec, schedule, step_size)
    svi.init(state.rng_key, inputs)  # An SVI object learns its parameters' constraints from this.

    def step(state: SVIState, _: None) -> tuple[SVIState, Array]:
        return svi.update(state, inputs)

    state, losses = lax.scan(step, state, length=schedule.round_steps)
    parameters = substitute(variational_parameters, svi.get_params(state))(inputs)
    return state, -losses, parameters


def _svi(spec: Specification, schedule: Schedule, step_size: float) -> SVI:
    optimiser = Adam(step_size, b2=schedule.memory)
    loss = Trace_ELBO(schedule.particles)
    return SVI(partial(model, spec), partial(guide, spec), optimiser, loss)
