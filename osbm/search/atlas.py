"""The distinct modes that a search has met, ranked by mass."""

from collections.abc import Iterator

import numpy as np

from osbm.arrays import Ints
from osbm.model.distance import distances
from osbm.search.member import Member


class Atlas:
    """At most `size` members, the heaviest first, of which no two lie within a radius."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.members: list[Member] = []
        self._packed = np.empty((0, 0, 0), dtype=np.int64)

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Member]:
        return iter(self.members)

    @property
    def best(self) -> Member:
        return self.members[0]

    def distances(self, member: Member) -> Ints:
        if not self.members:
            return np.empty(0, dtype=np.int64)
        return distances(member.spec, len(member.codes), member.packed, self._packed)

    def rivals(self, member: Member, radius: float) -> list[Member]:
        """Whom `member` must outweigh: those within `radius`, else the last of a full atlas."""
        near = [self.members[k] for k in np.flatnonzero(self.distances(member) <= radius)]
        return near or self.members[self.size - 1 :]

    def offer(self, member: Member, radius: float) -> None:
        rivals = self.rivals(member, radius)
        if not rivals or member.log_mass > rivals[0].log_mass:
            kept = [other for other in self.members if other not in rivals]
            self.members = sorted([*kept, member], key=lambda one: -one.log_mass)
            self._packed = np.array([one.packed for one in self.members])


def own_radius(member: Member) -> float:
    """Centres that differ in no more memberships than this are two views of one mode."""
    return 2 + member.entropy / 2
