"""Delimited text as rows of cells: the separator, quotes and comments."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from osbm.checks import InputError
from osbm.io.readers.cells import is_number
from osbm.io.readers.columns import named_ends
from osbm.io.readers.text import lines_of
from osbm.io.readers.ties import counted

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells without the spaces around them."""

_SEPARATORS = ("\t", ";", ",", "|")
_SPACES, _TABS = " ", "\t+"
_QUOTED = r'"((?:[^"\\]|\\.|"")*)"'
_WORD = re.compile(rf"{_QUOTED}(?!\S)|(\S+)")
_ATTRIBUTES = re.compile(r"([ \t,;])\{('.*)?\}[ \t]*$")
_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,)]+)")


@dataclass
class Rows:
    """The rows of a file or sheet that are neither blank nor comments."""

    stream: Iterator[Row]
    comments: list[str] = field(default_factory=list)
    """The comments above the first row."""
    last_comment: list[str] = field(default_factory=list)
    """The last of them as cells, since it may be the header."""
    unit: str = "line"


def text_rows(text: str, remarks: list[str]) -> Rows:
    """Split text at the separator that its first lines use."""
    comments, separator, start = _preamble(text)
    lines = islice(lines_of(text), start, None)
    sample = list(islice((line for _, line in lines if _is_content(line)), 60))
    lines = islice(lines_of(text), start, None)
    if sample and all(_ATTRIBUTES.search(line) for line in sample[len(sample) // 2 :]):
        sample = [_weight_alone(line) for line in sample]
        lines = ((number, _weight_alone(line)) for number, line in lines)  # type: ignore[assignment]
    separator = separator or _find_separator([line[:20_000] for line in sample])
    last = _split(comments[-1].lstrip("#% "), separator) if comments else []
    return Rows(_rows(lines, separator, remarks), comments, last)


def _preamble(text: str) -> tuple[list[str], str | None, int]:
    """The leading comments, the separator of Excel's `sep=` line, and the lines they take."""
    comments, separator = [], None
    for number, line in lines_of(text):
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE):
            separator = declared[1]
        elif line.startswith("%") or _is_comment(line):
            comments.append(line.strip())
        elif line.strip():
            return comments, separator, number - 1
    raise InputError("The file is empty, or holds only comments.")


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "% ")) or line.lstrip(" ").startswith("# ")


def _is_content(line: str) -> bool:
    return bool(line.strip(' \t,;"')) and not _is_comment(line)


def _weight_alone(line: str) -> str:
    """Replace the attributes that NetworkX writes, `a b {'weight': 2}`, by the weight."""
    found = _ATTRIBUTES.search(line)
    if not found:
        return line
    weight = _WEIGHT.search(found[2] or "")
    return line[: found.end(1)] + (weight[1] if weight else "1")


def _find_separator(lines: list[str]) -> str:
    """The separator of the header, else of most lines below any title."""
    unquoted = [re.sub(_QUOTED, "_", line) for line in lines]
    body = unquoted[min(5, len(lines) // 3) :]
    shares = {s: sum(s in line.strip(" ") for line in body) for s in _SEPARATORS}
    if _tabs_are_padding(body) or _tabs_or_spaces(unquoted):
        shares["\t"] = 0
    if _commas_are_decimal(body):
        shares[","] = 0
    used = [s for s in _SEPARATORS if shares[s]]
    headed = [s for s in used if any(named_ends(_split(x, s), sure=True) for x in lines[:6])]
    common = [s for s in used if shares[s] > len(body) / 2]
    separator = max(headed or common, key=shares.__getitem__, default=_SPACES)
    return _TABS if separator == "\t" and _tabs_align(body) else separator


def _tabs_are_padding(lines: list[str]) -> bool:
    """Tabs that only follow another separator, or end the line."""
    if any(re.search(r"[^,;\s] *\t", line.strip()) for line in lines):
        return False
    return any(re.search("[,;]", x) for x in lines) or all(" " in x.strip() for x in lines)


def _tabs_or_spaces(lines: list[str]) -> bool:
    """Tabs between some cells and spaces between others."""
    if any(re.match(r"\d+(?: +[\d.]+)+\t+\d", line) for line in lines):
        return True
    names = {cell.strip() for line in lines if "\t" in line for cell in line.split("\t")}
    spaced = [line.split() for line in lines if "\t" not in line]
    alike = len({len(line.split()) for line in lines}) == 1
    return alike and any(names.intersection(words[:2]) for words in spaced)


def _commas_are_decimal(lines: list[str]) -> bool:
    """As in `a b 0,5`, where spaces separate."""
    rows = [line.replace("|", " ").split() for line in lines]
    alike = len({len(words) for words in rows}) == 1 and len(rows[0]) > 2
    return alike and all(is_number(word) for words in rows for word in words if "," in word)


def _tabs_align(lines: list[str]) -> bool:
    """Runs of tabs that only line the columns up."""
    rows = [line.strip().split("\t") for line in lines]
    filled = {sum(map(bool, cells)) for cells in rows}
    ragged = len({line.count("\t") for line in lines}) > 1
    return ragged and filled in ({2}, {3}) and any(not cells[1] for cells in rows)


def _split(line: str, separator: str) -> list[str]:
    if separator == _TABS:
        line, separator = re.sub(_TABS, "\t", line.strip()), "\t"
    if '"' not in line:
        return line.split() if separator == _SPACES else [*map(str.strip, line.split(separator))]
    if separator == _SPACES:
        words = _WORD.findall(line)
        return [bare or re.sub(r'["\\]"', '"', quoted).strip() for quoted, bare in words]
    if separator != "\t":
        line = re.sub(r'(?<=[,;|])\s+"', '"', line) if "\t" in line else line
    return [*map(str.strip, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))]


def _rows(lines: Iterator[tuple[int, str]], separator: str, remarks: list[str]) -> Iterator[Row]:
    tagged = []
    for number, line in lines:
        if ("#" in line or "%" in line) and _is_comment(line):
            if re.match(r"#\w", line) and len(_split(line, separator)) > 1:
                tagged.append(number)
            continue
        if '"' in line and separator != _SPACES:
            line = _with_continuation(number, line, lines, separator[0])
        cells = _split(line, separator)
        if any(cells):
            yield number, cells
    if tagged:
        remarks.append(
            f"skipped {counted(len(tagged), 'line')} starting with #, first line {tagged[0]} "
            "(put a name that starts with # in double quotes)"
        )


def _with_continuation(
    number: int, line: str, lines: Iterator[tuple[int, str]], separator: str
) -> str:
    """A line joined with those that a quoted cell runs on to."""
    if line.count('"') % 2 == 0:
        return line
    closed = rf'(?:^|(?<=[{separator}])) *"(?:[^"]|"")*"(?!")'
    if not re.search(rf'(?:^|[{separator}]) *"', re.sub(closed, "_", line)):
        return line
    for _, following in islice(lines, 200):
        line += "\n" + following
        if line.count('"') % 2 == 0:
            return line
    raise InputError(f"The quote that opens on line {number} is never closed.")
