"""One run of the chains, and all that follows from it: aligned draws, diagnostics, the evidence."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from osbm.arrays import Bools, Floats
from osbm.checks import InputError, one_of
from osbm.mcmc.container import to_container
from osbm.mcmc.diagnostics import Diagnostics, diagnose, find_modes
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence.estimate import Evidence, judge
from osbm.mcmc.kernels.generic import run_numpyro
from osbm.mcmc.kernels.target import make_target
from osbm.mcmc.limits import check_limits, check_stock_kernel
from osbm.mcmc.warmup import Exploration, perturb, probe, run_fast
from osbm.model import Specification
from osbm.model.symmetry import Matching, match_classes, match_consensus
from osbm.network import Network
from osbm.validation.census import Census, take_census
from osbm.validation.total_mass import total_mass

KERNELS = ("fast", "numpyro")
RIVAL_MARGIN = 2.0
"""An unvisited mode is reported unless it is lighter than the chains' own by so many nats."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws of one model."""

    network: Network
    spec: Specification
    seed: int
    raw: Draws
    """As the chains made them."""
    reference: Floats | None
    """The N×Q memberships to align to. None stands for the consensus of the draws."""
    exploration: Exploration | None
    """None for the stock kernel."""

    @cached_property
    def aligned(self) -> Draws:
        """In the order and the orientation of the reference."""
        raw, matching = self.raw, self._matching
        return raw._replace(
            Z=matching.memberships(raw.Z),
            W=matching.weights(raw.W),
            alpha=matching.proportions(raw.alpha),
        )

    @property
    def complemented(self) -> Bools:
        """chain × draw × Q: the aligned classes that were drawn as their complements."""
        return self._matching.complemented

    @cached_property
    def modes(self) -> list[list[int]]:
        """The chains, grouped by the mode they sit in."""
        return find_modes(self._own_matching.memberships(self.raw.Z))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        rivals = 0
        if self.exploration is not None and len(self.modes) == 1:
            own, *others = self._census.modes
            rivals = sum(mode.log_mass > own.log_mass - RIVAL_MARGIN for mode in others)
        return diagnose(self.network, self.spec, self.aligned, self.modes, rivals)

    def to_arviz(self, groups: Collection[str] = (), align: bool = True) -> Any:
        """The installed ArviZ's container, with these optional groups."""
        stats = {"complemented": self.complemented, "raw_class": self._matching.order}
        attrs = {
            "inference_library": "osbm",
            "seed": self.seed,
            "aligned": int(align),
            "problems": " ".join(self.diagnostics.problems),
        }
        draws = self.aligned if align else self.raw
        return to_container(self.network, self.spec, draws, stats if align else {}, attrs, groups)

    def evidence(self, il_osbm: float | None = None, progress: bool = False) -> Evidence:
        """log p(X | Q) by Chib's identity: the sum of the masses of the modes that were found."""
        step_size, rng = self._explored().step_size, np.random.default_rng([self.seed, 1])
        estimate = total_mass(self.network, self._census, step_size, rng, progress)
        return judge(estimate, "chib", il_osbm)

    def _explored(self) -> Exploration:
        if self.exploration is None:
            raise InputError('The evidence needs the complement move: use kernel="fast".')
        return self.exploration

    @cached_property
    def _census(self) -> Census:
        _, log_masses, sightings = self._explored()
        problem = make_target(self.spec, self.network.to_dense())
        run_from = partial(probe, problem, self.spec, np.random.default_rng([self.seed, 2]))
        return take_census(self.spec, (self.raw, log_masses), self.modes, sightings, run_from)

    @cached_property
    def _own_matching(self) -> Matching:
        best = self.raw.log_likelihood.mean(axis=1).argmax()
        return match_consensus(self.spec, self.raw.Z, self.raw.Z[best, -1])

    @cached_property
    def _matching(self) -> Matching:
        if self.reference is None:
            return self._own_matching
        return match_classes(self.spec, self.raw.Z, self.reference)


def draw_posterior(
    network: Network,
    spec: Specification,
    starts: Sequence[Any],
    *,
    draws: int = 1000,
    warmup: int = 500,
    seed: int,
    reference: Floats | None = None,
    kernel: str = "fast",
    progress: bool = False,
) -> Posterior:
    """Run one chain from near each start, an N×Q array of memberships or probabilities."""
    check_limits(network, spec, len(starts), draws, warmup)
    rng = np.random.default_rng([seed, 0])
    apart = [perturb(start, rng) for start in starts]
    if one_of("kernel", kernel, KERNELS) == "numpyro":
        check_stock_kernel(network)
        raw, _ = run_numpyro(
            network, spec, apart, draws=draws, warmup=warmup, rng=rng, progress=progress
        )
        return Posterior(network, spec, seed, raw, reference, None)
    raw, exploration = run_fast(network, spec, apart, draws, warmup, rng, progress)
    return Posterior(network, spec, seed, raw, reference, exploration)
