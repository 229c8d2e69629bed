"""Effective draws of W for each second of CPU: the fast kernel against NumPyro's stock one.

python benchmarks/sampler.py [STOCK_DRAWS]

Both run one chain on one network (N=100, Q=3) from the planted Z, and are aligned to it.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC

import osbm
from osbm.mcmc.arviz_compat import ess
from osbm.mcmc.chains import advance, start_chains
from osbm.mcmc.kernels.generic import stock_kernel, stock_start
from osbm.mcmc.kernels.target import make_target
from osbm.model import Simulation, community_matrix
from osbm.model.symmetry import match_classes

SPEC = osbm.Specification(3)
WARMUP, FAST_DRAWS = 200, 10_000
COMPILATIONS: list[float] = []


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


def stock(data: Simulation, n_draws: int) -> tuple[float, float, float]:
    """The same figures. Compiling the loop of draws apart keeps that out of their time."""
    kernel = stock_kernel(data.network, SPEC)
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=1, progress_bar=False)

    def warm_up() -> Any:
        mcmc.warmup(
            jax.random.key(0), init_params=stock_start(data.network, SPEC, data.memberships)
        )

        def scan(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, (), {})
            return state, (state.z["Z"], state.z["theta"])

        loop = jax.jit(lambda state: jax.lax.scan(scan, state, length=n_draws)[1])
        return loop.lower(mcmc.post_warmup_state).compile()

    with jax.enable_x64(True):
        loop, before = timed(warm_up)
        (Z, theta), seconds = timed(lambda: jax.device_get(loop(mcmc.post_warmup_state)))
    return smallest_ess(data, Z[None], SPEC.to_matrix(theta[None])), seconds, before


def count_compilations(event: str, seconds: float, **_: Any) -> None:
    if event.endswith("backend_compile_duration"):
        COMPILATIONS.append(seconds)


def main(stock_draws: int = 1000) -> None:
    jax.monitoring.register_event_duration_secs_listener(count_compilations)
    data, rates = network(0), []
    print("kernel  draws  ms a scan    ESS  ESS/s  start-up (s)  seconds to ESS 1000")
    for name, n_draws, (size, seconds, before) in [
        ("fast", FAST_DRAWS, fast(data)),
        ("stock", stock_draws, stock(data, stock_draws)),
    ]:
        rates.append(np.array([size / seconds, 1 / (before + 1000 * seconds / size)]))
        print(
            f"{name:6} {n_draws:6} {1000 * seconds / n_draws:10.2f} {size:6.0f} "
            f"{rates[-1][0]:6.1f} {before:13.1f} {1 / rates[-1][1]:20.1f}"
        )
    print(
        "ratio: {:.0f} after compilation, {:.0f} to an ESS of 1000 from cold".format(
            *rates[0] / rates[1]
        )
    )

    osbm.sample(data.network, 3, draws=200, warmup=50, seed=0, progress=False)
    COMPILATIONS.clear()
    _, seconds = timed(partial(osbm.sample, network(1).network, 3, seed=0, progress=False))
    print(f"osbm.sample on a second network: {seconds:.1f} s, {len(COMPILATIONS)} compilations")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
