"""An edge list, or lists of neighbours, read a row at a time."""

import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import count
from typing import Any

import numpy as np

from osbm.checks import InputError
from osbm.io.readers.cells import is_number, is_value, shorten, to_number, to_weight
from osbm.io.readers.columns import Roles, choose_roles, note_weights
from osbm.io.readers.tables.headers import Declared, check_first_edge, has_header
from osbm.io.readers.tables.rows import Row, Rows
from osbm.io.readers.tables.table import Table, extent
from osbm.io.readers.ties import Ties, apply_types, counted, option

_IF_NEIGHBOURS = (
    f"If each row lists a vertex and its neighbours, pass {option('layout', 'neighbours')}."
)


def edge_list_ties(table: Table, declared: Declared, columns: Any, *, sure: bool) -> Ties:
    """One pair a row. `sure` says that the user or the format calls it an edge list."""
    first = table.cells[0]
    header = first if not declared.is_konect and has_header(table.cells, columns) else None
    body = table.cells[header is not None :]
    if not body:
        raise InputError("The file has a header but no edges.")
    if header is None and not sure:
        _check_even(table)
    labels = _labels(header, body)
    if declared.is_konect and columns is None:
        roles = Roles(0, 1, 2 if len(labels) > 2 else None)
    else:
        roles = _roles(labels, body, columns)
    rows = table.rows(skip=header is not None)
    if declared.two_mode:
        rows = ((n, [f"left {c[0]}", *(f"right {x}" for x in c[1:2]), *c[2:]]) for n, c in rows)
        table.remarks.append("named the two kinds of vertex 'left …' and 'right …'")
    known = [] if declared.two_mode else [str(i + 1) for i in range(declared.n_vertices)]
    ties = _collect(rows, roles, len(labels), header, known, table)
    if roles.weight is not None:
        note_weights(ties, labels[roles.weight])
    if ties.direction == "unstated":
        ties.direction = declared.direction
    if header is None and columns is None:
        check_first_edge(ties, first[: extent(first)], f"{table.unit} {table.head[0][0]}")
    _check_names(ties)
    return ties


def neighbour_ties(rows: Rows, remarks: list[str]) -> Ties:
    """Each row is a vertex and then its neighbours, as in NetworkX's adjacency lists."""
    position: dict[str, int] = defaultdict(count().__next__)
    ends = array("i")
    for number, (vertex, *neighbours) in rows.stream:
        if not vertex:
            raise InputError(f"The first cell on {rows.unit} {number} is empty.")
        sender = position[vertex.removesuffix(":")]
        for neighbour in filter(None, neighbours):
            ends.extend((sender, position[neighbour]))
    return Ties(list(position), np.asarray(ends).reshape(-1, 2), remarks=remarks)


def _check_even(table: Table) -> None:
    """Rows of unequal length are an edge list only where the extra cells can be no names."""
    rows = table.cells
    widths = [len(cells) if len(cells) > 1 else 2 for cells in rows]
    if len(set(widths)) == 1 or max(map(extent, rows)) <= min(widths):
        return
    extra = [cell for cells in rows for cell in cells[min(widths) :]]
    if all(map(is_value, extra)) and not all(is_number(cells[0]) for cells in rows):
        return
    odd = next(index for index, width in enumerate(widths) if width != widths[0])
    raise InputError(
        f"The rows differ in length: {table.unit} {table.head[0][0]} has {widths[0]} cells and "
        f"{table.unit} {table.head[odd][0]} has {widths[odd]}. Put a name that holds the "
        f"separator in double quotes. {_IF_NEIGHBOURS} If only some edges have a weight, pass "
        f"{option('layout', 'edges')}."
    )


def _labels(header: list[str] | None, body: list[list[str]]) -> list[Hashable]:
    """The headings, or the columns' numbers."""
    if header is None:
        return list(range(1, max(2, *map(extent, body)) + 1))
    labels: list[Hashable] = list(header[: extent(header)])
    starts = [cells[0] for cells in body]
    one_more = all(len(cells) == len(header) + 1 and cells[-1] for cells in body)
    if one_more and all(map(str.isdecimal, starts)) and len(set(starts)) == len(starts):
        return ["", *labels]  # R's write.table gives the row names no heading.
    return labels


