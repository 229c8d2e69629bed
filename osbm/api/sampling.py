"""`sample` and `log_evidence`: their arguments checked at the door, and their starting points."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from osbm.api.edited import sample_edited
from osbm.api.fitting import fit, given_memberships
from osbm.arrays import Floats
from osbm.checks import InputError, one_of, resolve_seed, warn
from osbm.io.readers.reading import read_network
from osbm.mcmc.evidence.enumeration import check_enumerable, count_terms, exact_evidence
from osbm.mcmc.evidence.estimate import Evidence, judge
from osbm.mcmc.evidence.smc import smc_evidence
from osbm.mcmc.groups import check_groups
from osbm.mcmc.limits import check_limits, check_stock_kernel
from osbm.model import Prior, Specification, Structure
from osbm.network import Network
from osbm.validation.sampled import KERNELS, draw_posterior
from osbm.vbem.fit import Fit

METHODS = ("auto", "chib", "smc", "exact")
AUTO_EXACT_TERMS = 3000
"""Up to so many distinct Z, method="auto" sums over them."""


def sample(
    network: Any,
    n_classes: int,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    init: Fit | ArrayLike | None = None,
    *,
    kernel: str = "fast",
    model: Callable[..., object] | None = None,
    align: bool = True,
    groups: Collection[str] = (),
    log_likelihood: bool = False,
    directed: bool | None = None,
    structure: Structure = "full",
    prior: Prior = Prior(),
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Any:
    """Draw from the posterior by MCMC, into the installed ArviZ's container.

    Its `posterior` holds W, theta, alpha, beta and Z. Chains that disagree give a warning.

    Args:
        network: anything that `read_network` takes.
        n_classes: Q.
        chains: independent chains, each from an optimum of its own search, perturbed.
        draws: the scans that each chain keeps.
        warmup: the scans that it discards first.
        init: a `Fit` of the same model, or an N×Q array of memberships or probabilities. Half
            of the chains start near it, and the classes are aligned to it.
        kernel: "fast", or "numpyro" for the stock `DiscreteHMCGibbs(NUTS)`.
        model: an edit of `osbm.mcmc.overlapping_sbm`, with its signature, to sample instead.
        align: whether to undo permutations and complements of the classes. False gives raw draws.
        groups: further groups for ArviZ, among "log_likelihood", "posterior_predictive", "prior",
            "prior_predictive" and "log_prior".
        log_likelihood: True adds "log_likelihood" to `groups`.
        directed: overrides the direction that the network implies.
        structure: "full", "interactions" (U = V = 0), "diagonal", or a Boolean mask of W.
        prior: the hyperparameters.
        seed: the same seed gives the same draws. Without one, a fresh seed is recorded.
        n_jobs: processes that share the searches for starts. The chains share one compiled
            program, in this process.
        progress: whether long work shows a bar on standard error.
    """
    data, spec = _model(network, n_classes, init, directed, structure, prior)
    check_limits(data, spec, chains, draws, warmup)
    if one_of("kernel", kernel, KERNELS) == "numpyro":
        check_stock_kernel(data)
    groups = check_groups(groups, data, spec, chains, draws)
    if log_likelihood:
        groups = check_groups({*groups, "log_likelihood"}, data, spec, chains, draws)
    seed, reference = resolve_seed(seed), _reference(init, data, spec)
    if model is not None:
        if groups:
            raise InputError("groups and log_likelihood are not available with an edited model.")
        start = reference
        if start is None:
            start = np.asarray(
                fit(
                    data, n_classes, structure=structure, prior=prior, seed=seed, progress=progress
                ).tau
            )
        starts = [start] * chains
        return sample_edited(
            data,
            spec,
            model,
            starts,
            draws=draws,
            warmup=warmup,
            seed=seed,
            reference=reference,
            align=align,
            progress=progress,
            kernel=kernel,
        )
    posterior = draw_posterior(
        data,
        spec,
        starts_around(data, spec, chains, reference, seed, n_jobs),
        draws=draws,
        warmup=warmup,
        seed=seed,
        reference=reference,
        kernel=kernel,
        progress=progress,
    )
    if problems := posterior.diagnostics.problems:
        warn(" ".join([*problems, "Do not rely on these draws; try more draws and warm-up."]))
    return posterior.to_arviz(groups, align)


def log_evidence(
    network: Any,
    n_classes: int,
    method: str = "auto",
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    init: Fit | ArrayLike | None = None,
    directed: bool | None = None,
    structure: Structure = "full",
    prior: Prior = Prior(),
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> Evidence:
    """Estimate log p(X | Q) with a standard error. Read `reliable` before `value`.

    Args:
        method: "chib" (Chib's identity on the chains of `sample`), "smc" (tempering from the
            prior, for small networks), "exact" (a sum over Z, for tiny ones), or "auto", which
            is "exact" where that takes seconds and "chib" elsewhere.
        chains: for "smc", the number of independent runs.
        draws: for "smc", the number of particles.

    The other arguments mean what they do in `sample`.
    """
    one_of("method", method, METHODS)
    data, spec = _model(network, n_classes, init, directed, structure, prior)
    check_limits(data, spec, chains, draws, warmup)
    if method == "auto":
        method = "exact" if count_terms(spec, data.n_vertices) <= AUTO_EXACT_TERMS else "chib"
    if method == "exact":
        check_enumerable(data, spec)
    seed, reference = resolve_seed(seed), _reference(init, data, spec)
    if not isinstance(init, Fit):
        init = fit(data, n_classes, structure=structure, prior=prior, seed=seed, progress=progress)
    rng = np.random.default_rng(seed)
    if method == "exact":
        return judge(exact_evidence(data, spec, rng, progress), method, init.il_osbm)
    if method == "smc":
        return judge(smc_evidence(data, spec, chains, draws, rng, progress), method, init.il_osbm)
    starts = starts_around(data, spec, chains, reference, seed, n_jobs)
    posterior = draw_posterior(
        data, spec, starts, draws=draws, warmup=warmup, seed=seed, progress=progress
    )
    return posterior.evidence(init.il_osbm, progress)


def _model(
    network: Any, n_classes: int, init: Any, directed: bool | None, structure: Any, prior: Prior
) -> tuple[Network, Specification]:
    if isinstance(init, Fit) and directed is None:
        directed = init.spec.directed
    data = read_network(network, directed=directed)
    return data, Specification(n_classes, data.directed, structure, prior)


def _reference(init: Any, network: Network, spec: Specification) -> Floats | None:
    """The memberships that `init` stands for."""
    if not isinstance(init, Fit):
        return None if init is None else given_memberships(init, network, spec.n_classes, "a Fit")
    if init.n_classes != spec.n_classes:
        raise InputError(f"init has {init.n_classes} classes, but n_classes is {spec.n_classes}.")
    if init.spec != spec:
        raise InputError(
            "init was fitted with another direction, structure or prior. Give the same here, "
            "or give init=fit.tau to start this other model from its memberships."
        )
    if init.network.n_vertices != network.n_vertices or not np.array_equal(
        init.network.to_dense(), network.to_dense(), equal_nan=True
    ):
        raise InputError("init is a fit of another network. Fit this one, or give init=fit.tau.")
    return np.asarray(init.tau)
