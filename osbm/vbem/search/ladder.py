"""One search for a range of Q: each rung keeps its best, and feeds the rungs beside it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from osbm.arrays import Bools
from osbm.model import MAX_CLASSES, Specification
from osbm.model.graph import graph_of
from osbm.network import Network
from osbm.vbem.search import proposals
from osbm.vbem.search.candidate import Candidate, derive, fit_codes
from osbm.vbem.search.climb import climb
from osbm.vbem.search.profiles import recode
from osbm.vbem.search.residual import Residual
from osbm.vbem.search.rung import RELEVANT, Rung
from osbm.vbem.updates import initial_beta

PATIENCE = 25
"""Failed proposals in a row after which a rung near the best one rests, on a small network."""
SCHEDULES = ((), (1.0,), (1.0, 1.0, 1.0))
"""Temperatures of the random sweeps that may open a climb."""
STIFF = 150
"""Above so many vertices, single ones seldom move: the search also overshoots and recodes."""
OVERSHOOT = 3
HOTTEST = 30.0
"""Annealing starts at a random temperature up to this, and cools to 1."""
MANY_CLASSES = 12
FEW_VERTICES = 30
"""Above so many classes, with fewer vertices than this for each, W can fit wrong memberships."""


class Ladder:
    """A rung for each Q from 1 to one above the largest asked for."""

    def __init__(
        self,
        network: Network,
        specs: Sequence[Specification],
        rng: np.random.Generator,
        most: float,
    ) -> None:
        self.network, self.graph, self.rng, self.most = network, graph_of(network), rng, most
        self.wanted = {spec.n_classes: spec for spec in specs}
        self.top = min(max(self.wanted) + 1, MAX_CLASSES)
        self.rungs = {
            q: Rung(self.wanted.get(q) or _resized(specs[0], q)) for q in range(1, self.top + 1)
        }
        spec, nobody = self.rungs[1].spec, np.zeros(network.n_vertices, dtype=np.int64)
        self.null = fit_codes(self.graph, spec, nobody, spec.prior_mean, initial_beta(spec), 0.01)
        # A residual holds a copy of the edges, so few are kept on a large network.
        room = 1 + 1_000_000 // (network.n_edges + 30_000)
        self.residual = lru_cache(room)(lambda parent, rank: Residual(network, parent, rank, rng))

    def parent(self, q: int) -> Candidate:
        return self.rungs[q].parent(self.rng) if q else self.null

    def build(self, q: int) -> None:
        """The first candidates of a rung: an empty class more, a spectral start, grown classes."""
        self.add_empty_class(q)
        spare = q - max(range(1, q + 1), key=lambda k: self.rungs[k].height)
        if q > 1 and q in self.wanted and (spare <= 3 or len(self.wanted) == 1):
            self.attempt(self.null, self.residual(self.null, q).spectral_classes(q), (1.0, 1.0))
        for _ in range(1 if spare > 2 else max(2, round(5 * min(1, self.effort(q))))):
            self.grow(self.parent(q - 1), q)

    def overshoot(self) -> None:
        """Build on while classes still gain much, then come down by dropping the least useful.

        On a sparse network the overlaps are the densest parts, and are found as classes first.
        The true classes come later, and make those redundant.
        """
        rungs, limit = self.rungs, min(self.top + OVERSHOOT, MAX_CLASSES)
        while (q := len(rungs)) < limit and rungs[q].height > rungs[q - 1].height + 50:
            rungs[q + 1] = Rung(_resized(rungs[q].spec, q + 1))
            self.build(q + 1)
        finest = rungs[len(rungs)].highest
        for q in range(len(rungs) - 1, max(min(self.wanted) - 1, 1), -1):
            self.descend(q, finest)

    def economise(self) -> None:
        """The best rung may hold what fewer classes can say: come down while little is lost."""
        best = max(self.rungs.values(), key=lambda rung: rung.height).highest
        for q in range(best.spec.n_classes - 1, min(self.wanted) - 1, -1):
            self.descend(q, best)
            if self.rungs[q].height < best.exact - RELEVANT:
                break

    def borrow_from_diagonal(self, report: Callable[[float], None]) -> None:
        """Where W has entries enough to hide wrong memberships, try those that a plain W finds."""
        pliant = [
            replace(spec, structure="diagonal", prior=replace(spec.prior, mean=0.0))
            for q, spec in self.wanted.items()
            if q > MANY_CLASSES
            and self.network.n_vertices < FEW_VERTICES * q
            and spec.n_parameters > q + 1
        ]
        if pliant:
            seed = int(self.rng.integers(1 << 62))
            for rung in search(self.network, pliant, seed, report=report).values():
                self.attempt(rung.highest, rung.highest.Z, ())

    def descend(self, q: int, finest: Candidate) -> None:
        """Drop the least useful class of the rung above, and recode `finest` in q classes."""
        above = self.rungs[q + 1].highest
        fewer = [np.delete(above.Z, k, axis=1) for k in range(q + 1)]
        losses = [-derive(self.graph, self.rungs[q].spec, above, Z).exact for Z in fewer]
        self.attempt(above, fewer[np.argmin(losses)], ())
        for _ in range(2 * (q in self.wanted and q > 1)):
            self.attempt(finest, recode(self.network, finest, q, self.rng), (1.0,))

    def add_empty_class(self, q: int) -> None:
        below = self.rungs[q - 1].by_bound[0] if q > 1 else self.null
        self.attempt(below, np.pad(below.Z, [(0, 0), (0, 1)])[:, -q:], ())

    def improve(self) -> bool:
        """One proposal for each rung that is not resting; False if all are."""
        active = self.active()
        for q in active:
            self.rungs[q].failures += 1
            self.rungs[q].tries += 1
            self.propose(q)
        return bool(active)

    def active(self) -> list[int]:
        """Most work goes to the best Q and the one above, where a class may still be missing."""
        leader = max(self.wanted, key=lambda q: self.rungs[q].height)
        active = []
        for q, rung in self.rungs.items():
            if q in self.wanted:
                share = {0: 0.8, 1: 1.6, 2: 0.2}.get(q - leader, 0.3 * (q < leader))
            else:
                share = 0.25 * (q - 1 in self.wanted or q + 1 in self.wanted)
            patience = PATIENCE * share * self.effort(q)
            # Late progress is a sign of a rugged landscape, and earns more patience.
            if (
                rung.failures < patience + (rung.tries - rung.failures) / 2
                and rung.tries < 6 * patience
            ):
                active.append(q)
        return active

    def propose(self, q: int) -> None:
        rng, present, kind = self.rng, self.parent(q), self.rng.random()
        if self.network.n_vertices > STIFF and q > 1 and self.rungs[q].tries % 5 == 1:
            source = self.parent(min(q + self.rungs[q].tries % 2, self.top))
            self.attempt(source, recode(self.network, source, q, rng), (1.0,))
        elif q > 1 and self.rungs[q].height < self.rungs[q - 1].height and rng.random() < 0.35:
            self.grow(self.parent(q - 1), q)  # this rung has yet to find a use for its last class
        elif kind < 0.15 and q < self.top:
            above = self.parent(q + 1)
            self.attempt(above, proposals.shrink(above, rng))
        elif kind < 0.42 or q == 1:
            self.grow(self.parent(q - 1), q)
        elif kind < 0.7:
            self.attempt(present, proposals.reshape(present, rng))
        elif kind < 0.9:
            heat = HOTTEST ** (rng.random() ** 0.7)
            steps = 3 + int(heat * min(1, self.rungs[q].tries / 100))
            self.attempt(present, present.Z, tuple(np.geomspace(heat, 1, steps)))
        else:
            self.grow(self.attempt(present, proposals.shrink(present, rng), ()), q)

    def grow(self, parent: Candidate, q: int) -> None:
        self.attempt(parent, proposals.grow(parent, self.residual(parent, 4), self.rng)[:, -q:])

    def attempt(
        self, parent: Candidate, Z: Bools, schedule: tuple[float, ...] | None = None
    ) -> Candidate:
        """Climb from Z, and offer the result to its rung."""
        q = Z.shape[1]
        rung = self.rungs[q]
        if schedule is None:
            schedule = SCHEDULES[self.rng.integers(len(SCHEDULES))]
        start = derive(self.graph, rung.spec, parent, Z)
        result = climb(self.graph, start, schedule, rung.shortfall, self.rng)
        if rung.offer(result):
            for neighbour in {q - 1, q + 1} & self.rungs.keys():
                self.rungs[neighbour].failures //= 2
        return result

    def effort(self, q: int) -> float:
        """The share of the full effort: less where a sweep and a fit of W cost more."""
        network, rung = self.network, self.rungs[q]
        microseconds = (
            (0.1 * network.n_vertices + 0.002 * network.adjacency.nnz) * (q + 1)
            + 0.05 * len(rung.by_bound[0].counts.rows) ** 2
            + 1e-4 * rung.spec.n_parameters**3
        )
        return min(self.most, (7000 / (150 + microseconds)) ** 0.5)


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
    most_effort: float = 1.0,
    report: Callable[[float], None] = lambda share: None,
) -> dict[int, Rung]:
    """The best few optima for each of `specs`, which differ in Q alone.

    `most_effort` multiplies the patience where steps are cheap. `report` gets the share done.
    """
    ladder = Ladder(network, specs, np.random.default_rng(seed), most_effort)
    for q in ladder.rungs:
        ladder.build(q)
        report(0.5 * (q / ladder.top) ** 2)
    if network.n_vertices > STIFF:
        ladder.overshoot()
    rounds = 0
    while ladder.improve():
        rounds += 1
        report(0.9 - 0.4 / (1 + rounds / (PATIENCE * ladder.effort(ladder.top))))
    if network.n_vertices <= STIFF:
        ladder.economise()
    ladder.borrow_from_diagonal(lambda share: report(0.9 + 0.1 * share))
    for q in sorted(ladder.wanted):
        ladder.add_empty_class(q)
    return {q: ladder.rungs[q] for q in ladder.wanted}
