"""From starts to fits. The finalists of a model are the fits that its starts end in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from osbm.model import Specification
from osbm.model.precision import largest_dispersion
from osbm.model.symmetry import orientation_cost
from osbm.network import Network
from osbm.runtime.arrays import Floats
from osbm.runtime.job import Job, Report
from osbm.runtime.tasks import single_threaded
from osbm.runtime.versions import versions
from osbm.search import Searches, find_modes
from osbm.search.tuning import FOR_SELECT, for_fit
from osbm.vbem.corrections import anchor_at, corrected_evidence
from osbm.vbem.engine import Run, Settings, run
from osbm.vbem.factors import Gaussian
from osbm.vbem.fit import Fit, by_kind
from osbm.vbem.peaks import Peak, best_peaks, find_peaks
from osbm.vbem.selection import CRITERIA
from osbm.vbem.starts import kmeans_start
from osbm.vbem.tuning import ENGINE, PEAKS

DISPERSIONS = [2.0**k for k in range(-6, 9)]
"""Those that the default chooses among. At the last, counts below 50 are nearly Poisson."""


def finalists(
    network: Network,
    families: Sequence[Sequence[Specification]],
    init: str | Floats,
    settings: Settings,
    seed: int,
    n_init: int = 1,
    n_jobs: int = 1,
    progress: bool = False,
) -> list[list[Fit]]:
    """For each model in order, the finalists of `n_init` starts, or of at least so many searches.

    Args:
        families: each holds models that differ in Q alone, and so share a search.
        init: "search", "kmeans", or the τ to start from.
    """
    job = Job(seed, settings.effort, n_jobs, progress)
    fits = []
    for position, family in enumerate(families):
        if not isinstance(init, str):
            fits += [[_fit_from_array(network, spec, init, settings, seed)] for spec in family]
        elif init == "search":
            rule = for_fit(family[0]) if len(family) == 1 else FOR_SELECT
            found = find_modes(network, family, job.stage(position), rule._replace(fewest=n_init))
            sizes = [spec.n_classes for spec in family]
            fits += fit_from_modes(network, found, sizes, settings, job)
        else:
            fits += [[_fit_from_kmeans(network, spec, n_init, settings, job)] for spec in family]
    return fits


def _fit_from_array(
    network: Network,
    spec: Specification,
    tau: Floats,
    settings: Settings,
    seed: int,
    guess: Gaussian | None = None,
) -> Fit:
    with single_threaded():
        result = run(network, spec, tau, settings, guess=guess)
    return _as_fit(network, spec, result, settings, "array", seed)


def _fit_from_kmeans(
    network: Network, spec: Specification, n_init: int, settings: Settings, job: Job
) -> Fit:
    """The run with the highest bound, as in the paper."""
    work = partial(_from_kmeans, network, spec, settings)
    tasks = [partial(work, (job.seed, 0, k)) for k in range(n_init)]
    runs = job.run(f"k-means starts, Q = {spec.n_classes}", tasks)
    highest = max(runs, key=lambda result: result.bound)
    return _as_fit(network, spec, highest, settings, "kmeans", job.seed)


def _from_kmeans(
    network: Network, spec: Specification, settings: Settings, seed: Sequence[int], report: Report
) -> Run:
    """Tied ξ cannot follow τ far, so there W is fitted to the start first."""
    return run(network, spec, kmeans_start(network, spec, seed), settings, settle=settings.tied)


def fit_from_modes(
    network: Network,
    found: Mapping[int, Searches],
    sizes: Sequence[int],
    settings: Settings,
    job: Job,
) -> list[list[Fit]]:
    """For each Q of `sizes`, in rising order, the finalists among the peaks of its modes."""
    tasks = []
    below = None
    rng = job.rng(0, 0)
    heaviest = max(found, key=lambda q: found[q].best.log_mass)
    # The best peak of each Q is a start for the next, so the climbs begin below the range.
    first = max(min(sizes[0], heaviest) - 2, 0)
    work_for_each = 1e6 * PEAKS.seconds * job.scale / len(sizes)
    for q in range(first, sizes[-1] + 1):
        peaks = []
        if q in found:
            work = work_for_each if q in sizes else 0.0
            may_win = q <= max(heaviest, sizes[0])
            with single_threaded():
                peaks = find_peaks(network, found[q], below, work, may_win, rng)
        below = max(peaks, key=lambda peak: peak.bound, default=None)
        if q in sizes:
            tasks.append(partial(_finish, network, found[q].spec, peaks, settings, job.seed))
    return job.run("VBEM", tasks)


def _finish(
    network: Network,
    spec: Specification,
    peaks: Sequence[Peak],
    settings: Settings,
    seed: int,
    report: Report,
) -> list[Fit]:
    no_covariance = np.zeros((spec.n_parameters, spec.n_parameters))
    fits = []
    for peak in best_peaks(peaks, settings.tied):
        guess = Gaussian(peak.theta, no_covariance)
        result = run(network, spec, peak.Z.astype(float), settings, guess=guess)
        fits.append(_as_fit(network, spec, result, settings, "search", seed))
    return fits


def _as_fit(
    network: Network, spec: Specification, result: Run, settings: Settings, init: str, seed: int
) -> Fit:
    tau, factors, trace, converged = result
    with single_threaded():
        evidence = corrected_evidence(spec, anchor_at(network, spec, tau, factors))
    latent, known, degree = by_kind(spec, tau)
    return Fit(
        network=network,
        spec=spec,
        tau=latent,
        factors=factors,
        bound_trace=trace,
        converged=bool(converged),
        corrected_evidence=evidence,
        tied=settings.tied,
        init=init,
        seed=seed,
        versions=versions(),
        degree_tau=degree,
        known_tau=known,
    )


def best_of(fits: Sequence[Fit], criterion: str) -> Fit:
    """By the criterion, less the preference for the smaller of a class and its complement."""

    def merit(fit: Fit) -> float:
        cost = orientation_cost(fit.spec, fit._full_tau.sum(axis=0), len(fit.tau))
        return getattr(fit, CRITERIA[criterion]) - float(cost)

    return max(fits, key=merit)


def quick_fit(
    network: Network, spec: Specification, seed: int, tied: bool = False, criterion: str = "il_osbm"
) -> Fit:
    """One search with little patience, for work that needs many fits."""
    settings = Settings(tied=tied, effort=ENGINE.quick_effort)
    (fits,) = finalists(network, [[spec]], "search", settings, seed)
    return best_of(fits, criterion)


def best_dispersion(fit: Fit, criterion: str) -> float:
    """The best of `DISPERSIONS` by the criterion, with the memberships held at the fit's.

    It climbs from the fit's own, since the criterion had one peak on each of nine networks with
    dispersions from 0.1 to 200.
    """
    largest = largest_dispersion(fit.network)
    candidates = [r for r in DISPERSIONS if r <= largest]

    @cache
    def held_at(dispersion: float) -> Fit:
        spec = replace(fit.spec, dispersion=dispersion)
        settings = Settings(max_iter=0, tied=True)
        guess = _guess(fit, dispersion)
        return _fit_from_array(fit.network, spec, fit._full_tau, settings, 0, guess)

    current = fit.spec.dispersion
    while True:
        near = [r for r in candidates if current / 2 <= r <= 2 * current]
        best = best_of([held_at(r) for r in near], criterion).spec.dispersion
        if best == current:
            return best
        current = best


def _guess(fit: Fit, dispersion: float) -> Gaussian:
    """The fit's q(θ), with the W* that keeps each mean count r·eᵃ under another dispersion r."""
    theta = fit.factors.theta
    W = fit.spec.to_matrix(theta.mean)
    W[-1, -1] += np.log(fit.spec.dispersion / dispersion)
    return Gaussian(fit.spec.to_theta(W), theta.covariance)
