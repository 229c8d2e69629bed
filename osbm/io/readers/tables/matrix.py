"""An adjacency matrix in a table, with or without labels, read a row at a time."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from osbm.arrays import Floats, Ints
from osbm.checks import InputError
from osbm.io.readers.cells import DIAGONAL_MARKS, is_entry, shorten, to_number, to_weight
from osbm.io.readers.matrices import check_square, column_order, read_triangles
from osbm.io.readers.tables.table import (
    Table,
    extent,
    label_key,
    lacks_corner,
    names_the_rows,
    starts_with_entry,
)
from osbm.io.readers.ties import Ties, counted, option

_BLANK = -math.inf
_IF_A_LIST = (
    f"If it is an edge list, name its ends, as in {option('columns', (1, 2))}; if each row lists "
    f"a vertex and its neighbours, pass {option('layout', 'neighbours')}."
)


def matrix_table_ties(table: Table) -> Ties:
    """The entries that are not 0. Columns are matched to rows by their labels."""
    headings, has_labels = _margins(table)
    body = table.cells[headings is not None :]
    _check_columns(headings or [], [cells[has_labels:] for cells in body])
    if not body:
        raise InputError("The matrix has a header but no rows.")
    size = len(headings) if headings else max(map(extent, body)) - has_labels
    is_triangle = len(body[0]) - has_labels <= 1
    column_of = {heading: index for index, heading in enumerate(headings or ())}
    lines: list[int] = []
    labels, columns, values = [], [], []
    for number, cells in table.rows(skip=headings is not None):
        entries = cells[has_labels:]
        if extent(entries) > size or len(entries) < (len(lines) if is_triangle else size):
            raise InputError(
                f"The matrix must be square with {counted(size, 'column')}, but {table.unit} "
                f"{number} has {counted(len(entries), 'value')}. {_IF_A_LIST}"
            )
        own = column_of.get(cells[0], len(lines)) if has_labels else len(lines)
        row = _values(entries[:size] + [""] * (size - len(entries)), own, number, table.unit)
        labels.append(cells[0])
        lines.append(number)
        columns.append(np.flatnonzero(row).astype(np.int32))
        values.append(row[columns[-1]])
    check_square((len(lines), size), _IF_A_LIST)
    names, vertex_of_column = _names(labels if has_labels else None, headings, size)
    senders = np.repeat(np.arange(size, dtype=np.int32), list(map(len, columns)))
    pairs = np.column_stack([senders, vertex_of_column[np.concatenate(columns)]])
    ties = Ties(names, pairs, np.concatenate(values), "directed unless symmetric")
    ties.place, ties.remarks = lambda entry: f"{table.unit} {lines[senders[entry]]}", table.remarks
    return _settle_blanks(ties)


def _check_columns(headings: list[str], body: list[list[str]]) -> None:
    for position, heading in enumerate(headings):
        n_texts = sum(len(row) > position and not is_entry(row[position]) for row in body)
        if n_texts > max(1, len(body) / 2):
            raise InputError(
                f"The column {shorten(heading)} holds text. A matrix has its labels in the first "
                "column and numbers in all others: move or remove it."
            )


def _margins(table: Table) -> tuple[list[str] | None, bool]:
    """The columns' labels, and whether each row starts with its own."""
    first, *below = table.cells
    if not below:
        return None, False
    starts = [cells[0] for cells in below]
    distinct = len(set(starts)) == len(starts)
    no_corner = lacks_corner(first, below)
    if starts_with_entry(first, below):
        has_labels = has_header = _is_numbered_around(first, below)
        has_header |= _is_row_of_ids(first, below, table.complete)
        has_labels |= not has_header and _is_column_of_ids(table)
    else:
        has_header = not all(map(is_entry, first[1:])) or names_the_rows(first, below)
        has_header |= distinct and (no_corner or not first[0])
        has_labels = not all(map(is_entry, starts)) or (
            has_header and distinct and _leaves_room(first, below, no_corner)
        )
    if not has_header:
        return None, has_labels
    return first[has_labels and not no_corner : extent(first)], has_labels


