"""The modes that count: those that the chains sit in, and rivals that their warm-up passed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.mcmc.chains import Chains
from osbm.mcmc.diagnostics import find_modes
from osbm.mcmc.draws import Draws
from osbm.mcmc.hopping import NOTABLE, Sighting
from osbm.model import Specification
from osbm.model.symmetry import match_classes, match_consensus

N_LANDMARKS = 60
"""The draws that stand for a mode."""
GLANCE_SCANS = 30
MAX_PROBES = 8


@dataclass(eq=False)
class Mode:
    """A region of the posterior that a chain does not leave, with its relabellings."""

    spec: Specification
    draws: Draws
    log_mass: float
    """Rough, and up to a constant."""
    chains: list[int]
    """The chains of the main run that sit in it. None do in a rival."""
    found_by: set[int]
    """The chains that reached it, if only in their warm-up."""
    _landmarks: Ints = field(init=False)
    _radius: float = field(init=False)

    def __post_init__(self) -> None:
        # Landmarks come from the first half of each chain, and the second half sets the radius.
        early, late = np.array_split(self.draws.Z, 2, axis=1)
        self._landmarks = _spaced(early, N_LANDMARKS)
        self._radius = np.quantile([self._distance(Z) for Z in _spaced(late, 20)], 0.8) + 1

    def holds(self, Z: Ints) -> bool:
        """Whether Z is as near to the mode's draws as they are to each other."""
        return self._distance(Z) <= self._radius

    def adopt(self, Z: Ints) -> None:
        """Count the surroundings of Z as part of the mode."""
        self._landmarks = np.concatenate([self._landmarks, Z[None]])

    def _distance(self, Z: Ints) -> int:
        """The fewest memberships in which Z differs from a relabelled landmark."""
        aligned = match_classes(self.spec, self._landmarks, Z).memberships(self._landmarks)
        return int((aligned != Z).sum(axis=(1, 2)).min())


@dataclass(frozen=True)
class Census:
    modes: list[Mode]
    complete: bool
    """False if the warm-up passed more modes than were probed."""


def take_census(
    spec: Specification,
    run: tuple[Draws, Floats],
    groups: list[list[int]],
    sightings: Sequence[Sighting],
    probe: Callable[[Ints, int], Chains],
) -> Census:
    """Assign each sighting to a mode, and run a chain in each mode that is new.

    `run` holds the main draws and each chain's rough log mass, and `groups` the chains by mode.
    `probe(Z, n)` runs one chain from Z for n draws.
    """
    draws, log_masses = run
    modes = [Mode(spec, draws.at(g), log_masses[g].mean(), g, set(g)) for g in groups]
    if log_masses.min() < log_masses.max() - NOTABLE:
        return Census(modes, complete=False)
    probes = 0
    for sighting in sorted(sightings, key=lambda seen: -seen.log_mass):
        home = _home(modes, sighting.Z)
        if home is None:
            glance = probe(sighting.Z, GLANCE_SCANS)
            if glance.log_mass.mean() < max(mode.log_mass for mode in modes) - NOTABLE:
                continue
            home = _home(modes, *glance.draws.Z[0, ::-10])
        if home is None:
            if (probes := probes + 1) > MAX_PROBES:
                return Census(modes, complete=False)
            home = _place(spec, modes, probe(glance.draws.Z[0, -1], draws.Z.shape[1]))
            home.adopt(sighting.Z)
        home.found_by.add(sighting.chain)
    return Census(modes, complete=True)


def _home(modes: list[Mode], *states: Ints) -> Mode | None:
    return next((mode for Z in states for mode in modes if mode.holds(Z)), None)


def _place(spec: Specification, modes: list[Mode], run: Chains) -> Mode:
    """The known mode whose draws overlap with those of `run`, or else a new one."""
    for mode in modes:
        Z = np.concatenate([mode.draws.Z, run.draws.Z])
        if [len(Z) - 1] not in find_modes(match_consensus(spec, Z, Z[0, -1]).memberships(Z)):
            return mode
    modes.append(Mode(spec, run.draws, run.log_mass.mean(), [], set()))
    return modes[-1]


def _spaced(Z: Ints, count: int) -> Ints:
    """At most `count` draws, spread evenly over the chains."""
    total = Z.shape[0] * Z.shape[1]
    places = np.linspace(0, total - 1, min(count, total), dtype=int)
    return Z[np.unravel_index(places, Z.shape[:2])]
