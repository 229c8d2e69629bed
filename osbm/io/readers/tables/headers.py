"""Whether the first row of an edge list is a header, and what its comments declare."""

import re
from typing import Any, NamedTuple

import numpy as np

from osbm.checks import InputError
from osbm.io.readers.cells import is_number, is_value, shorten
from osbm.io.readers.columns import headings_in, is_heading, is_weight_heading, named_ends
from osbm.io.readers.ties import Direction, Ties, option
from osbm.network import check_size

_ENOUGH_ROWS = 8


class Declared(NamedTuple):
    """What the comments at the top of a SNAP or KONECT file say."""

    direction: Direction = "unstated"
    is_konect: bool = False
    two_mode: bool = False
    n_vertices: int = 0
    """KONECT's count, of vertices numbered from 1."""


def read_comments(comments: list[str]) -> Declared:
    """Also refuse a declared size that is past the limits."""
    text = "\n".join(comments)
    if sizes := re.search(
        r"^#\s*Nodes:\s*(\d{1,30})(?:\s*Edges:\s*(\d{1,30}))?", text, re.I | re.M
    ):
        check_size(int(sizes[1]), int(sizes[2] or 0))
    if konect := re.match(r"%\s*(sym|asym|bip)\b.*(?:\n%\s*(\d{1,30})\s+(\d{1,30}))?", text):
        kind, n_edges, n_vertices = konect[1], int(konect[2] or 0), int(konect[3] or 0)
        check_size(n_vertices, n_edges)
        direction: Direction = "directed" if kind == "asym" else "undirected"
        return Declared(direction, True, kind == "bip", n_vertices)
    if snap := re.search(r"^[#%]\s*(un)?directed\s*(graph|network|$)", text, re.I | re.M):
        # SNAP says "Directed graph" of its collaboration networks, which list each edge both ways.
        return Declared("undirected" if snap[1] else "directed unless symmetric")
    return Declared()


def has_header(rows: list[list[str]], columns: Any) -> bool:
    """Whether there is good evidence of a header. `check_first_edge` looks at the other cases."""
    first, *below = rows
    if headings_in(columns):
        return True
    if named_ends(first, sure=True) or (not first[0] and len(first) > 2):
        return True
    if not below:
        return False
    names = {cell for cells in below for cell in cells}
    for position, cell in enumerate(first):
        column = [cells[position] for cells in below if len(cells) > position and cells[position]]
        over_numbers = column and all(map(is_value, column)) and any(map(is_number, column))
        if position >= 2 and over_numbers and not is_value(cell):
            return first[0] not in names or first[1] not in names
    if len(first) < 2 or first[0] in names or first[1] in names:
        return False
    ends = [cell for cells in below for cell in cells[:2] if cell]
    if first == [str(i) for i in range(len(first))]:
        return not any(map(is_number, ends))
    if all(map(is_number, ends)):
        return not any(map(is_value, first[:2]))
    if named_ends(first):
        return not any(end[:-1] == first[0][:-1] != "" for end in ends)
    return is_heading(first[0]) and (is_heading(first[1]) or is_weight_heading(first[1]))


def check_first_edge(ties: Ties, first: list[str], where: str) -> None:
    """Question a first row of two words that occur nowhere else: it may be a header."""
    if len(ties.pairs) < 2 or len(first) < 2:
        return
    alone = (np.bincount(ties.pairs.ravel())[ties.pairs] == 1).all(axis=1)
    if first == [str(len(ties.names) - alone[0] * 2), str(len(alone) - 1)] and len(alone) > 10:
        ties.remarks.append(f"took {where} as an edge, though it may count vertices and edges")
    if not alone[0] or alone[1:].mean() > 0.2 or any(map(is_number, first)):
        return
    cure = (
        f"pass {option('columns', tuple(first[:2]))} if it is a header, or "
        f"{option('columns', (1, 2, 3)[: len(first)])} if it is an edge"
    )
    if len(alone) > _ENOUGH_ROWS and len(first) == 2:
        raise InputError(
            f"The names on {where} ({shorten(', '.join(first))}) occur nowhere else, so it may "
            f"be a header: {cure}."
        )
    ties.remarks.append(f"took {where} as an edge ({cure})")
