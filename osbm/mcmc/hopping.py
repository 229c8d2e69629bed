"""The first part of the warm-up: each chain hops between modes, towards the heaviest.

Hops do not keep the posterior, so no draw comes from them. The chains never exchange states:
when they end in one mode, each has found it for itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.mcmc.chains import advance, start_chains
from osbm.mcmc.kernels.pattern_gibbs import SETTLING_SCANS
from osbm.mcmc.kernels.target import Target
from osbm.mcmc.kicks import kick
from osbm.model import Specification
from osbm.progress import progress_bar

HOP_SCANS = 10
WEIGHING_SCANS = 40
TEMPERATURE = 2.0
"""A hop to a mode that is lighter by d nats is taken with probability exp(−d / TEMPERATURE)."""
SAME_MASS = 3.0
"""Rough log masses that differ by fewer nats count as equal."""
NOTABLE = 6.0
"""A mode whose rough log mass is further than this below the best is left out of the evidence."""
MAX_SIGHTINGS = 300
MAX_ROUNDS = 8
ANNEALING_POWERS = np.geomspace(0.35, 1, 10)
"""Of the likelihood, in a scout's start. On real networks, classes form near the first."""
ANNEALING_SCANS = 20
SCOUT_ROUNDS = 2
LARGE_NETWORK = 400
"""Above this many vertices, rounds shrink in proportion."""


class Sighting(NamedTuple):
    """Where a chain came to rest after a hop."""

    log_mass: float
    chain: int
    Z: Ints
    W: Floats


@dataclass(frozen=True)
class Hopper:
    """Basin hopping on the rough log mass of a mode, with the fast kernel as the descent."""

    problem: Target
    spec: Specification
    edges: Ints
    rng: np.random.Generator
    _seen: list[Sighting] = field(default_factory=list)

    def explore(
        self, starts: Sequence[Ints], n_hops: int, scouts: bool, progress: bool
    ) -> list[Ints]:
        """Rounds of `n_hops` hops, for each chain that is behind or has just gained.

        With `scouts`, each chain first tries a random start too, and keeps the better.
        After two rounds it gives up, unless two chains share the lead.
        """
        spots = [self._settle(chain, Z, WEIGHING_SCANS) for chain, Z in enumerate(starts)]
        active = np.ones(len(spots), dtype=bool)
        label, total = f"Seeking modes, Q={self.spec.n_classes}", SCOUT_ROUNDS * n_hops * len(spots)
        with progress_bar(label, total * scouts, progress) as bar:
            if scouts:
                spots = [self._scout(spot, n_hops, bar.update) for spot in spots]
            for done in range(1, MAX_ROUNDS + 1):
                bar.total += n_hops * int(active.sum())
                before = np.array([spot.log_mass for spot in spots])
                for chain in np.flatnonzero(active):
                    spots[chain] = self._round(spots[chain], n_hops, bar.update)
                after = np.array([spot.log_mass for spot in spots])
                leading = after > after.max() - SAME_MASS
                active = ~leading | (after > before + SAME_MASS)
                if not active.any() or (done >= 2 and leading.sum() < 2):
                    break
        return [spot.Z for spot in spots]

    def sightings(self, best: float) -> list[Sighting]:
        """The places passed whose rough log mass is near `best` or above it."""
        notable = [seen for seen in self._seen if seen.log_mass > best - NOTABLE]
        return notable[:: len(notable) // MAX_SIGHTINGS + 1]

    def _scout(self, home: Sighting, n_hops: int, tick: Callable[[int], Any]) -> Sighting:
        """The better of `home` and what hops reach from random memberships, annealed.

        Searches tend to share one funnel of modes, which hops seldom leave.
        """
        states = start_chains([self.rng.integers(2, size=home.Z.shape)], SETTLING_SCANS, self.rng)
        for power in ANNEALING_POWERS:
            states, draws, _ = advance(
                self.problem.tempered(power), self.spec, states, ANNEALING_SCANS
            )
        spot = self._settle(home.chain, draws.Z[0, -1], WEIGHING_SCANS)
        for _ in range(SCOUT_ROUNDS):
            spot = self._round(spot, n_hops, tick)
        return spot if spot.log_mass > home.log_mass else home

    def _round(self, start: Sighting, n_hops: int, tick: Callable[[int], Any]) -> Sighting:
        best = here = start
        for _ in range(n_hops):
            there = self._settle(here.chain, kick(here.Z, here.W, self.edges, self.rng), HOP_SCANS)
            if there.log_mass > here.log_mass - TEMPERATURE * self.rng.exponential():
                here = there
            best = there if there.log_mass > best.log_mass else best
            tick(1)
        # The best of many noisy scores is too high, so it is weighed again.
        weighed = self._settle(best.chain, best.Z, WEIGHING_SCANS)
        return weighed if weighed.log_mass > start.log_mass else start

    def _settle(self, chain: int, Z: Ints, n_scans: int) -> Sighting:
        chains = start_chains([Z], SETTLING_SCANS, self.rng)
        run = advance(self.problem, self.spec, chains, n_scans // 2, discard=n_scans // 2)
        Z, W = run.draws.Z[0, -1].copy(), run.draws.W[0, -1].copy()
        self._seen.append(Sighting(np.nan_to_num(run.log_mass.mean(), nan=-np.inf), chain, Z, W))
        return self._seen[-1]


def hops_in_a_round(problem: Target, n_warmup: int) -> int:
    """Fewer where a hop costs more."""
    share = min(1, LARGE_NETWORK / problem.n_vertices) / (2 * max(problem.n_classes, 2))
    return int(share * n_warmup)
