"""Networks that are already in memory: DataFrames, and NetworkX and igraph graphs."""

from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from osbm.arrays import Floats
from osbm.checks import InputError
from osbm.io.readers.columns import choose_roles, named_ends, note_weights
from osbm.io.readers.matrices import check_square, column_order, matrix_ties, numbers_are_matrix
from osbm.io.readers.ties import Ties, apply_types, stated
from osbm.text import quoted


def networkx_ties(graph: Any) -> Ties:
    """Any of NetworkX's four kinds of graph."""
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data="weight"))
    pairs = np.array([(position[u], position[v]) for u, v, _ in edges], dtype=np.int64)
    weights = _attribute_weights(weight for _, _, weight in edges)
    return Ties(list(graph), pairs.reshape(-1, 2), weights, stated(graph.is_directed()))


def igraph_ties(graph: Any) -> Ties:
    """Vertices are named by their attribute `name`, where they have it."""
    names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    names = [index if name is None else name for index, name in enumerate(names)]
    pairs = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2)
    weights = _attribute_weights(graph.es["weight"]) if graph.is_weighted() else None
    return Ties(names, pairs, weights, stated(graph.is_directed()))


def _attribute_weights(values: Iterable[Any]) -> Floats:
    try:
        return np.array([1.0 if value is None else float(value) for value in values])
    except (TypeError, ValueError) as error:
        raise InputError(f"The edges' weights must be numbers: {error}.") from None


def array_ties(array: Any, layout: str | None, columns: Any) -> Ties:
    """A dense or sparse matrix, or the rows of an edge list if the caller says so."""
    if sparse.issparse(array) or (layout in (None, "matrix") and columns is None):
        return matrix_ties(array)
    try:
        frame = pd.DataFrame(array)
    except ValueError:
        raise InputError("An edge list must have one row for each edge.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        frame.columns += 1
    return frame_ties(frame, layout, columns)


def frame_ties(frame: pd.DataFrame, layout: str | None, columns: Any) -> Ties:
    """A labelled matrix, whose columns may be in another order than its rows, or an edge list."""
    if layout == "neighbours":
        raise InputError("A DataFrame is read as layout 'edges' or 'matrix', not 'neighbours'.")
    if layout == "edges" or columns is not None:
        return _edge_frame(frame, columns)
    if frame.shape[1] == len(frame) + 1 and _same_labels(frame.iloc[:, 0], frame.columns[1:]):
        frame = frame.set_index(frame.columns[0])
    if layout == "matrix" or _is_matrix(frame):
        return _matrix_frame(frame)
    return _edge_frame(frame, None)


def _same_labels(rows: Iterable[Hashable], columns: Iterable[Hashable]) -> bool:
    return set(map(str, rows)) == set(map(str, columns))


def _is_default(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def _is_matrix(frame: pd.DataFrame) -> bool:
    square = frame.shape[0] == frame.shape[1]
    labelled = square and _same_labels(frame.index, frame.columns)
    if labelled and not _is_default(frame.index):
        return True
    if named_ends(list(frame.columns), sure=square or frame.shape[1] > 4):
        return False
    if not all(_holds_numbers(column) for _, column in frame.items()):
        return False
    if frame.shape[1] > 3:
        return True
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    return numbers_are_matrix(values, headed_as_list=named_ends(list(frame.columns)) is not None)


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype == object:
        return all(isinstance(value, Real | np.bool_) for value in column.dropna())
    return pd.api.types.is_numeric_dtype(column)


def _matrix_frame(frame: pd.DataFrame) -> Ties:
    check_square(frame.shape, "For an edge list, call its columns source and target.")
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if set(rows) == set(columns):
        order = column_order(rows, columns)
    elif not _same_labels(rows, columns) and _is_default(frame.index):
        rows, order = columns, np.arange(len(rows))
    elif not _same_labels(rows, columns) and _is_default(frame.columns):
        order = np.arange(len(rows))
    else:
        # pandas.read_csv makes numbers of the row labels and leaves the headings as text.
        order = column_order([str(row) for row in rows], [str(column) for column in columns])
    return matrix_ties(frame.to_numpy()[:, order], rows)


def _edge_frame(frame: pd.DataFrame, columns: Any) -> Ties:
    if columns is None and frame.shape[1] > 2 and frame.columns[0] == "Unnamed: 0":
        frame = frame.iloc[:, 1:]
    numeric = [_holds_numbers(column) for _, column in frame.items()]
    seen = [set(map(str, column)) for _, column in frame.head(2000).items()]
    roles = choose_roles(frame.columns.tolist(), numeric, seen, columns)
    ends = frame.iloc[:, [roles.source, roles.target]].to_numpy(dtype=object)
    codes, names = pd.factorize(ends.ravel())
    pairs = codes.reshape(-1, 2)
    if (pairs < 0).any():
        label = frame.index[(pairs < 0).any(axis=1)].tolist()[0]
        raise InputError(
            f"Row {quoted(label)} of the edge list lacks a "
            "vertex. If NA is a name, give the file's path, or read it with keep_default_na=False."
        )
    ties = Ties(names.tolist(), pairs, place=lambda row: f"row {quoted(frame.index.tolist()[row])}")
    if roles.weight is not None:
        weights = frame.iloc[:, roles.weight]
        ties.weights = _attribute_weights(weights.astype(object).where(weights.notna(), np.nan))
        note_weights(ties, weights.name)
    if roles.direction is not None:
        kinds, words = pd.factorize(frame.iloc[:, roles.direction], use_na_sentinel=False)
        apply_types(ties, kinds, [str(word) for word in words])
    return ties
