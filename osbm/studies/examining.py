"""The verdicts of `validate` without its further checks, and those of a far longer reference."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from osbm.api.examination import BOOST, Examination
from osbm.api.fitting import Runs, choose
from osbm.api.sampling import AUTO_EXACT_TERMS
from osbm.mcmc.effort import Effort
from osbm.mcmc.evidence.enumeration import count_terms, exact_evidence
from osbm.mcmc.evidence.estimate import judge
from osbm.mcmc.evidence.weighing import weigh
from osbm.mcmc.exploration import is_cheap
from osbm.mcmc.modes import Survey, survey
from osbm.mcmc.posterior import Posterior, draw_posterior
from osbm.model import Prior
from osbm.network import Network
from osbm.validation import classes
from osbm.validation.choice import judge_classes
from osbm.validation.comparison import Compared, Reference, approximation_of_fit, compare_with
from osbm.validation.result import Options
from osbm.validation.thresholds import Thresholds
from osbm.validation.verdict import Verdict
from osbm.vbem.engine import Settings
from osbm.vbem.fit import Fit

LEVEL, LIMITS = 0.95, Thresholds()
FACTOR = 10
"""The effort of the reference, over a first round's. A second round of `validate` has `BOOST`."""
STORED = 2.5
"""The reference keeps this many times the draws, and spends the rest of its scans between them."""


class Judged(NamedTuple):
    """The verdicts on one fit, and the tables behind them."""

    best: Fit
    fits: Mapping[int, Fit]
    """By each Q that was sampled."""
    boost: int
    compared: Compared
    evidence: pd.DataFrame
    in_use: pd.DataFrame

    @property
    def used(self) -> int:
        return int(classes.in_use(self.best.memberships).sum())

    @property
    def verdict(self) -> Verdict:
        chosen = self.best.n_classes
        word, why = judge_classes(self.evidence, self.in_use, chosen, self.used, LIMITS)
        return replace(self.compared.verdict, n_classes=word, n_classes_reason=why)


def examine(network: Network, most_classes: int, effort: Effort, seed: int) -> Judged:
    """The verdicts of `validate` on Q from 1 to `most_classes`, without loading JAX."""
    stop, (chains, draws, warmup, _) = Settings(), effort
    runs = Runs("search", None, stop.tol, stop.max_iter, None, seed, 1, False)
    selection = choose(network, range(1, most_classes + 1), "full", 0, Prior(), "il_osbm", runs)
    options = Options(LEVEL, chains, draws, warmup, 0.0, seed)
    examination = Examination(selection, None, False, options, LIMITS, 1, False)
    for boost in (1, BOOST):
        effort = effort._replace(boost=boost)
        fits, best = examination._seek_modes(effort), examination.selection.best
        found = {q: examination._surveys[fit.spec] for q, fit in fits.items()}
        surveys = [found[q].including(network, fit._full_tau, seed) for q, fit in fits.items()]
        posteriors, sampled = _sample(fits, surveys, {best.n_classes}, effort, seed)
        judged = _judge(best, fits, boost, posteriors, sampled)
        words = [word for _, word, _ in judged.verdict.answers()]
        if "inconclusive" not in words or not is_cheap(network, found[best.n_classes]):
            break
    return judged


def reexamine(runs: Sequence[Judged], effort: Effort, seed: int) -> list[Judged]:
    """The same fits, judged by one independent run with `FACTOR` times the searching, the
    particles and the scans. Where Z can be enumerated, that gives the evidence."""
    network, effort = runs[0].best.network, effort._replace(boost=FACTOR)
    fits = dict(sorted({q: fit for run in runs for q, fit in run.fits.items()}.items()))
    specs, surveys = [fit.spec for fit in fits.values()], []
    for found in survey(network, specs, effort, [seed, 0], 1, False):
        for fit in filter(None, (run.fits.get(found.spec.n_classes) for run in runs)):
            found = found.including(network, fit._full_tau, seed)
        surveys.append(found)
    chosen = {run.best.n_classes for run in runs}
    posteriors, sampled = _sample(fits, surveys, chosen, effort, seed, STORED)
    for q, fit in fits.items():
        if count_terms(fit.spec, network.n_vertices) <= AUTO_EXACT_TERMS:
            exact = exact_evidence(network, fit.spec, np.random.default_rng(seed), False)
            sampled[q] = sampled[q]._replace(evidence=judge(exact, "exact", None), headroom=0.0)
    return [_judge(run.best, run.fits, FACTOR, posteriors, sampled) for run in runs]


def _sample(
    fits: Mapping[int, Fit],
    surveys: Sequence[Survey],
    chosen: set[int],
    effort: Effort,
    seed: int,
    stored: float = 1,
) -> tuple[dict[int, Posterior], dict[int, classes.Sampled]]:
    """As in `validate`, a Q that was not chosen gets a quarter of the draws."""
    network, posteriors, sampled = next(iter(fits.values())).network, {}, {}
    shorter = effort._replace(draws=max(effort.draws // 4, min(effort.draws, 100)))
    efforts = [effort if q in chosen else shorter for q in fits]
    weighings = weigh(network, surveys, efforts, [seed, effort.boost], 1, False)
    for (q, fit), weighing, own in zip(fits.items(), weighings, efforts, strict=True):
        kept = own._replace(draws=round(own.draws * stored), boost=round(own.boost / stored))
        posteriors[q] = draw_posterior(network, weighing, kept, seed, fit._full_tau)
        sampled[q] = classes.summarise(fit, weighing, posteriors[q])
    return posteriors, sampled


def _judge(
    best: Fit,
    fits: Mapping[int, Fit],
    boost: int,
    posteriors: Mapping[int, Posterior],
    sampled: Mapping[int, classes.Sampled],
) -> Judged:
    posterior, sampled = posteriors[best.n_classes], {q: sampled[q] for q in fits}
    draws, mode, problems = posterior.raw, posterior.stats["mode"], posterior.search_problems
    reference = Reference(best.spec, best._index, draws, mode, problems, best.network.edge_pairs())
    compared = compare_with(approximation_of_fit(best, LEVEL), reference, LEVEL, LIMITS)
    evidence = classes.evidence_table(fits, sampled, best.n_classes)
    return Judged(best, fits, boost, compared, evidence, classes.in_use_table(sampled))