def _roles(labels: list[Hashable], body: list[list[str]], columns: Any) -> Roles:
    skip = int(labels[0] == "" and len(labels) > 2 and columns is None)
    seen, numeric = [], []
    for position in range(skip, len(labels)):
        cells = [row[position] for row in body if len(row) > position and row[position]]
        seen.append(set(cells))
        numeric.append(sum(map(is_value, cells)) > len(cells) / 2)
    roles = choose_roles(labels[skip:], numeric, seen, columns)
    return Roles(*(role if role is None else role + skip for role in roles))  # type: ignore[arg-type]


def _collect(
    rows: Iterator[Row],
    roles: Roles,
    width: int,
    header: list[str] | None,
    known: list[str],
    table: Table,
) -> Ties:
    source, target, weight, direction = roles
    position: dict[str, int] = defaultdict(count(len(known)).__next__, zip(known, count()))
    kind_code: dict[str, int] = defaultdict(count().__next__)
    ends, lines, kinds, blanks, weights = array("i"), array("i"), array("i"), array("i"), array("d")
    lone = []
    for number, cells in rows:
        if cells == header:
            continue
        if len(cells) != width:
            cells = _fitted(cells, width, roles, f"{table.unit} {number}")
        sender, receiver = cells[source], cells[target]
        if not (sender and receiver):
            lone.append(_lone_vertex(cells, roles, f"{table.unit} {number}"))
            position[lone[-1]]
            continue
        if weight is not None:
            if not cells[weight]:
                blanks.append(len(lines))
            weights.append(to_weight(cells[weight] or "1", number, table.unit))
        if direction is not None:
            kinds.append(kind_code[cells[direction]])
        ends.append(position[sender])
        ends.append(position[receiver])
        lines.append(number)
    ties = Ties(list(position), np.asarray(ends).reshape(-1, 2), remarks=table.remarks)
    ties.place = lambda row: f"{table.unit} {lines[row]}"
    if weight is not None:
        _set_weights(ties, np.asarray(weights), np.asarray(blanks))
    if direction is not None:
        apply_types(ties, np.asarray(kinds), list(kind_code))
    if lone and not lines:
        raise InputError(f"No row has two vertices; the first has only {shorten(lone[0])}.")
    if lone:
        remark = f"took {counted(len(lone), 'row')} with one name, first {shorten(lone[0])},"
        ties.remarks.append(f"{remark} as vertices without an edge")
    return ties


def _fitted(cells: list[str], width: int, roles: Roles, where: str) -> list[str]:
    """A row of the table's width, where only blanks are too many or too few."""
    extra = [cell for cell in cells[width:] if cell]
    if extra or len(cells) <= max(roles.source, roles.target):
        raise InputError(
            f"The edge list has {width} columns, but {where} has {counted(extent(cells), 'cell')}: "
            f"{shorten(' | '.join(cells))}. Put a name or number that holds the separator in "
            f"double quotes. {_IF_NEIGHBOURS}"
        )
    return cells[:width] + [""] * (width - len(cells))


def _lone_vertex(cells: list[str], roles: Roles, where: str) -> str:
    weighted = roles.weight is not None and cells[roles.weight] not in ("", "0", "NA")
    if not cells[roles.source] or weighted:
        raise InputError(f"The edge on {where} lacks a vertex: {shorten(' | '.join(cells))}.")
    return cells[roles.source]


def _set_weights(ties: Ties, weights: Any, blanks: Any) -> None:
    """A blank weight is an edge, unless the list also has the pairs without one, as zeros."""
    if (weights == 0).any():
        weights[blanks] = np.nan
    elif 0 < len(blanks) < len(weights):
        ties.remarks.append(f"took {counted(len(blanks), 'row')} with a blank weight as edges")
    ties.weights = weights


def _check_names(ties: Ties) -> None:
    """Point out names that were probably meant to be one, such as Ann and ann, or 1 and 1.0."""
    spellings: dict[str, str] = {}
    twins = []
    for name in map(str, ties.names):
        if "\n" in name:
            raise InputError(f"The name {shorten(name)} runs over a line end. Is a quote stray?")
        earlier = spellings.setdefault(_loosely(name), name)
        if earlier != name:
            twins.append(f"{shorten(earlier)} and {shorten(name)}")
    if twins:
        ties.remarks.append(
            f"kept {counted(len(twins), 'pair')} of similar names apart, first {twins[0]}"
        )


def _loosely(name: str) -> str:
    words = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
    value = to_number(words) if ".0" in words or "e+" in words else None
    return f"{value:.0f}" if value is not None and value.is_integer() else words
