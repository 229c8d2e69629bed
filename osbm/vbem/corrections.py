"""Evidence and intervals from the exact likelihood at the fitted memberships.

The logistic bound is too curved where edges are rare, and the mean field ignores how W moves
with Z. Both corrections replace it by a Laplace fit at the rounded τ, and add what flipping
single memberships contributes. docs/corrections.md has the formulas.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from osbm.arrays import Floats, Ints
from osbm.model import Specification
from osbm.model.graph import graph_of
from osbm.model.patterns import decode_with_constant, encode
from osbm.network import Network
from osbm.vbem.algebra import algebra_of
from osbm.vbem.factors import Beta, Factors, Gamma, Gaussian
from osbm.vbem.flips import FROZEN, sweep
from osbm.vbem.laplace import Counts, Mode, count, find_mode, information, pattern_logits

MAX_MISSING = 0.75
"""The largest share of the information on W that doubt about Z may take away."""
MAX_SKEW = 0.4
"""Sds from the mode to the mean: about what a weight that rests on a single edge shows."""
NEGLIGIBLE = 1e-4


class Anchor(NamedTuple):
    """The exact likelihood around the rounded τ."""

    counts: Counts
    mode: Mode
    gains: Floats
    """N×Q: the change in log p(X, Z | W) from flipping one membership."""


class Corrected(NamedTuple):
    factors: Factors
    missing_information: float
    """The largest share of the information on any direction of W that is lost to doubt about Z."""
    doubtful_share: float
    """The expected share of vertices whose memberships differ from the rounded τ."""
    skewed: list[str]
    """The parameters whose posterior is too lopsided for a symmetric interval."""

    @property
    def doubt(self) -> str:
        """Why the correction may fall short, or nothing."""
        if self.missing_information < 0.5 and self.doubtful_share < 0.1:
            return ""
        return (
            f"Memberships are uncertain: about {self.doubtful_share:.0%} of the vertices belong "
            f"elsewhere, which costs up to {min(self.missing_information, 1):.0%} of the "
            "information on W."
        )


def anchor_at(network: Network, spec: Specification, tau: Floats, factors: Factors) -> Anchor:
    graph = graph_of(network)
    counts = count(graph, spec, encode(tau > 0.5))
    mode = find_mode(spec, counts, factors.theta.mean, factors.beta, tol=1e-6)
    gains = sweep(graph, spec, counts, mode.theta, FROZEN, np.zeros(len(tau))).gains
    return Anchor(counts, mode, gains)


def corrected_evidence(spec: Specification, anchor: Anchor) -> float:
    """log p(X, Z) and the mass of Z's neighbours, in every order of the classes in use.

    A flip counts at most as much as Z itself, so that a poor optimum earns no credit for the
    better ones beside it.
    """
    neighbours = np.exp(np.minimum(anchor.gains, 0)).sum(axis=1)
    columns = anchor.counts.rows[:, :-1]
    in_use = columns.any(axis=0) & ~columns.all(axis=0)
    orders = special.gammaln(np.bincount(spec.class_kinds[in_use]) + 1).sum()
    return anchor.mode.log_joint + float(np.log1p(neighbours).sum() + orders)


def corrected_factors(network: Network, spec: Specification, anchor: Anchor) -> Corrected:
    counts, mode = anchor.counts, anchor.mode
    flips = special.softmax(np.pad(anchor.gains, [(0, 0), (0, 1)]), axis=1)[:, :-1]
    p = special.expit(pattern_logits(spec, counts, mode.theta))
    curvature = counts.pairs * p * (1 - p)
    complete = information(spec, counts, curvature, mode.beta.mean)
    pull, missing = _score_moments(network, spec, anchor, flips)
    # β is unknown too: with it integrated out, the prior is weaker along θ − θ₀.
    offset = mode.theta - spec.prior_mean
    lost, axes = linalg.eigh(missing, complete)
    covariance = axes / (1 - np.clip(lost, 0, MAX_MISSING)) @ axes.T
    along = covariance @ offset * mode.beta.sd
    covariance += np.outer(along, along) / max(1 - along @ offset * mode.beta.sd, 1 - MAX_MISSING)
    # The mean lies beyond the mode, on the side of the likelihood's longer tail.
    algebra, fixed = algebra_of(spec), axes @ axes.T
    variance = counts.features @ algebra.pair_form(fixed) @ counts.features.T
    third = curvature * (1 - 2 * p) * np.minimum(variance, 4)
    skew = algebra.parameter_vector(counts.rows.T @ third @ counts.rows) / 2
    theta = Gaussian(mode.theta + fixed @ (pull - skew), covariance)
    Z = counts.rows[counts.group, :-1]
    factors = Factors(theta, _alpha(spec, np.abs(Z - flips)), _beta(spec, theta))
    lopsided = np.abs(fixed @ skew) > MAX_SKEW * np.sqrt(fixed.diagonal())
    skewed = [spec.parameter_names[k] for k in np.flatnonzero(lopsided).tolist()]
    return Corrected(factors, float(lost.max()), float(flips.sum(axis=1).mean()), skewed)


def _alpha(spec: Specification, probability: Floats) -> Beta:
    """The Beta with the mean and variance of α, over the uncertain sizes of the classes."""
    total = spec.prior.eta + spec.prior.zeta + len(probability)
    mean = (spec.prior.eta + probability.sum(axis=0)) / total
    spread = (probability * (1 - probability)).sum(axis=0) / total
    size = (total + 1) / (1 + spread / (mean * (1 - mean))) - 1
    return Beta(mean * size, (1 - mean) * size)


def _beta(spec: Specification, theta: Gaussian) -> Gamma:
    """The Gamma with the mean and variance of β, over the uncertain ‖θ − θ₀‖²."""
    offset, S = theta.mean - spec.prior_mean, theta.covariance
    shape = spec.prior.a + spec.n_parameters / 2
    rate = spec.prior.b + (offset @ offset + S.trace()) / 2
    relative = (offset @ S @ offset + np.vdot(S, S) / 2) / rate**2
    size = 1 / (1 / shape + relative * (1 + 1 / shape))
    return Gamma(float(size), float(size * rate / shape / (1 + relative)))


def _score_moments(
    network: Network, spec: Specification, anchor: Anchor, flips: Floats
) -> tuple[Floats, Floats]:
    """The mean and covariance of the change in ∇log p(X | Z, θ) as vertices flip a membership."""
    size, n_classes = spec.n_parameters, spec.n_columns
    mean, covariance = np.zeros(size), np.zeros((size, size))
    sides = [(network.adjacency, network.missing)]
    if network.directed:
        sides.append((network.adjacency.T.tocsr(), network.missing.T.tocsr()))
    doubtful = np.flatnonzero(flips.max(axis=1) > NEGLIGIBLE)
    codes = anchor.counts.codes
    doubtful = doubtful[np.argsort(codes[doubtful], kind="stable")]
    for chunk in np.array_split(doubtful, len(doubtful) // 500 + 1):
        row, q = np.nonzero(flips[chunk] > NEGLIGIBLE)
        i, weight = chunk[row], flips[chunk[row], q, None]
        change = _scores(sides, spec, anchor, i, codes[i] ^ (1 << q))
        change -= _scores(sides, spec, anchor, chunk, codes[chunk])[row]
        by_vertex = np.zeros((len(chunk), n_classes, size))
        by_vertex[row, q] = weight * change
        means = by_vertex.sum(axis=1)
        mean += means.sum(axis=0)
        covariance += (weight * change).T @ change - means.T @ means
    return mean, covariance


def _scores(
    sides: list[Any], spec: Specification, anchor: Anchor, vertices: Ints, codes: Ints
) -> Floats:
    """For each vertex: ∇θ of the log-likelihood of its own pairs, if it had this pattern.

    `sides` holds the edges and missing pairs by sender and, if directed, by receiver.
    """
    counts, W = anchor.counts, spec.to_matrix(anchor.mode.theta)
    distinct, which = np.unique(codes, return_inverse=True)
    own, everyone = decode_with_constant(distinct, spec.n_columns), counts.rows[counts.group]
    total = np.zeros((len(vertices), len(W), len(W)))
    for receiving, matrices in enumerate(sides):
        p = special.expit(own @ (W.T if receiving else W) @ counts.rows.T)
        edges, gaps = (matrix[vertices] for matrix in matrices)
        residual = edges @ everyone - ((p * counts.sizes) @ counts.rows)[which]
        gaps = gaps.tocoo()
        row, other = np.append(np.arange(len(vertices)), gaps.row), np.append(vertices, gaps.col)
        np.add.at(residual, row, p[which[row], counts.group[other], None] * everyone[other])
        outer = own[which, :, None] * residual[:, None, :]
        total += outer.mT if receiving else outer
    if not spec.directed:
        total += total.mT * (1 - np.eye(len(W)))
    return spec.to_theta(total)
