"""Draws with named dimensions, in ArviZ's container."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from osbm.arrays import Floats
from osbm.mcmc.arviz_compat import from_datasets
from osbm.mcmc.draws import Draws
from osbm.mcmc.limits import check_pair_values
from osbm.model import Specification, logits
from osbm.network import Network


def to_container(
    network: Network,
    spec: Specification,
    draws: Draws,
    draw_stats: Mapping[str, Any],
    attrs: Mapping[str, Any],
    groups_wanted: Collection[str] = (),
) -> Any:
    """The groups posterior and sample_stats, and the further groups that are wanted.

    `draw_stats` are further (chain, draw) or (chain, draw, class) arrays for sample_stats.
    """
    n_chains, n_draws, _, n_classes = draws.Z.shape
    run = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    classes = {"class": np.arange(n_classes)}
    sides = {side: np.arange(n_classes + 1) for side in ("sender", "receiver")}
    posterior = {
        "W": ((*run, *sides), draws.W),
        "alpha": ((*run, "class"), draws.alpha),
        "beta": (tuple(run), draws.beta),
        "Z": ((*run, "vertex", "class"), draws.Z),
    }
    stats = {name: ((*run, "class")[: values.ndim], values) for name, values in draw_stats.items()}
    stats["total_log_likelihood"] = (tuple(run), draws.log_likelihood)
    coords = {**run, **classes, **sides, "vertex": _vertex_labels(network)}
    groups = {
        "posterior": xr.Dataset(posterior, coords, attrs),
        "sample_stats": xr.Dataset(stats, run | classes, attrs),
    }
    if "log_likelihood" in groups_wanted:
        check_pair_values(network, n_chains, n_draws)
        observed = network.observed()
        edges = network.adjacency.toarray()[observed]
        senders, receivers = np.nonzero(observed)
        ends = {"from_vertex": ("pair", senders), "to_vertex": ("pair", receivers)}
        pairs = {"pair": np.arange(len(edges)), **ends}
        values = _pair_log_likelihoods(draws, observed, edges)
        groups["log_likelihood"] = xr.Dataset({"X": ((*run, "pair"), values)}, run | pairs)
        groups["observed_data"] = xr.Dataset({"X": ("pair", edges)}, pairs)
    return from_datasets(groups)


def _vertex_labels(network: Network) -> Any:
    """The names, as text unless all are integers: netCDF holds one type in a coordinate."""
    if all(isinstance(name, int | np.integer) for name in network.names):
        return np.array(network.names)
    labels = list(map(str, network.names))
    return labels if len(set(labels)) == len(labels) else list(map(repr, network.names))


def _pair_log_likelihoods(draws: Draws, observed: Any, edges: Any) -> Floats:
    values = np.empty((*draws.beta.shape, len(edges)))
    for index in np.ndindex(draws.beta.shape):
        Z = draws.Z[index]
        a = logits(Z, draws.W[index], Z)[observed]
        values[index] = edges * a - np.logaddexp(0, a)
    return values
