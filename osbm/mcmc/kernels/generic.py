"""NumPyro's own `DiscreteHMCGibbs(NUTS)` on the model: a cross-check, and the baseline of speed.

It has no complement move, so each chain keeps the orientation that it starts in.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

from osbm.arrays import Ints
from osbm.mcmc.compiling import new_key
from osbm.mcmc.draws import Draws
from osbm.mcmc.evidence.regression import terms_of
from osbm.mcmc.model import overlapping_sbm
from osbm.model import Specification, log_likelihood
from osbm.network import Network
from osbm.progress import progress_bar


def stock_kernel(network: Network, spec: Specification) -> DiscreteHMCGibbs:
    return DiscreteHMCGibbs(NUTS(partial(overlapping_sbm, spec, network.to_dense())))


def stock_start(network: Network, spec: Specification, Z: Ints) -> dict[str, Any]:
    """Z, with θ at its mode. NUTS takes its sites unconstrained: zeros are β = 1 and α = ½."""
    theta, alpha = terms_of(network).given(spec, Z).laplace.centre, np.zeros(spec.n_columns)
    return {"Z": Z.astype(np.int64), "theta": theta, "beta": np.float64(0), "alpha": alpha}


def run_stock(
    network: Network,
    spec: Specification,
    starts: Sequence[Ints],
    n_draws: int,
    n_warmup: int,
    rng: np.random.Generator,
    progress: bool = False,
) -> Draws:
    """One chain from each N×Q array of memberships."""
    kernel, chains = stock_kernel(network, spec), []
    mcmc = MCMC(kernel, num_warmup=n_warmup, num_samples=n_draws, progress_bar=False)
    with jax.enable_x64(True), progress_bar("Chains", len(starts), progress) as bar:
        for Z in starts:
            mcmc.run(new_key(rng), init_params=stock_start(network, spec, Z))
            sites = jax.device_get(mcmc.get_samples())
            Zs, Ws = sites["Z"].astype(np.int8), spec.to_matrix(sites["theta"])
            likelihood = np.array(list(map(partial(log_likelihood, network), Zs, Ws)))
            chains.append(Draws(Zs, Ws, sites["alpha"], sites["beta"], likelihood))
            bar.update()
    return Draws(*map(np.stack, zip(*chains, strict=True)))
