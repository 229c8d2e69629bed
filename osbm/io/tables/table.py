"""Where a table starts: titles, margins and headers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from osbm.checks import InputError
from osbm.io.cells import is_number, is_value, shorten
from osbm.io.columns import named_ends, plain
from osbm.io.tables.rows import Row, Rows

_HEAD_CELLS, _HEAD_ROWS, _TITLE_ROWS = 6000, 30, 12


@dataclass
class Table:
    """Rows from the header on. Every guess looks at `head` alone; the rest is streamed."""

    head: list[Row]
    rest: Iterator[Row]
    complete: bool
    """Whether `head` is the whole table."""
    comments: list[str]
    unit: str
    """What a row is called in messages."""
    remarks: list[str]

    @property
    def cells(self) -> list[list[str]]:
        return [cells for _, cells in self.head]

    def rows(self, skip: int = 0) -> Iterator[Row]:
        """All the rows but the first `skip`. They can be gone through once."""
        return chain(self.head[skip:], self.rest)


def find_table(rows: Rows, remarks: list[str], *, titles: bool = True) -> Table:
    """Leave out what stands above the table, and empty columns to its left."""
    head, size, complete = [], 0, True
    for row in rows.stream:
        head.append(row)
        size += len(row[1])
        if size > _HEAD_CELLS and len(head) > _HEAD_ROWS:
            complete = False
            break
    if not head:
        raise InputError("The file has no rows.")
    if titles:
        head = _from_header(head, rows, remarks)
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in head)
    rest = _without_margin(rows.stream, margin, rows.unit) if margin else rows.stream
    head = [(number, cells[margin:]) for number, cells in head]
    return Table(head, rest, complete, rows.comments, rows.unit, remarks)


def _without_margin(rows: Iterator[Row], margin: int, unit: str) -> Iterator[Row]:
    for number, cells in rows:
        if any(cells[:margin]):
            raise InputError(f"There is a cell to the left of the table on {unit} {number}.")
        yield number, cells[margin:]


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    size = len(cells)
    while size and not cells[size - 1]:
        size -= 1
    return size


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells in a row. A tie goes to the later rows."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def label_key(label: str) -> str:
    """What is left of a name after R or a change of case: `X1.a` and `1 A` agree."""
    return plain(label).removeprefix("x")


def names_the_rows(heading: list[str], below: list[list[str]]) -> bool:
    """Whether `heading` is the top of a matrix: it has the labels that start the rows below."""
    filled = [[cell for cell in cells if cell] for cells in below]
    labels = [cells[0] for cells in filled]
    keys = {label_key(cell) for cell in heading if cell}
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    if sum(label_key(label) in keys for label in labels) < max(2, 0.6 * len(labels)):
        return False
    values = [cell for cells in filled for cell in cells[1:40]]
    return sum(map(is_value, values)) >= 0.6 * len(values)


def _is_header(cells: list[str], below: list[list[str]]) -> bool:
    if not below:
        return named_ends(cells, sure=True) is not None
    if named_ends(cells, sure=True) and (len(cells) <= usual_width(below) or "" in below[0]):
        return True
    corner_is_data = is_number(cells[0]) and len(cells) <= len(below[-1])
    return not corner_is_data and names_the_rows(cells, below)


def _from_header(head: list[Row], rows: Rows, remarks: list[str]) -> list[Row]:
    cells = [row for _, row in head]
    for start in range(min(_TITLE_ROWS, len(head))):
        below = cells[start + 1 : start + _HEAD_ROWS]
        if _is_header(cells[start], below):
            return head[start:]
        if _is_data(cells[start], cells[start + 1 :]):
            break
    if rows.last_comment and _is_comment_header(rows.last_comment, cells[:_HEAD_ROWS]):
        return [(head[0][0] - 1, rows.last_comment), *head]
    start = 0
    while start < min(_TITLE_ROWS, len(head) - 1) and _is_title(cells[start], cells[start + 1 :]):
        title = shorten(" ".join(cells[start]).strip())
        remarks.append(f"skipped {rows.unit} {head[start][0]} ({title}) as a title")
        start += 1
    return head[start:]


def _is_comment_header(comment: list[str], below: list[list[str]]) -> bool:
    if named_ends(comment):
        return len(comment) == usual_width(below) and not named_ends(below[0])
    return names_the_rows(comment, below)


def _is_data(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row shares a vertex with a later one, or is all numbers."""
    if len(cells) > 1 and all(map(is_number, cells)):
        return True
    if below and len(cells) > max(3, usual_width(below)):
        return False
    later = {cell for row in below if not named_ends(row[:4], sure=True) for cell in row[:2]}
    return any(cell in later for cell in cells[:2] if cell)


def _is_title(cells: list[str], below: list[list[str]]) -> bool:
    if _is_data(cells, below[:200]):
        return False
    filled, width = sum(map(bool, cells)), usual_width(below)
    if filled == 1:
        return max(map(extent, below)) > 1
    is_prose = not all(map(is_value, cells[2:]))
    too_short = filled < max(map(extent, below)) - 1 and not any(map(is_number, cells[1:]))
    return too_short or (extent(cells) > width and is_prose and len(cells) != len(below))
