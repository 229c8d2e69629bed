"""The verdicts of `validate` without its further checks, and those of a far longer reference."""

from collections.abc import Sequence

import numpy as np

from osbm.api.examination import Examination
from osbm.api.fitting import Runs, choose
from osbm.api.judging import Judged, judge_fit, sample_models
from osbm.api.sampling import AUTO_EXACT_TERMS
from osbm.mcmc.effort import Effort
from osbm.mcmc.evidence.enumeration import count_terms, exact_evidence
from osbm.mcmc.evidence.estimate import judge
from osbm.mcmc.modes import survey
from osbm.model import Prior
from osbm.network import Network
from osbm.validation.result import Options
from osbm.validation.thresholds import Thresholds
from osbm.vbem.engine import Settings

LEVEL, LIMITS = 0.95, Thresholds()
FACTOR = 10
"""The effort of the reference, over a first round's. A second round of `validate` has `BOOST`."""
STORED = 2.5
"""The reference keeps this many times the draws, and spends the rest of its scans between them."""


def examine(network: Network, most_classes: int, effort: Effort, seed: int) -> Judged:
    """The verdicts of `validate` on Q from 1 to `most_classes`."""
    stop, (chains, draws, warmup, _) = Settings(), effort
    runs = Runs("search", None, stop.tol, stop.max_iter, None, seed, 1, False)
    selection = choose(network, range(1, most_classes + 1), "full", 0, Prior(), "il_osbm", runs)
    options = Options(LEVEL, chains, draws, warmup, 0.0, seed)
    return Examination(selection, None, False, options, LIMITS, 1, False).judge()[0]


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
    sampling = sample_models(fits, surveys, chosen, effort, seed, 1, False, STORED)
    for q, fit in fits.items():
        if count_terms(fit.spec, network.n_vertices) <= AUTO_EXACT_TERMS:
            exact = exact_evidence(network, fit.spec, np.random.default_rng(seed), False)
            evidence = judge(exact, "exact", None)
            sampling.summaries[q] = sampling.summaries[q]._replace(evidence=evidence, headroom=0.0)
    return [judge_fit(run.best, run.fits, {}, sampling, LEVEL, LIMITS) for run in runs]
