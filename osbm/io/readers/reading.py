"""One door for every kind of network."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from osbm.checks import InputError, one_of
from osbm.io.readers.files import read_file
from osbm.io.readers.matrices import matrix_ties
from osbm.io.readers.objects import array_ties, frame_ties, igraph_ties, networkx_ties
from osbm.io.readers.ties import Ties, option, to_network
from osbm.network import Network

LAYOUTS = ("edges", "matrix", "neighbours")


def read_network(
    source: Any,
    *,
    directed: bool | None = None,
    layout: str | None = None,
    columns: str | Sequence[str | int] | None = None,
) -> Network:
    """A `Network` from a file, a matrix, a DataFrame, or a NetworkX or igraph graph.

    `directed` overrides what the format says and what the edges suggest. A table is recognised
    as an edge list or a matrix; where it could be either, `layout` settles it: "edges",
    "matrix", or "neighbours" for rows that list a vertex and then its neighbours. `columns` are
    an edge list's source, target and perhaps weight, by heading or counted from 1.

    Repeated edges are merged, loops dropped and positive weights made 1, with one notice.
    """
    if directed is not None and not isinstance(directed, bool | np.bool_):
        raise InputError(f"directed must be True, False or None, not {directed!r}.")
    directed = None if directed is None else bool(directed)
    if layout is not None:
        one_of("layout", layout, LAYOUTS)
    if columns is not None and layout not in (None, "edges"):
        raise InputError(f"columns (--columns) is for edge lists, not {option('layout', layout)}.")
    if isinstance(source, Network):
        return _redirected(source, directed)
    if isinstance(source, str | os.PathLike):
        return read_file(source, directed, layout, columns)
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
    return array_ties(source, layout, columns)
