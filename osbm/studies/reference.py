"""The posterior that a study holds a fit against."""

from osbm.mcmc.effort import Effort
from osbm.mcmc.evidence.weighing import weigh
from osbm.mcmc.modes import Survey
from osbm.mcmc.posterior import Posterior, draw_posterior
from osbm.search import search
from osbm.vbem.fit import Fit


def posterior_of(fit: Fit, effort: Effort, seed: int) -> Posterior:
    """What `sample(..., init=fit)` draws, in this process and without loading JAX.

    It has one search beside the fit's own, since a study does not ask whether searches agree.
    """
    network, spec, tau = fit.network, fit.spec, fit._full_tau
    atlas = search(network, [spec], [seed, 1], effort.search)[spec.n_classes].modes()
    found = Survey(spec, [atlas]).including(network, tau, seed)
    (weighing,) = weigh(network, [found], [effort], [seed], 1, False)
    return draw_posterior(network, weighing, effort, seed, tau)
