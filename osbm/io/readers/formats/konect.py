"""What the comments at the top of a KONECT or SNAP edge list declare."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from osbm.io.readers.ties import Direction, Ties
from osbm.network import check_size


class Declared(NamedTuple):
    """The direction and the vertices of an edge list, as far as its comments give them."""

    direction: Direction = "unstated"
    is_konect: bool = False
    two_mode: bool = False
    n_vertices: int = 0
    """KONECT's count, of vertices numbered from 1."""

    def named(self, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        """The rows, with the two kinds of vertex of a two-mode network told apart."""
        if not self.two_mode:
            return rows
        return ((n, [f"left {c[0]}", *(f"right {x}" for x in c[1:2]), *c[2:]]) for n, c in rows)

    def applied(self, ties: Ties) -> Ties:
        """The ties with the declared direction and the vertices that have no edge."""
        if ties.direction == "unstated":
            ties.direction = self.direction
        if self.two_mode:
            ties.remarks.append("named the two kinds of vertex 'left …' and 'right …'")
        return ties if self.two_mode else ties.among_numbers(self.n_vertices, 1)


def read_comments(comments: Sequence[str]) -> Declared:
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
