"""Adjacency matrices, dense or sparse, as ties."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from osbm.arrays import Floats, Ints
from osbm.checks import InputError
from osbm.io.readers.ties import Ties, option
from osbm.network import check_size
from osbm.text import quoted

_IF_A_LIST = f"If it is an edge list, pass {option('layout', 'edges')}."


def numbers_are_matrix(values: Floats, *, headed_as_list: bool) -> bool:
    """Whether two or three columns of numbers are a matrix. An error if a list would do too."""
    n_rows, n_columns = values.shape
    square, known = n_rows == n_columns, np.nan_to_num(values)
    if np.isnan(values).all():
        return False
    if np.isin(known, (0, 1)).all():
        return square or (n_rows + n_columns > 4 and not headed_as_list)
    if not square or (known < 0).any():
        return False
    if known.diagonal().any() and not headed_as_list:
        raise InputError(
            f"This {n_rows}×{n_rows} table could be a matrix or an edge list. "
            f"Pass {option('layout', 'matrix')} or {option('layout', 'edges')}."
        )
    return not known.diagonal().any()


def check_square(shape: tuple[int, ...], advice: str = "") -> None:
    """Refuse a shape that no adjacency matrix has, or one past the limit."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, with a row and a column for each vertex; "
            f"this one has shape {tuple(shape)}. {advice}".strip()
        )
    check_size(shape[0])


def matrix_ties(matrix: Any, names: Sequence[Hashable] | None = None) -> Ties:
    """The entries that are not 0. NaN, None and masked entries are pairs not observed."""
    if not sparse.issparse(matrix):
        matrix = _numeric(matrix)
    is_list = matrix.ndim == 2 and matrix.shape[1] in (2, 3)
    check_square(matrix.shape, _IF_A_LIST if is_list else "")
    if matrix.dtype.kind == "c":
        raise InputError("An adjacency matrix must hold real numbers, not complex ones.")
    if sparse.issparse(matrix):
        entries = sparse.coo_array(matrix)
        pairs, weights = np.column_stack(entries.coords), entries.data
    else:
        pairs = np.argwhere(matrix)
        weights = matrix[pairs[:, 0], pairs[:, 1]]
    labels = range(matrix.shape[0]) if names is None else names
    return read_triangles(Ties(labels, pairs, weights.astype(float), "directed unless symmetric"))


def _numeric(matrix: Any) -> Any:
    try:
        if np.ma.isMaskedArray(matrix):
            return np.asarray(np.ma.filled(matrix.astype(float), np.nan))
        array = np.asarray(matrix)
        if array.dtype.kind in "biufc":
            return array
        return np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"An adjacency matrix must hold numbers, in rows of equal length. {_IF_A_LIST}"
        ) from None


def read_triangles(ties: Ties) -> Ties:
    """Recognise an undirected network of which one triangle was filled in."""
    assert ties.weights is not None
    size, weights = len(ties.names), ties.weights
    half = size * (size - 1) // 2
    side = np.sign(ties.pairs[:, 0] - ties.pairs[:, 1])
    for empty in (side > 0, side < 0):
        if size > 2 and np.isnan(weights[empty]).sum() == half:
            return replace(ties, weights=np.where(empty, 0, weights), direction="undirected")
    if len(np.unique(side[(weights > 0) & (side != 0)])) == 1 and size > 2:
        ties.remarks.append(
            f"all edges lie in one triangle of the matrix, which needs {option('directed', False)} "
            "if it is half of a symmetric one"
        )
    if _only_edges_and_gaps(weights[side != 0], 2 * half):
        ties.remarks.append("the matrix has no 0, and NaN means not observed, not absent")
    return ties


def _only_edges_and_gaps(weights: Floats, n_pairs: int) -> bool:
    return np.count_nonzero(weights) == n_pairs and bool(np.isnan(weights).any())


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> Ints:
    """For each row's label, the position of the column that has the same label."""
    for labels, side in ((rows, "rows"), (columns, "columns")):
        if len(set(labels)) < len(labels):
            repeated = Counter(labels).most_common(1)[0][0]
            raise InputError(
                f"Two {side} are both named {quoted(repeated)}. Names must be distinct."
            )
    position = {label: index for index, label in enumerate(columns)}
    for label in rows:
        if label not in position:
            raise InputError(
                f"The matrix has a row {quoted(label)} but no such column. Rows and columns must "
                "name the same vertices; a two-mode table is not an adjacency matrix."
            )
    return np.array([position[label] for label in rows], dtype=np.int64)
