"""The best candidates for one model, by each of the two scores."""

from dataclasses import dataclass, field

import numpy as np

from osbm.model import Specification
from osbm.vbem.search.candidate import Candidate

KEPT = 3
GAIN = 0.5
"""Nats that count as progress, on a small network."""
RELEVANT = 15.0
"""A gain this many nats below the rung's best is no progress."""


@dataclass
class Rung:
    """The bound's slack grows with each small class, so it often prefers to leave one empty.

    The best on the exact likelihood, with every class in use, is therefore kept as well: it
    leads to optima that the bound would not reach step by step.
    """

    spec: Specification
    by_bound: list[Candidate] = field(default_factory=list)
    """Distinct optima, the best first."""
    by_exact: Candidate | None = None
    failures: int = 0
    """Proposals since the last progress."""
    tries: int = 0

    @property
    def leaders(self) -> list[Candidate]:
        return self.by_bound[:1] + ([self.by_exact] if self.by_exact else [])

    @property
    def highest(self) -> Candidate:
        """The best on the exact likelihood, whether or not it has an empty class."""
        return max(self.leaders, key=lambda c: c.exact)

    @property
    def height(self) -> float:
        return self.highest.exact

    def parent(self, rng: np.random.Generator) -> Candidate:
        return self.leaders[-1 if rng.random() < 0.7 else 0]

    def shortfall(self, candidate: Candidate) -> float:
        """By how many nats it fails to lead on the score in which it does better."""
        if not self.by_bound or (self.by_exact is None and candidate.members.all()):
            return -np.inf
        behind = self.by_bound[0].bound - candidate.bound
        if self.by_exact and candidate.members.all():
            return min(behind, self.by_exact.exact - candidate.exact)
        return behind

    def offer(self, candidate: Candidate) -> bool:
        """Keep it if it is among the best, and say whether that was progress."""
        progress = self.shortfall(candidate) < -GAIN - 1e-5 * abs(candidate.exact)
        progress &= not self.by_bound or candidate.exact > self.height - RELEVANT
        if progress:
            self.failures = 0
        if candidate.members.all() and (not self.by_exact or candidate.exact > self.by_exact.exact):
            self.by_exact = candidate
        if not any(_same(candidate, other) for other in self.by_bound):
            self.by_bound = sorted([*self.by_bound, candidate], key=lambda c: -c.bound)[:KEPT]
        return progress

    def finalists(self, within: float) -> list[Candidate]:
        """The best by the bound with its close rivals, and the best on the exact likelihood."""
        close = [c for c in self.by_bound if c.bound >= self.by_bound[0].bound - within]
        return close + [self.highest] * (not any(_same(self.highest, c) for c in close))


def _same(first: Candidate, second: Candidate) -> bool:
    return abs(first.exact - second.exact) < GAIN and np.array_equal(
        np.sort(first.members), np.sort(second.members)
    )
