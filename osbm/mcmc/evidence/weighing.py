"""The evidence and the shares of the modes, from independent weighings of one atlas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from osbm.arrays import Floats, Ints
from osbm.mcmc.evidence.estimate import Estimate, Evidence, judge, log_mean
from osbm.mcmc.evidence.mixture import Plan, Sample, join, run_plan
from osbm.mcmc.evidence.planning import Effort, final_plan, first_plan, widened
from osbm.mcmc.modes import Survey, centre, label_modes, lone_share, mode_table, unseen_share
from osbm.model import Specification
from osbm.model.distance import distances, pack
from osbm.model.graph import graph_of
from osbm.moves.target import make_target
from osbm.network import Network
from osbm.parallel import run_reporting, single_threaded

MAX_LONE_SHARE = 0.5
"""If single searches found more of the mass than this, the search has not stopped finding mass."""
MIN_EFFECTIVE_PARTICLES = 8
"""With fewer, a handful of weights decide the estimate, and its error means little."""


@dataclass(frozen=True, eq=False)
class Weighing:
    """Independent weighted samples of the whole posterior of one model."""

    survey: Survey
    plan: Plan
    samples: list[Sample]

    @property
    def spec(self) -> Specification:
        return self.survey.spec

    @cached_property
    def log_weights(self) -> Floats:
        """replicates × particles. The mean of each row estimates p(X)."""
        return np.array([sample.log_weights(self.plan)[:, 0] for sample in self.samples])

    @cached_property
    def _weights(self) -> Floats:
        return special.softmax(self.log_weights)

    @cached_property
    def _nearest(self) -> Ints:
        """replicates × particles: the member that is closest to each."""
        return np.array([self.nearest_members(sample.particles.codes) for sample in self.samples])

    def nearest_members(self, states: Ints) -> Ints:
        """For each row of codes, the closest member."""
        spec, members = self.spec, np.array([member.packed for member in self.plan.members])
        packed = (pack(codes, spec.n_columns) for codes in states)
        return np.array([distances(spec, states.shape[1], one, members).argmin() for one in packed])

    @cached_property
    def member_shares(self) -> Floats:
        return np.bincount(self._nearest.ravel(), self._weights.ravel(), len(self.plan.members))

    @cached_property
    def mode_of(self) -> Ints:
        """The mode of each member, numbered from the heaviest."""
        return label_modes(self.plan.members, self.member_shares)

    @cached_property
    def lone_share(self) -> float:
        """The share of the mass that only one search found, or led particles to."""
        found = self.survey.finders(self.plan.members)
        origin = np.array([sample.origin for sample in self.samples])
        return lone_share((found[self._nearest] | found[origin]).reshape(origin.size, -1), self._weights.ravel())

    @property
    def unseen_share(self) -> float:
        return unseen_share(self.lone_share, len(self.survey.atlases))

    @property
    def problems(self) -> list[str]:
        """Why the weighted particles may not be the whole posterior, in sentences."""
        problems, effective = [], 1 / np.sum(self._weights**2)
        if self.lone_share > MAX_LONE_SHARE:
            problems.append(
                f"The search is still finding mass: {self.lone_share:.0%} of it lies in modes that "
                f"only one of {len(self.survey.atlases)} searches found."
            )
        if effective < MIN_EFFECTIVE_PARTICLES:
            problems.append(
                f"A few particles carry the weight: their effective number is {effective:.0f}."
            )
        return problems

    def evidence(self, il_osbm: float | None, fit_memberships: Ints | None) -> Evidence:
        """The estimate, whose error counts both Monte Carlo error and the unseen share.

        The spread of a few replicates can be small by chance, so the Monte Carlo error is never
        taken below what the spread of all weights implies.
        """
        means = special.logsumexp(self.log_weights, axis=1) - np.log(self.plan.n_particles)
        value, between, _ = log_mean(means)
        error = max(between, log_mean(self.log_weights.ravel()).std_error)
        error = float(np.hypot(error, np.log1p(-self.unseen_share)))
        judged = judge(Estimate(value, error, tuple(self.problems)), "annealing", il_osbm)
        return replace(judged, unseen_share=self.unseen_share, modes=self._modes(fit_memberships))

    def _modes(self, fit_memberships: Ints | None) -> pd.DataFrame:
        inside = self.mode_of[self._nearest][..., None] == np.arange(self.mode_of.max() + 1)
        shares = np.tensordot(self._weights, inside, 2)
        terms = self._weights[..., None] * (inside - shares)
        between = np.sum(terms.sum(axis=1) ** 2, axis=0) * len(terms) / (len(terms) - 1)
        errors = np.sqrt(np.maximum(between, np.sum(terms**2, axis=(0, 1))))
        leaders = [
            np.argmax(np.where(self.mode_of == mode, self.member_shares, -1))
            for mode in np.flatnonzero(shares)
        ]
        centres = np.array([centre(self.plan.members[k]) for k in leaders])
        return mode_table(self.spec, centres, shares[shares > 0], errors[shares > 0], fit_memberships)


def weigh(
    network: Network,
    surveys: Sequence[Survey],
    effort: Effort,
    seed: Sequence[int],
    n_jobs: int,
    progress: bool,
) -> list[Weighing]:
    """Two pilots and then the weighings, for each model. Every replicate is a task of its own."""
    graph, n = graph_of(network), effort.replicates
    targets = [make_target(graph, survey.spec) for survey in surveys]

    def run(plans: Sequence[Plan], stage: int, label: str) -> list[list[Sample]]:
        tasks = [
            (plan, [*seed, plan.members[0].spec.n_classes, stage, k])
            for plan in plans
            for k in range(n)
        ]
        work = partial(_run_task, network)
        done = run_reporting(work, tasks, n_jobs=n_jobs, label=label, progress=progress)
        return [done[first : first + n] for first in range(0, len(done), n)]

    plans = [first_plan(t, one.members(), effort) for t, one in zip(targets, surveys, strict=True)]
    pilots, rng = map(join, run(plans, 0, "First pilot")), np.random.default_rng([*seed, 0])
    with single_threaded():
        plans = [widened(*parts, rng) for parts in zip(targets, plans, pilots, strict=True)]
    pilots = map(join, run(plans, 1, "Second pilot"))
    plans = [final_plan(*parts, effort) for parts in zip(targets, plans, pilots, strict=True)]
    samples = run(plans, 2, "Weighing modes")
    return [Weighing(*parts) for parts in zip(surveys, plans, samples, strict=True)]


def _run_task(
    network: Network, task: tuple[Plan, Sequence[int]], report: Callable[[float], None]
) -> Sample:
    plan, seed = task
    target = make_target(graph_of(network), plan.members[0].spec)
    return run_plan(target, plan, np.random.default_rng(seed), report)
