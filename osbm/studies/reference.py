"""The posterior that a study holds a fit against."""

from osbm.mcmc.effort import Effort
from osbm.mcmc.evidence.weighing import weigh
from osbm.mcmc.modes import survey
from osbm.mcmc.posterior import Posterior, draw_posterior
from osbm.vbem.fit import Fit


def posterior_of(fit: Fit, effort: Effort, seed: int) -> Posterior:
    """What `sample(..., init=fit)` draws, in this process and without loading JAX."""
    network, tau = fit.network, fit._full_tau
    (found,) = survey(network, [fit.spec], effort, [seed], 1, False)
    (weighing,) = weigh(network, [found.including(network, tau, seed)], [effort], [seed], 1, False)
    return draw_posterior(network, weighing, effort, seed, tau)
