"""One search for a range of Q: each rung keeps its best, and feeds the rungs beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from osbm.arrays import Bools, Ints
from osbm.model import MAX_CLASSES, Specification
from osbm.network import Network
from osbm.parallel import single_threaded
from osbm.vbem.graph import graph_of
from osbm.vbem.search.candidate import Candidate, derive, fit_codes
from osbm.vbem.search.climb import climb
from osbm.vbem.search.proposals import grow, reshape, shrink
from osbm.vbem.search.residual import Residual
from osbm.vbem.updates import initial_beta

PATIENCE = 40
"""Failed proposals in a row after which a rung near the best one rests, on a small network."""
GAIN = 0.5
"""Nats that count as progress."""
KEPT = 3
"""Distinct optima kept on each rung."""
SCHEDULES = ((), (1.0,), (1.0, 1.0, 1.0))
SHAKES = ((1.0,) * 4, (2.0, 2.0, 1.0, 1.0), (4.0, 3.0, 2.0, 1.5, 1.0))


class Ladder:
    """The best memberships found for each Q from 1 to one above the largest asked for."""

    def __init__(
        self,
        network: Network,
        specs: Sequence[Specification],
        rng: np.random.Generator,
        effort: float,
    ) -> None:
        self.network, self.graph, self.rng, self.effort = network, graph_of(network), rng, effort
        self.wanted = {spec.n_classes: spec for spec in specs}
        self.top = min(max(self.wanted) + 1, MAX_CLASSES)
        self.specs = {q: _resized(specs[0], q) for q in range(1, self.top + 1)} | self.wanted
        self.found: dict[int, list[Candidate]] = {q: [] for q in self.specs}
        self.failures = dict.fromkeys(self.specs, 0)
        self.tries = dict.fromkeys(self.specs, 0)
        self._residuals: dict[int, tuple[Candidate, Residual]] = {}
        spec, nobody = self.specs[1], np.zeros(network.n_vertices, dtype=np.int64)
        self.null = fit_codes(self.graph, spec, nobody, spec.prior_mean, initial_beta(spec), 0.01)

    def best(self, q: int) -> Candidate:
        return self.found[q][0] if q else self.null

    def build(self, q: int) -> None:
        """The first candidates of a rung: an empty class more, a spectral start, grown classes."""
        below = self.best(q - 1)
        self.attempt(below, np.pad(below.Z, [(0, 0), (0, min(q - 1, 1))]), ())
        if q > 1 and q in self.wanted:
            spectral = Residual(self.network, self.null, q, self.rng).spectral_classes(q)
            self.attempt(self.null, spectral, (1.0, 1.0))
        for _ in range(max(2, round(6 * self.scale(q)))):
            self.attempt(below, self.grown(below, q))

    def improve(self) -> bool:
        """One proposal for each rung that is not resting; False if all are."""
        active = [q for q in self.specs if not self.rests(q)]
        for q in active:
            self.failures[q] += 1
            self.tries[q] += 1
            self.propose(q)
        return bool(active)

    def rests(self, q: int) -> bool:
        leader = max(self.wanted, key=lambda k: self.best(k).score)
        if q in self.wanted:
            share = 1.0 if abs(q - leader) <= 1 else 0.25
        else:
            share = 0.25 * (q - 1 in self.wanted or q + 1 in self.wanted)
        patience = PATIENCE * share * self.scale(q)
        return self.failures[q] >= patience or self.tries[q] >= 10 * patience

    def propose(self, q: int) -> None:
        rng, present, kind = self.rng, self.best(q), self.rng.random()
        if kind < 0.2 and q < self.top:
            above = self.best(q + 1)
            self.attempt(above, shrink(above, rng))
        elif kind < 0.5 or q == 1:
            self.attempt(self.best(q - 1), self.grown(self.best(q - 1), q))
        elif kind < 0.7:
            self.attempt(present, reshape(present, rng))
        elif kind < 0.8:
            self.attempt(present, present.Z, SHAKES[rng.integers(len(SHAKES))])
        else:
            fewer = self.attempt(present, shrink(present, rng), ())
            self.attempt(fewer, self.grown(fewer, q))

    def grown(self, parent: Candidate, q: int) -> Bools:
        """A proposal with q classes from a parent with one fewer."""
        slot = q if parent is self.best(q - 1) else 0
        if slot not in self._residuals or self._residuals[slot][0] is not parent:
            if self.network.n_edges > 100_000:
                self._residuals.clear()  # each holds a copy of the edges
            self._residuals[slot] = parent, Residual(self.network, parent, 4, self.rng)
        return grow(parent, self._residuals[slot][1], self.rng)[:, -q:]

    def attempt(
        self, parent: Candidate, Z: Bools, schedule: tuple[float, ...] | None = None
    ) -> Candidate:
        """Climb from Z, and keep the result if it is among the best of its rung."""
        q, kept = Z.shape[1], self.found[Z.shape[1]]
        if schedule is None:
            schedule = SCHEDULES[self.rng.integers(len(SCHEDULES))]
        bar = kept[0].score if kept else -np.inf
        result = climb(
            self.graph, derive(self.graph, self.specs[q], parent, Z), schedule, bar, self.rng
        )
        if result.score > bar + GAIN + 1e-5 * abs(result.score):
            self.failures[q] = 0
            for neighbour in {q - 1, q + 1} & self.failures.keys():
                self.failures[neighbour] //= 2
        if not any(_same(result, other) for other in kept):
            kept[:] = sorted([*kept, result], key=lambda c: -c.score)[:KEPT]
        return result

    def scale(self, q: int) -> float:
        """The share of the full effort: less where a sweep and a fit of W cost more."""
        network, n_patterns = (
            self.network,
            len(self.best(q if self.found[q] else q - 1).counts.rows),
        )
        microseconds = (
            (0.1 * network.n_vertices + 0.002 * network.adjacency.nnz) * (q + 1)
            + 0.05 * n_patterns**2
            + 1e-4 * self.specs[q].n_parameters ** 3
        )
        return self.effort * min(1, (3000 / microseconds) ** 0.5)


def _same(first: Candidate, second: Candidate) -> bool:
    return abs(first.score - second.score) < 0.5 and np.array_equal(
        np.sort(first.members), np.sort(second.members)
    )


def _resized(spec: Specification, n_classes: int) -> Specification:
    """The same model for another Q. A mask or a matrix of means gives way to its nearest kin."""
    structure, mask = spec.structure, spec.mask
    if not isinstance(structure, str):
        structure = "interactions" if mask.sum() > mask.trace() else "diagonal"
        structure = "full" if mask[-1, :-1].any() or mask[:-1, -1].any() else structure
    prior = replace(spec.prior, mean=0.0) if np.ndim(spec.prior.mean) else spec.prior
    return Specification(n_classes, spec.directed, structure, prior)


def search(
    network: Network,
    specs: Sequence[Specification],
    seed: int | Sequence[int],
    effort: float = 1.0,
    report: Callable[[float], None] = lambda share: None,
) -> dict[int, list[Candidate]]:
    """The best few optima for each of `specs`, which differ in Q alone. `report` gets progress."""
    ladder = Ladder(network, specs, np.random.default_rng(seed), effort)
    for q in ladder.specs:
        ladder.build(q)
        report(0.5 * (q / ladder.top) ** 2)
    rounds = 0
    while ladder.improve():
        rounds += 1
        report(1 - 0.5 / (1 + rounds / (PATIENCE * ladder.scale(ladder.top))))
    return {q: ladder.found[q] for q in ladder.wanted}


def independent_optima(network: Network, spec: Specification, count: int, seed: int) -> list[Ints]:
    """The best N×Q memberships of each of `count` unrelated searches."""
    with single_threaded():
        found = [search(network, [spec], (seed, 1, k))[spec.n_classes] for k in range(count)]
    return [candidates[0].Z.astype(np.int64) for candidates in found]
