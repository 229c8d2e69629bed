"""One door for every kind of network."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from osbm.checks import InputError, one_of
from osbm.io.matrices import matrix_ties
from osbm.io.objects import frame_ties, igraph_ties, networkx_ties
from osbm.io.ties import Ties, to_network
from osbm.network import Network

LAYOUTS = ("edges", "matrix", "neighbours")


def read_network(
    source: Any,
    *,
    directed: bool | None = None,
    layout: str | None = None,
    columns: str | Sequence[str | int] | None = None,
) -> Network:
    """A `Network` from a file, a matrix, a DataFrame, or a NetworkX or igraph graph."""
    if directed is not None and not isinstance(directed, bool | np.bool_):
        raise InputError(f"directed must be True, False or None, not {directed!r}.")
    directed = None if directed is None else bool(directed)
    if layout is not None:
        one_of("layout", layout, LAYOUTS)
    if isinstance(source, Network):
        return _redirected(source, directed)
    if isinstance(source, str | os.PathLike):
        raise InputError("Files cannot be read yet.")
    return to_network(_object_ties(source, layout, columns), directed)


def _redirected(network: Network, directed: bool | None) -> Network:
    if directed is None or directed == network.directed:
        return network
    if directed:
        return Network(network.names, network.adjacency, network.missing, directed=True)
    edges, missing = network.edge_pairs(), network.missing_pairs()
    return Network.from_pairs(network.names, edges, missing, directed=False)


def _object_ties(source: Any, layout: str | None, columns: Any) -> Ties:
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "networkx" in libraries and hasattr(source, "is_directed"):
        return networkx_ties(source)
    if "igraph" in libraries and hasattr(source, "get_edgelist"):
        return igraph_ties(source)
    if isinstance(source, pd.DataFrame):
        return frame_ties(source, layout, columns)
    if sparse.issparse(source):
        return matrix_ties(source)
    if isinstance(getattr(source, "network", None), Network):
        raise InputError(f"This is a {type(source).__name__}, not a network: pass its .network.")
    if not isinstance(source, list | tuple) and not hasattr(source, "__array__"):
        raise InputError(
            "A network must be a path, a NumPy or SciPy matrix, a DataFrame, a NetworkX or igraph "
            f"graph or a Network, not {type(source).__name__}."
        )
    if layout == "edges" or columns is not None:
        return frame_ties(pd.DataFrame(source), "edges", columns)
    return matrix_ties(source)
