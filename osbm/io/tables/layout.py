"""Whether a table is an edge list or a matrix."""

import numpy as np

from osbm.io.cells import is_number, is_value, to_number
from osbm.io.columns import is_weight_heading, named_ends
from osbm.io.matrices import numbers_are_matrix
from osbm.io.tables.table import Table, extent, names_the_rows, usual_width


def is_matrix(table: Table) -> bool:
    """Decide from the labels, else from the shape and the values. An error if both would do."""
    first, *below = rows = table.cells
    if not below:
        return False
    if not is_number(first[0]) and names_the_rows(first, below):
        return True
    width = max(map(extent, rows))
    if named_ends(first, sure=True) or (width <= 4 and is_weight_heading(first[-1])):
        return False
    labels = [cells[0] for cells in below]
    has_header = not all(map(is_value, first[1:])) or not first[0]
    has_labels = len(set(labels)) == len(labels) and (
        not all(map(is_value, labels)) or not first[0] or len(first) == usual_width(below) - 1
    )
    body = [cells[has_labels:width] for cells in rows[has_header:]]
    cells = [cell for row in body for cell in row[:50]]
    if sum(map(is_value, cells)) < (0.7 if width > 4 else 1) * len(cells) or not cells:
        return False
    if len({len(row) for row in body}) > 1:
        return _is_binary(cells) and width > 2
    if width - has_labels > 3:
        is_long = len(body) > 2 * width and not _is_binary(cells)
        return not is_long
    if has_labels:
        square = len(body) == len(body[0]) > 1
        return square and (_is_binary(cells) or _has_empty_diagonal(body))
    if any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
        return False
    values = np.array([[to_number(cell) for cell in row] for row in body], dtype=float)
    return numbers_are_matrix(values, headed_as_list=named_ends(first) is not None)


def _is_binary(cells: list[str]) -> bool:
    values = np.array([to_number(cell) for cell in cells], dtype=float)
    return bool(np.isin(np.nan_to_num(values), (0, 1)).all())


def _has_empty_diagonal(body: list[list[str]]) -> bool:
    return not any(to_number(row[index]) for index, row in enumerate(body))
