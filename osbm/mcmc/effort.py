"""How much work a run gets."""

from typing import NamedTuple


class Effort(NamedTuple):
    """The arguments of `sample`, and the amounts of work that follow from them."""

    chains: int = 4
    draws: int = 1000
    warmup: int = 500
    boost: int = 1
    """Multiplies the searches' patience, the particles, and the scans between two draws."""

    @property
    def replicates(self) -> int:
        """The number of searches, and of weighings. Fewer than four say too little on the error."""
        return max(self.chains, 4)

    @property
    def search(self) -> float:
        """The effort of each search."""
        return self.boost * (0.05 + 0.45 * self.warmup / 500)

    def steps(self, entropy: float) -> int:
        """The scans of one particle. The variance of its weight grows with the mode's breadth."""
        return 10 + round(min(100 + 40 * entropy, 1500) * self.warmup / 500)

    def affordable(self, cost: float, entropy: float) -> int:
        """The most particles in one weighing, where a step has this cost."""
        work = 2.5e6 * (1 + cost / 100) ** 0.25 * self.boost * (self.draws / 1000) ** 0.5
        return max(2, int(work / cost / Effort().steps(entropy)))

    @property
    def effective_particles(self) -> float:
        """What each weighing aims for."""
        return 4 + self.boost * self.draws / 20
