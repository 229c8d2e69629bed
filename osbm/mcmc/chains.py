"""Running the fast kernel: in float64, in short stretches that share one compiled program."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.infer import MCMC

from osbm.arrays import Floats, Ints
from osbm.mcmc.compiling import RUN_OFTEN, new_key
from osbm.mcmc.draws import Draws
from osbm.mcmc.kernels.pattern_gibbs import PatternGibbs, State, initial_state
from osbm.mcmc.kernels.target import Problem
from osbm.model import Specification


class Run(NamedTuple):
    states: list[State]
    """Where each chain ended."""
    draws: Draws
    log_mass: Floats
    """chain × draw: `State.log_mass`."""


def stretch_length(problem: Problem) -> int:
    """The scans in one call: enough to hide its cost, few enough for progress and Ctrl-C."""
    return 10 if problem.n_vertices <= 500 else 5


@partial(jax.jit, compiler_options=RUN_OFTEN)
def _stretch(problem: Problem, state: State) -> tuple[State, dict[str, Any]]:
    # MCMC compiles anew for each instance, unless it is itself inside a compiled function.
    length = stretch_length(problem)
    mcmc = MCMC(PatternGibbs(), num_warmup=0, num_samples=length, progress_bar=False)
    mcmc.post_warmup_state = state
    mcmc.run(state.rng_key, problem)
    fields = {name: mcmc.get_extra_fields()[name] for name in ("log_likelihood", "log_mass")}
    return mcmc.last_state, mcmc.get_samples() | fields


def start_chains(starts: Sequence[Ints], n_warmup: int, rng: np.random.Generator) -> list[State]:
    """One chain at each N×Q array of memberships."""
    return [initial_state(Z, n_warmup, new_key(rng)) for Z in starts]


def restart(
    spec: Specification, Z: Ints, W: Floats, step_size: float, rng: np.random.Generator
) -> State:
    """A chain that goes on from (Z, W), and does not adapt."""
    theta = np.pad(spec.to_theta(W), (0, W.size - spec.n_parameters))
    state = initial_state(Z, 0, new_key(rng))
    sites = {**state.z, "theta": theta}
    return state._replace(z=sites, step_size=np.float64(step_size), i=np.int64(1))


def advance(
    problem: Problem,
    spec: Specification,
    states: Sequence[State],
    n_draws: int,
    *,
    discard: int = 0,
    tick: Callable[[int], Any] = int,
) -> Run:
    """Run each chain for `discard` scans, then keep `n_draws`. `tick` is told of scans done."""
    shape, length = (len(states), n_draws), stretch_length(problem)
    Q = spec.n_columns
    kept: dict[str, Any] = {
        "Z": np.empty((*shape, problem.n_vertices, Q), dtype=np.int8),
        "theta": np.empty((*shape, (Q + 1) ** 2)),
        "alpha": np.empty((*shape, Q)),
        "beta": np.empty(shape),
        "log_likelihood": np.empty(shape),
        "log_mass": np.empty(shape),
    }
    ends = []
    with jax.enable_x64(True):
        for chain, state in enumerate(states):
            for first in range(-discard, n_draws, length):
                state, stretch = _stretch(problem, state)
                low, high = max(first, 0), min(first + length, n_draws)
                # Waiting for each stretch keeps the progress true, and lets Ctrl-C be heard.
                state.i.block_until_ready()
                for name in kept if high > low else ():
                    values = np.asarray(stretch[name])
                    kept[name][chain, low:high] = values[low - first : high - first]
                tick(high - first)
            ends.append(state)
    W = spec.to_matrix(kept.pop("theta"))
    log_mass = kept.pop("log_mass")
    return Run(ends, Draws(W=W, **kept), log_mass)
