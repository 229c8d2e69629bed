"""A selection put to the test: the chains of each Q as independent tasks, then the verdicts."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from osbm.mcmc.arviz_compat import from_datasets, to_datasets
from osbm.mcmc.diagnostics import mixing_problems
from osbm.parallel import is_serial, run_tasks
from osbm.validation import classes, heldout
from osbm.validation.engines import thinned, variational_draws
from osbm.validation.intervals import UNCOMPARED, compare_intervals, compare_memberships
from osbm.validation.predictive import REPLICATES, predictive_checks
from osbm.validation.result import Options
from osbm.validation.sampled import Posterior, draw_posterior
from osbm.validation.thresholds import Thresholds
from osbm.validation.verdict import Verdict, judge_classes, judge_intervals
from osbm.vbem.fit import METHODS, Fit
from osbm.vbem.fitting import quick_fit
from osbm.vbem.prediction import edge_probabilities
from osbm.vbem.selection import Selection
from osbm.versions import versions


class _Closely(NamedTuple):
    """What is examined at the chosen Q alone."""

    tables: dict[str, pd.DataFrame]
    draws: dict[str, Any]
    problems: list[str]


def fits_by_q(selection: Selection) -> dict[int, Fit]:
    """The fits that have the structure of the best."""
    label = next(key[1] for key, fit in selection.fits.items() if fit is selection.best)
    return {q: fit for (q, structure), fit in selection.fits.items() if structure == label}


def check_selection(
    selection: Selection,
    sizes: Sequence[int],
    options: Options,
    limits: Thresholds,
    n_jobs: int,
    progress: bool,
) -> dict[str, Any]:
    """The fields of `Findings`, from MCMC at the chosen Q and at each of `sizes`."""
    fits, best = fits_by_q(selection), selection.best
    chosen, serial = best.n_classes, is_serial(n_jobs)
    order = [chosen, *sorted(set(sizes) - {chosen}, reverse=True)]
    # In this process each step has its own bar; elsewhere one bar counts the tasks.
    work = partial(_examine, options, limits, chosen, progress and serial)
    label = f"MCMC for Q = {', '.join(map(str, sorted(order)))}"
    results = run_tasks(
        work, [fits[q] for q in order], n_jobs=n_jobs, progress=progress and not serial, label=label
    )
    sampled, closely = (
        {q: result[0] for q, result in zip(order, results, strict=True)},
        results[0][1],
    )
    assert closely is not None
    evidence, in_use = classes.evidence_table(fits, sampled, chosen), classes.in_use_table(sampled)
    variational, corrected = (
        judge_intervals(closely.tables["intervals"], method, closely.problems) for method in METHODS
    )
    used = int(classes.in_use(best.memberships).sum())
    choice = judge_classes(evidence, in_use, chosen, used, limits)
    if choice[0] == "inconclusive":
        in_use["pooled"] = np.nan  # it would leave out a Q that matters
    return closely.tables | {
        "verdict": Verdict(*variational, *corrected, *choice),
        "selection": selection,
        "posterior": from_datasets(closely.draws),
        "evidence": evidence,
        "classes_in_use": in_use,
        "options": options,
        "thresholds": limits,
        "versions": versions(),
    }


def _sample(fit: Fit, options: Options, purpose: int, progress: bool) -> Posterior:
    seed = int(np.random.SeedSequence([options.seed, fit.n_classes, purpose]).generate_state(1)[0])
    starts = starts_around(fit.network, fit.spec, options.chains, fit.tau, seed)
    lengths: dict[str, Any] = {"draws": options.draws, "warmup": options.warmup}
    return draw_posterior(
        fit.network, fit.spec, starts, **lengths, seed=seed, reference=fit.tau, progress=progress
    )


def _examine(
    options: Options, limits: Thresholds, chosen: int, progress: bool, fit: Fit
) -> tuple[classes.Sampled, _Closely | None]:
    posterior = _sample(fit, options, 0, progress)
    diagnostics, draws = posterior.diagnostics, posterior.aligned
    sampled = classes.Sampled(
        posterior.evidence(fit.il_osbm, progress),
        classes.in_use_distribution(draws.Z),
        classes.labellings(fit, posterior.complemented),
        classes.slack(fit),
        diagnostics.table["r_hat"].drop("memberships").max(),
        diagnostics.min_ess,
    )
    if fit.n_classes != chosen:
        return sampled, None
    intervals = compare_intervals(fit, draws, options.level, limits)
    relevant = diagnostics.table.drop(
        intervals.index[intervals["variational_status"].isin(UNCOMPARED)]
    )
    problems = diagnostics.mode_problems or mixing_problems(relevant, limits.r_hat, limits.ess)
    if options.chains == 1:
        problems = [*problems, "One chain, started at the fit, is no independent check."]
    if problems:
        for status in (f"{method}_status" for method in METHODS):
            intervals.loc[~intervals[status].isin(UNCOMPARED), status] = "inconclusive"
    rng = np.random.default_rng([options.seed, 1])
    by_engine = {
        "vbem": variational_draws(fit, REPLICATES, rng),
        "mcmc": thinned(draws, REPLICATES),
    }
    tables = {
        "intervals": intervals.join(diagnostics.table[["r_hat", "ess_bulk"]]),
        "memberships": compare_memberships(fit, draws, limits),
        "diagnostics": diagnostics.table.rename_axis("quantity"),
        "predictive_checks": predictive_checks(fit.network, by_engine, options.level, rng),
        "held_out": _held_out(fit, options, rng, progress),
    }
    return sampled, _Closely(tables, to_datasets(posterior.to_arviz()), problems)


def _held_out(fit: Fit, options: Options, rng: np.random.Generator, progress: bool) -> pd.DataFrame:
    """Both engines start anew without the hidden pairs, so that nothing of them leaks in."""
    pairs = heldout.choose_pairs(fit.network, options.holdout, rng)
    if not len(pairs):
        return pd.DataFrame(columns=heldout.COLUMNS, dtype=float).rename_axis("engine")
    blind = quick_fit(fit.network.hide(pairs), fit.spec, options.seed, fit.tied)
    shorter = options._replace(chains=min(options.chains, 2), draws=min(options.draws, 500))
    draws = thinned(_sample(blind, shorter, 1, progress).raw, REPLICATES)
    predictions = {
        "vbem": edge_probabilities(blind.spec, blind.tau, blind.factors.theta, pairs),
        "mcmc": heldout.mean_probability(draws, pairs),
    }
    return heldout.scores(fit.network, pairs, predictions)
