"""Where a table starts: titles, margins and headers."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

from osbm.checks import InputError
from osbm.io.readers.cells import is_entry, is_number, is_value, shorten
from osbm.io.readers.columns import named_ends, plain
from osbm.io.readers.tables.headers import has_header
from osbm.io.readers.tables.rows import Row, Rows

_HEAD_CELLS, _HEAD_ROWS, _TITLE_ROWS = 6000, 30, 12


@dataclass
class Table:
    """Rows from the header on. Every guess looks at `head` alone; the rest is streamed."""

    head: list[Row]
    rest: Iterator[Row]
    complete: bool
    """Whether `head` is the whole table."""
    unit: str
    """What a row is called in messages."""
    remarks: list[str]

    @property
    def cells(self) -> list[list[str]]:
        return [cells for _, cells in self.head]

    def rows(self, skip: int = 0) -> Iterator[Row]:
        """All the rows but the first `skip`. They can be gone through once."""
        return chain(self.head[skip:], self.rest)


def find_table(rows: Rows, remarks: list[str], headings: Collection[str] = ()) -> Table:
    """Leave out titles, notes and empty columns around the table. The header has `headings`."""
    stream = _without_notes(rows.stream, rows.unit, remarks)
    head, size, complete = [], 0, True
    for row in stream:
        head.append(row)
        size += len(row[1])
        if size > _HEAD_CELLS and len(head) > _HEAD_ROWS:
            complete = False
            break
    if not head:
        raise InputError("The file has no rows.")
    head = _from_headings(head, rows, headings) or _from_header(head, rows, remarks)
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in head)
    rest = _without_margin(stream, margin, rows.unit) if margin else stream
    head = [(number, cells[margin:]) for number, cells in head]
    return Table(head, rest, complete, rows.unit, remarks)


def _without_notes(rows: Iterator[Row], unit: str, remarks: list[str]) -> Iterator[Row]:
    """Drop closing rows that each hold one phrase, if a blank row sets them off."""
    notes: list[Row] = []
    previous = 0
    for row in rows:
        number, cells = row
        if notes or number > previous + 1 > 1:
            filled = [cell for cell in cells if cell]
            if len(filled) == 1 and (notes or " " in filled[0]):
                notes.append(row)
                continue
            yield from notes
            notes.clear()
        previous = number
        yield row
    if notes:
        remarks.append(f"skipped {unit} {notes[0][0]} and what follows as a note")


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
    repeats = len(set(heading) - {""}) < 0.8 * sum(map(bool, heading))
    if len(labels) < 2 or len(set(labels)) < len(labels) or repeats:
        return False
    if sum(label_key(label) in keys for label in labels) < max(2, 0.6 * len(labels)):
        return False
    values = [cells[1] for cells in filled if len(cells) > 1]
    return sum(map(is_entry, values)) >= 0.6 * len(values)


def starts_with_entry(first: list[str], below: list[list[str]]) -> bool:
    """Whether the top left cell seems to be a value, not a corner or the first heading."""
    return bool(first[0]) and all(map(is_entry, first)) and not lacks_corner(first, below)


def lacks_corner(first: list[str], below: list[list[str]]) -> bool:
    """Whether the first row is one cell short, as R writes a header."""
    return max(map(extent, below)) == len(first) + 1 == usual_width(below)


def _is_header(cells: list[str], below: list[list[str]]) -> bool:
    if not below:
        return named_ends(cells, sure=True) is not None
    if named_ends(cells, sure=True) and (len(cells) <= usual_width(below) or "" in below[0]):
        return True
    return not starts_with_entry(cells, below) and names_the_rows(cells, below)


def _from_headings(head: list[Row], rows: Rows, headings: Collection[str]) -> list[Row]:
    wanted = {heading.lower() for heading in headings}
    if wanted and wanted <= {cell.lower() for cell in rows.last_comment}:
        return [(head[0][0] - 1, rows.last_comment), *head]
    for start, (_, cells) in enumerate(head[:_TITLE_ROWS]):
        if wanted and wanted <= {cell.lower() for cell in cells}:
            return head[start:]
    return []


def _from_header(head: list[Row], rows: Rows, remarks: list[str]) -> list[Row]:
    cells = [row for _, row in head]
    for start in range(min(_TITLE_ROWS, len(head))):
        row, below = cells[start], cells[start + 1 :]
        if _is_header(row, below[:_HEAD_ROWS]):
            return head[start:]
        heads_a_square = all(row) and len(row) == len(below) == usual_width(below) > 2
        if _is_data(row, below) or (heads_a_square and all(map(is_value, below[0]))):
            break
    if rows.last_comment and _is_comment_header(rows.last_comment, cells[:_HEAD_ROWS]):
        return [(head[0][0] - 1, rows.last_comment), *head]
    start = 0
    while start < min(_TITLE_ROWS, len(head) - 1) and _is_title(head[start:]):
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


def _is_title(head: list[Row]) -> bool:
    """Whether the first row is one cell, a phrase, set apart, or of the wrong width."""
    cells, *below = (row for _, row in head)
    labels = {cell for row in below for cell in row if cell in cells and not is_value(cell)}
    if _is_data(cells, below) or len(labels) > 2:
        return False
    filled, widest = sum(map(bool, cells)), max(map(extent, below))
    if filled == 1:
        return widest > 1
    if filled == 2 and _most_words([cells]) > max(2, _most_words(below) + 1):
        return True
    if _could_head_numbers(cells, below):
        return False
    gaps = [later[0] - earlier[0] > 1 for earlier, later in pairwise(head[:4])]
    set_apart = gaps[0] and not any(gaps[1:]) and not has_header([cells, *below], None)
    too_short = extent(cells) < min(map(extent, below)) and not any(map(is_number, cells[2:]))
    too_long = extent(cells) > widest and not all(map(is_value, cells[2:]))
    above_header = any(map(str.isalpha, below[0][0])) and has_header(below, None)
    return set_apart or too_short or too_long or above_header


def _could_head_numbers(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row has a cell for each column of numbers, or for each but a count of the rows."""
    if lacks_corner(cells, below):
        counts = [int(row[0]) for row in below if row[0].isdecimal() and len(row[0]) < 20]
        return len(cells) == len(below) > 2 or (
            counts == sorted(set(counts)) and len(counts) == len(below)
        )
    fits = extent(cells) == max(map(extent, below))
    return fits and below[0][0] != "" and all(map(is_entry, below[0][1:]))


def _most_words(rows: list[list[str]]) -> int:
    return max(len(cell.split()) for cells in rows for cell in cells[:3])
