"""A steady-state population with crowding (De Jong 1975) for one model.

A child replaces the members near it, or else the worst, so that one good mode cannot crowd out the
others from which better ones may be reached. Even so a population ends in one basin, so it starts
afresh once it has stagnated. The atlas outlasts it.
"""

import numpy as np
from scipy import special

from osbm.arrays import Floats, Ints
from osbm.model import Specification
from osbm.model.graph import Graph
from osbm.model.patterns import MAX_PATTERNS, group_by_pattern
from osbm.moves.target import Target, make_target, step_cost
from osbm.search.atlas import Atlas, own_radius
from osbm.search.member import Member
from osbm.search.settling import average, settle

SIZE = 32
NICHE = 0.08
"""Members that differ in a smaller share of their memberships compete with each other."""
WITHIN_REACH = 12.0
"""Modes more nats than this below the heaviest are left out of the atlas."""
STIFF = 5000.0
"""The cost of a step above which the number of scans for each child is cut."""
STAGNATION = 25
"""Times Q²: the least number of children without a gain after which a population starts afresh."""


class Population:
    """The members that breed, and the atlas of all heavy modes that their children have met."""

    def __init__(self, graph: Graph, spec: Specification, rng: np.random.Generator) -> None:
        self.spec, self.rng = spec, rng
        self.target = make_target(graph, spec, MAX_PATTERNS)
        self.members, self.atlas = Atlas(4), Atlas(2 * SIZE)
        self.children = 0
        self.last_gain = 0
        """The child that last raised the best mass."""
        self.work = 0.0
        """The cost of all steps so far, as `step_cost` counts it."""
        self.rivals = 0
        """The most members that have come near the best in mass, though far from it in Z."""
        self.winners: list[Member] = []
        """The best member of each earlier population."""
        self._record = self._own_record = -np.inf
        self._born = self._own_gain = 0
        self.start = _flat_weights(graph, spec)
        """The θ from which Newton's method starts."""
        self._niche = NICHE * graph.n_vertices * spec.n_columns

    @property
    def best(self) -> Member:
        return self.atlas.best

    @property
    def stagnant(self) -> bool:
        wait = max(STAGNATION * self.spec.n_columns**2, self._own_gain - self._born)
        return self.children - self._own_gain > wait

    @property
    def agreement(self) -> int:
        """How many earlier populations ended at the best mode."""
        high = [one for one in self.winners if one.log_mass > self.best.log_mass - _noise(one)]
        return sum(self.atlas.distances(one)[0] <= self._niche for one in high)

    def restart(self) -> None:
        """Dismiss the members. The caller adds new ones."""
        self.winners.append(self.members.best)
        self.members, self._own_record = Atlas(4), -np.inf
        self._born = self._own_gain = self.children

    @property
    def step_cost(self) -> float:
        return step_cost(self.target, self.best.n_patterns if self.atlas else 1)

    def modes(self) -> list[Member]:
        """The members of the atlas that are within reach of the heaviest."""
        floor = self.best.log_mass - WITHIN_REACH
        return [member for member in self.atlas if member.log_mass > floor]

    def candidates(self) -> list[Member]:
        """The members that may hold the highest peak, which need not lie in the heaviest mode.

        The most promising come first, as many as a small part of the search's work can climb.
        """
        floor = self.best.log_mass - 2 * WITHIN_REACH - self.best.entropy / 4
        pool = dict.fromkeys(
            m for m in (*self.atlas, *self.winners, *self.members) if m.log_mass > floor
        )
        ranked = sorted(pool, key=lambda member: member.entropy / 2 - member.log_mass)
        return ranked[: 2 + self.children // 15]

    def parent(self) -> Member:
        """A random member, more often a heavy one."""
        return self.members.members[int(len(self.members) * self.rng.random() ** 2)]

    def add(self, codes: Ints, first_power: float = 1.0) -> Member:
        """Settle these memberships, and let the result compete. `codes` are overwritten."""
        target, cost, theta = self.target, self.step_cost, self.start.copy()
        n_scans = max(2, round(9 / (1 + cost / STIFF) ** 0.3))
        self.members.size = max(4, min(SIZE, int((self.children - self._born) ** 0.5)))
        full = len(self.members) == self.members.size
        needed = self.members.members[-1].log_mass if full else -np.inf
        codes = within_capacity(target, codes)
        log_mass, entropy, done = settle(
            target, codes, theta, first_power, n_scans, needed, self.rng
        )
        child = Member(self.spec, codes, theta, log_mass, entropy)
        self.children += 1
        self.work += cost * (done + 3)
        if log_mass < needed - _noise(child):
            return child
        if known := self._known(child):
            self._enrol(known)
        elif self._promising(child):
            n_scans = 2 * (n_scans // 2) + 1 + 2 * (cost < STIFF)
            log_mass, entropy = average(target, codes, theta, n_scans, self.rng)
            self.work += cost * n_scans
            self._admit(Member(self.spec, within_capacity(target, codes), theta, log_mass, entropy))
        return child

    def _known(self, child: Member) -> Member | None:
        """The member of the atlas that the child is another view of, if there is one.

        The narrower of the two sets the radius. A child that has not settled is broad enough to
        lie near anything, and would bring an earlier population's best into a fresh one.
        """
        radii = [own_radius(one) + one.entropy / 2 for one in (child, *self.atlas)]
        near = self.atlas.distances(child) <= np.minimum(radii[0], radii[1:])
        known = self.atlas.members[near.argmax()] if near.any() else None
        return known if known and child.log_mass - _noise(child) <= known.log_mass else None

    def _promising(self, child: Member) -> bool:
        """Whether the population or the atlas may have room for it."""
        hope = child.log_mass + _noise(child)
        rivals = self.members.rivals(child, self._niche)
        return not rivals or hope > min(rivals[0].log_mass, self.best.log_mass - WITHIN_REACH / 3)

    def _admit(self, member: Member) -> None:
        if not self.atlas or member.log_mass > self.best.log_mass - WITHIN_REACH:
            self.atlas.offer(member, own_radius(member))
        if member.log_mass > self._record + _noise(member) / 2:
            self._record, self.last_gain, self.rivals = member.log_mass, self.children, 0
        self._enrol(member)

    def _enrol(self, member: Member) -> None:
        if member not in self.members.members:
            self.members.offer(member, self._niche)
        floor = self.best.log_mass - WITHIN_REACH
        self.rivals = max(self.rivals, sum(one.log_mass > floor for one in self.members) - 1)
        if member.log_mass > self._own_record + _noise(member) / 2:
            self._own_record, self._own_gain = member.log_mass, self.children


def within_capacity(target: Target, codes: Ints) -> Ints:
    """The codes, with the rarest patterns merged into others if they are too many."""
    if target.max_patterns < MAX_PATTERNS:
        return codes
    patterns, group, _ = group_by_pattern(codes)
    return patterns[group]


def _noise(member: Member) -> float:
    """About two standard deviations of one state's estimate of the log mass."""
    return 2 + member.entropy**0.5 + 1e-5 * abs(member.log_mass)


def _flat_weights(graph: Graph, spec: Specification) -> Floats:
    """The θ of a network without classes."""
    n, W = graph.n_vertices, np.zeros(spec.mask.shape)
    W[-1, -1] = special.logit((len(graph.edges.other) / graph.sides + 1) / (n * (n - 1) + 2))
    return np.ascontiguousarray(spec.to_theta(W))
