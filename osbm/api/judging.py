"""From the modes of each Q to the verdicts on one fit: weigh, draw, compare and judge."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from osbm.mcmc.effort import Effort
from osbm.mcmc.exploration import weigh_and_check
from osbm.mcmc.limits import MIN_DRAWS
from osbm.mcmc.modes import Survey
from osbm.mcmc.posterior import Posterior, draw_posterior
from osbm.validation import classes
from osbm.validation.choice import judge_classes
from osbm.validation.comparison import Compared, Reference, approximation_of_fit, compare_with
from osbm.validation.thresholds import Thresholds
from osbm.validation.verdict import Verdict
from osbm.vbem.fit import Fit


class Sampling(NamedTuple):
    """The reference at each Q that was sampled."""

    posteriors: dict[int, Posterior]
    summaries: dict[int, classes.Sampled]
    boost: int


class Judged(NamedTuple):
    """The verdicts on one fit, and the tables behind them."""

    best: Fit
    fits: Mapping[int, Fit]
    """By each Q that was sampled."""
    boost: int
    compared: Compared
    evidence: pd.DataFrame
    in_use: pd.DataFrame
    used: int
    """How many of its classes the fit has in use."""

    @property
    def verdict(self) -> Verdict:
        return self.compared.verdict


def sample_models(
    fits: Mapping[int, Fit],
    surveys: Sequence[Survey],
    chosen: Collection[int],
    effort: Effort,
    seed: int,
    n_jobs: int,
    progress: bool,
    stored: float = 1,
) -> Sampling:
    """Weigh the modes of each Q, and draw from them. A Q not `chosen` gets a quarter of the draws.

    Args:
        stored: multiplies the draws that are kept, and divides the scans between them.
    """
    network, posteriors, summaries = next(iter(fits.values())).network, {}, {}
    shorter = effort._replace(draws=max(effort.draws // 4, min(effort.draws, 100), MIN_DRAWS))
    efforts = [effort if q in chosen else shorter for q in fits]
    weighings = weigh_and_check(network, surveys, efforts, seed, n_jobs, progress)
    for (q, fit), weighing, own in zip(fits.items(), weighings, efforts, strict=True):
        kept = own._replace(draws=round(own.draws * stored), boost=round(own.boost / stored))
        posterior = draw_posterior(network, weighing, kept, seed, fit._full_tau, n_jobs, progress)
        posteriors[q], summaries[q] = posterior, classes.summarise(fit, weighing, posterior)
    return Sampling(posteriors, summaries, effort.boost)


def judge_fit(
    best: Fit,
    fits: Mapping[int, Fit],
    family: Mapping[int, Fit],
    sampling: Sampling,
    level: float,
    limits: Thresholds,
) -> Judged:
    """The verdicts on `best` among `fits`. The table of evidence lists all of `family` as well."""
    network, chosen = best.network, best.n_classes
    posterior, summaries = sampling.posteriors[chosen], {q: sampling.summaries[q] for q in fits}
    draws, mode, problems = posterior.raw, posterior.stats["mode"], posterior.search_problems
    reference = Reference(best.spec, best._index, draws, mode, problems, network.edge_pairs())
    compared = compare_with(approximation_of_fit(best, level), reference, level, limits)
    listed = dict(sorted({**family, **fits}.items()))
    evidence = classes.evidence_table(listed, summaries, chosen)
    in_use, used = classes.in_use_table(summaries), int(classes.in_use(best.memberships).sum())
    word, why = judge_classes(evidence, in_use, chosen, used, limits)
    verdict = replace(compared.verdict, n_classes=word, n_classes_reason=why)
    compared = replace(compared, verdict=verdict if network.n_edges else _nothing_to_learn(verdict))
    return Judged(best, fits, sampling.boost, compared, evidence, in_use, used)


def _nothing_to_learn(verdict: Verdict) -> Verdict:
    """Without an observed edge the posterior only echoes the prior, and confirms nothing."""
    reason = "A network without an observed edge says nothing about classes."
    changes = {"n_classes": "inconclusive", "n_classes_reason": reason}
    for name in ("intervals", "corrected_intervals"):
        changes |= {name: "inconclusive", f"{name}_reason": "There is nothing to estimate."}
    return replace(verdict, **changes)  # type: ignore[arg-type]
