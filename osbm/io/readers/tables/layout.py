"""Whether a table is an edge list or a matrix."""

import numpy as np

from osbm.io.readers.cells import is_entry, is_value, to_number
from osbm.io.readers.columns import is_weight_heading, named_ends
from osbm.io.readers.matrices import numbers_are_matrix
from osbm.io.readers.tables.table import (
    Table,
    extent,
    lacks_corner,
    names_the_rows,
    starts_with_entry,
)


def is_matrix(table: Table) -> bool:
    """Decide from the labels, else from the shape and the values. An error if both would do."""
    first, *below = rows = table.cells
    if not below:
        return False
    if not starts_with_entry(first, below) and names_the_rows(first, below):
        return True
    width = max(map(extent, rows))
    if named_ends(first, sure=True) or (width <= 4 and is_weight_heading(first[extent(first) - 1])):
        return False
    if _has_misplaced_labels(first, below):
        return True
    has_header, has_labels = _margins(first, below)
    body = [cells[has_labels:width] for cells in rows[has_header:]]
    cells = [cell for row in body for cell in row[:50]]
    if width < 2 + has_labels or _has_text_column(body):
        return False
    if len({len(row) for row in body}) > 1:
        return _is_binary(cells) and width > 2
    if width - has_labels > 3:
        return len(body) <= 2 * width or _is_binary(cells)
    if has_labels:
        square = len(body) == len(body[0]) > 1
        if _is_binary(cells):
            return square or not first[0]
        return square and _has_empty_diagonal(body)
    if any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
        return False
    values = np.array([[to_number(cell) for cell in row] for row in body], dtype=float)
    return numbers_are_matrix(values, headed_as_list=named_ends(first) is not None)


def _has_misplaced_labels(first: list[str], below: list[list[str]]) -> bool:
    """A matrix with its row labels in a later column, which its reader will refuse as that."""
    texts = [[cell for cell in cells if not is_entry(cell)] for cells in below]
    labels = {cells[0] for cells in texts if len(cells) == 1}
    return len(first) > 3 and len(labels) > max(2, len(below) / 2) and labels <= set(first)


def _margins(first: list[str], below: list[list[str]]) -> tuple[bool, bool]:
    """Whether a matrix here would have labels above it, and to its left."""
    starts = [cells[0] for cells in below]
    cornered = len(set(starts)) == len(starts) and (not first[0] or lacks_corner(first, below))
    has_labels = cornered or sum(map(is_entry, starts)) <= len(starts) / 2
    ids_above = len(set(first)) == extent(first) == len(below) > 2 and (
        _is_binary([cell for cells in below for cell in cells]) or _has_empty_diagonal(below)
    )
    return cornered or ids_above or not all(map(is_entry, first[1:])), has_labels


def _has_text_column(body: list[list[str]]) -> bool:
    for position in range(50):
        column = [row[position] for i, row in enumerate(body) if len(row) > position != i]
        if column and sum(map(is_value, column)) <= len(column) / 2:
            return True
    return False


def _is_binary(cells: list[str]) -> bool:
    values = np.array([to_number(cell) for cell in cells], dtype=float)
    return bool(np.isin(np.nan_to_num(values), (0, 1)).all())


def _has_empty_diagonal(body: list[list[str]]) -> bool:
    return not any(to_number(cell) for i, row in enumerate(body) for cell in row[i : i + 1])
