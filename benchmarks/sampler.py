"""Effective draws of W for each second of CPU: `PatternGibbs` against NumPyro's generic kernel.

python benchmarks/sampler.py [GENERIC_DRAWS]

Both run one chain on one network (N=100, Q=3) from the planted Z, and are aligned to it.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import osbm
from osbm.mcmc.arviz_compat import ess
from osbm.mcmc.chains import advance, start_chains
from osbm.mcmc.kernels.generic import generic_kernel, run_kernel
from osbm.mcmc.kernels.target import make_target
from osbm.mcmc.model import overlapping_sbm
from osbm.mcmc.sites import BoundModel
from osbm.model import Simulation, community_matrix
from osbm.model.symmetry import match_classes

SPEC = osbm.Specification(3)
WARMUP, FAST_DRAWS = 200, 10_000


def network(seed: int) -> Simulation:
    return osbm.simulate(100, [1 / 3] * 3, community_matrix(3, 4.0, 1.0, -5.5), seed=seed)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def smallest_ess(data: Simulation, Z: Any, W: Any) -> float:
    return ess(match_classes(SPEC, Z, data.memberships).weights(W)).min()


def fast(data: Simulation) -> tuple[float, float, float]:
    """The smallest ESS, the seconds of the draws, and those of compilation and warm-up."""
    target = make_target(SPEC, data.network.to_dense())
    states = start_chains([data.memberships], WARMUP, np.random.default_rng(0))
    warm, before = timed(partial(advance, target, SPEC, states, WARMUP))
    run, seconds = timed(partial(advance, target, SPEC, warm.states, FAST_DRAWS))
    return smallest_ess(data, run.draws.Z, run.draws.W), seconds, before


def generic(data: Simulation, n_draws: int) -> tuple[float, float, float]:
    """The same figures for `DiscreteHMCGibbs(NUTS)`."""
    times, rng = [time.process_time()], np.random.default_rng(0)
    with jax.enable_x64(True):
        model = BoundModel(overlapping_sbm, data.network, SPEC)
        kernel, starts = partial(generic_kernel, model), [data.memberships]
        sites, _ = run_kernel(
            model, kernel, starts, n_draws, WARMUP, rng, lambda _: times.append(time.process_time())
        )
    size = smallest_ess(data, sites["Z"], SPEC.to_matrix(sites["theta"]))
    return size, times[-1] - times[WARMUP], times[WARMUP] - times[0]


def main(generic_draws: int = 1000) -> None:
    data, rates = network(0), []
    print("kernel  draws  ms a scan    ESS  ESS/s  start-up (s)  seconds to ESS 1000")
    for name, n_draws, (size, seconds, before) in [
        ("fast", FAST_DRAWS, fast(data)),
        ("generic", generic_draws, generic(data, generic_draws)),
    ]:
        rates.append(np.array([size / seconds, 1 / (before + 1000 * seconds / size)]))
        print(
            f"{name:7} {n_draws:5} {1000 * seconds / n_draws:10.2f} {size:6.0f} "
            f"{rates[-1][0]:6.1f} {before:13.1f} {1 / rates[-1][1]:20.1f}"
        )
    print(
        "ratio: {:.0f} after compilation, {:.0f} to an ESS of 1000 from cold".format(
            *rates[0] / rates[1]
        )
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
