"""One run of the chains, and all that follows from it: aligned draws, diagnostics, the evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from osbm.arrays import Bools, Floats, Ints
from osbm.checks import InputError, one_of
from osbm.mcmc.chib import mode_mass
from osbm.mcmc.container import to_container
from osbm.mcmc.diagnostics import Diagnostics, diagnose, find_modes
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence import Estimate, Evidence, add_up, judge
from osbm.mcmc.limits import check_limits, check_stock_kernel
from osbm.mcmc.stock import run_stock
from osbm.mcmc.warmup import perturb, run_fast
from osbm.model import Specification
from osbm.network import Network
from osbm.progress import progress_bar
from osbm.validation.alignment import Matching, consensus, match_classes

KERNELS = ("fast", "numpyro")
NEGLIGIBLE_MODE = 12
"""A mode whose rough log mass is so many nats below the heaviest is left out of the evidence."""


class _Tuning(NamedTuple):
    """What the reduced runs take over from the fast kernel's main run."""

    step_size: float
    log_masses: Floats
    """For each chain, the rough log mass of its mode."""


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
    tuning: _Tuning | None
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
        return diagnose(self.network, self.spec, self.aligned, self.modes)

    def to_arviz(self, log_likelihood: bool = False, align: bool = True) -> Any:
        """The installed ArviZ's container. `log_likelihood` adds a value for each pair."""
        stats = {"complemented": self.complemented, "raw_class": self._matching.order}
        attrs = {
            "inference_library": "osbm",
            "seed": self.seed,
            "aligned": int(align),
            "problems": " ".join(self.diagnostics.problems),
        }
        draws = self.aligned if align else self.raw
        return to_container(self.network, draws, stats if align else {}, attrs, log_likelihood)

    def evidence(self, il_osbm: float | None = None, progress: bool = False) -> Evidence:
        """log p(X | Q) by Chib's identity: the sum of the masses of the modes that were found."""
        if self.tuning is None:
            raise InputError('The evidence needs the complement move: use kernel="fast".')
        network, spec, (step_size, rough) = self.network, self.spec, self.tuning
        rng, masses = np.random.default_rng([self.seed, 1]), []
        heavy = [m for m in self.modes if rough[m].max() > rough.max() - NEGLIGIBLE_MODE]
        total = network.n_vertices * len(heavy)
        with progress_bar(f"Evidence, Q={spec.n_classes}", total, progress) as bar:
            for draws in map(self.raw.at, heavy):
                matching = _to_consensus(spec, draws)
                aligned, flips = matching.memberships(draws.Z), _commonest(matching.complemented)
                masses.append(
                    mode_mass(network, spec, draws, aligned, flips, step_size, rng, bar.update)
                )
        value, error, _ = add_up(masses)
        problems = [*self.diagnostics.invariant_problems, *max(masses).problems]
        return judge(Estimate(value, error, tuple(problems)), "chib", il_osbm)

    @cached_property
    def _own_matching(self) -> Matching:
        return _to_consensus(self.spec, self.raw)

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
        raw = run_stock(network, spec, apart, draws, warmup, rng, progress)
        return Posterior(network, spec, seed, raw, reference, None)
    states, raw, log_mass = run_fast(network, spec, apart, draws, warmup, rng, progress)
    step_size = float(np.median([state.step_size for state in states]))
    return Posterior(network, spec, seed, raw, reference, _Tuning(step_size, log_mass.mean(axis=1)))


def _to_consensus(spec: Specification, draws: Draws) -> Matching:
    """The matching to the mean memberships around the chain that fits best."""
    best = draws.log_likelihood.mean(axis=1).argmax()
    return match_classes(spec, draws.Z, consensus(spec, draws.Z, draws.Z[best, -1]))


def _commonest(complemented: Bools) -> Ints:
    """The orientation that was drawn most often."""
    rows, counts = np.unique(np.concatenate(complemented), axis=0, return_counts=True)
    return rows[counts.argmax()].astype(np.int8)
