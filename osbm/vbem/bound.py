"""IL_osbm: the closed form of the lower bound."""

import math

import numpy as np
from scipy import special

from osbm.model import Prior, Specification
from osbm.vbem.factors import Gamma
from osbm.vbem.updates import Moments, Weights, Xi


def il_osbm(spec: Specification, moments: Moments, xi: Xi, beta: Gamma, weights: Weights) -> float:
    """The bound, provided that q(α) and `weights` were updated from these very τ, ξ and q(β)."""
    tau, value = moments.tau, xi.value
    each_pair = (xi.lam * value - 0.5) * value - np.log1p(np.exp(-value))
    return float(
        spec.pair_weight * np.vdot(moments.groups.pairs, each_pair)
        + spec.log_prior_memberships(tau.sum(axis=0), len(tau))
        + beta_term(spec.prior, beta)
        + (weights.quadratic - beta.mean * spec.prior_mean @ spec.prior_mean) / 2
        + weights.log_det_covariance / 2
        + (special.entr(tau) + special.entr(1 - tau)).sum()
    )


def beta_term(prior: Prior, beta: Gamma) -> float:
    """D/2 E[log β] − KL(q(β) ‖ p(β)), for the shape a₀ + D/2."""
    return (
        math.lgamma(beta.shape)
        - math.lgamma(prior.a)
        + prior.a * math.log(prior.b)
        + beta.shape * (1 - prior.b / beta.rate - math.log(beta.rate))
    )