def _leaves_room(first: list[str], below: list[list[str]], no_corner: bool) -> bool:
    """Whether distinct numbers at the start of the rows are labels, not the first column."""
    return no_corner or not first[0] or len(below) != extent(first)


def _is_numbered_around(first: list[str], below: list[list[str]]) -> bool:
    """Numbers as labels on both sides, with a number in the corner, around zeros and ones."""
    inner = {to_number(cell) for cells in below for cell in cells[1:]}
    labels = {cells[0] for cells in below}
    return len(labels) == len(below) > 2 and labels <= set(first[1:]) and inner <= {0, 1}


def _is_row_of_ids(first: list[str], below: list[list[str]], complete: bool) -> bool:
    distinct = len(set(first)) == len(first)
    if complete:
        return distinct and len(below) == extent(first)
    return distinct and all(cell.isdecimal() for cell in first)


def _is_column_of_ids(table: Table) -> bool:
    """Distinct whole numbers in a column too many, beside a square with an empty diagonal."""
    rows = table.cells
    starts = {cells[0] for cells in rows if cells[0].isdecimal()}
    if len(starts) < len(rows) or len(rows) < 3:
        return False
    diagonal = [cell for i, cells in enumerate(rows) for cell in cells[i + 1 : i + 2]]
    fits = not table.complete or len(rows[0]) == len(rows) + 1
    return fits and not any(map(to_number, diagonal))


def _values(cells: list[str], diagonal: int, number: int, unit: str) -> Floats:
    if diagonal < len(cells) and cells[diagonal] in DIAGONAL_MARKS:
        cells[diagonal] = "0"
    known = {cell: to_weight(cell, number, unit) if cell else _BLANK for cell in set(cells)}
    if any(cell and value == _BLANK for cell, value in known.items()):
        raise InputError(f"A weight on {unit} {number} is negative and infinite.")
    return np.fromiter(map(known.__getitem__, cells), float, len(cells))


def _names(
    rows: list[str] | None, headings: list[str] | None, size: int
) -> tuple[Sequence[Hashable], Ints]:
    """The vertices' names, and the vertex that each column stands for."""
    in_order = np.arange(size, dtype=np.int32)
    if "" in (rows or ()) or "" in (headings or ()):
        raise InputError("A row or a column of the matrix has no label, though others have.")
    if rows is None or headings is None:
        return rows or headings or range(size), in_order
    if set(rows) == set(headings):
        return rows, np.argsort(column_order(rows, headings)).astype(np.int32)
    row_keys, heading_keys = ([label_key(label) for label in side] for side in (rows, headings))
    if row_keys == heading_keys:
        return rows, in_order
    if set(row_keys) == set(heading_keys) and len(set(row_keys)) == size:
        return rows, np.argsort(column_order(row_keys, heading_keys)).astype(np.int32)
    unrelated = set(row_keys).isdisjoint(heading_keys)
    if _is_counting(heading_keys) and (unrelated or _is_counting(row_keys)):
        return rows, in_order
    if _is_counting(row_keys) and unrelated:
        return headings, in_order
    return rows, column_order(rows, headings)


def _is_counting(keys: list[str]) -> bool:
    """The labels that R and pandas make up: 0, 1, … or 1, 2, … or V1, V2, …"""
    numbers = [key.removeprefix("v") for key in keys]
    return any(numbers == [str(i + start) for i in range(len(keys))] for start in (0, 1))


def _settle_blanks(ties: Ties) -> Ties:
    """Blank cells are zeros in a matrix that has no other zeros, and else not observed."""
    assert ties.weights is not None
    size, blank = len(ties.names), ties.weights == _BLANK
    off_diagonal = ties.pairs[:, 0] != ties.pairs[:, 1]
    n_blank, has_zeros = int((blank & off_diagonal).sum()), off_diagonal.sum() < size * (size - 1)
    ties.weights[blank] = np.nan if has_zeros else 0
    ties = read_triangles(ties)
    if n_blank and ties.direction != "undirected":
        meaning = "not observed (write 0 for no edge)" if has_zeros else "no edge"
        ties.remarks.append(f"took {counted(n_blank, 'blank cell')} as {meaning}")
    return ties
