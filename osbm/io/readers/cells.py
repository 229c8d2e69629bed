"""Numbers as people and programs write them."""

import math
import re

from osbm.checks import InputError
from osbm.text import quoted

DIAGONAL_MARKS = {"-", "--", "–", "—", "x", "X", "*", "\\"}
_NOT_OBSERVED = {"na", "nan", "n/a", "#n/a", "<na>", "null", "none", "missing", "?", "."}
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "no", "falsch", "faux", "falso"), 0.0),
}
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'’\s])\d{3}(?:\1\d{3})*(?:[.,]\d+)?")


def to_number(cell: str) -> float | None:
    """The value of a cell, NaN for NA and its like, or None if it is blank or other text."""
    text = cell.lower().replace("−", "-")
    if not _NUMBER.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped[1], "")
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    return math.nan if text in _NOT_OBSERVED else _TRUTHS.get(text)


def is_number(cell: str) -> bool:
    """Whether a cell is written in digits."""
    return cell[-1:].isdigit() and to_number(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell could be a weight: a number, NA or blank."""
    return not cell or to_number(cell) is not None


def is_entry(cell: str) -> bool:
    """Whether a cell could be in a matrix: a value, or a mark on the diagonal."""
    return is_value(cell) or cell in DIAGONAL_MARKS


def to_weight(cell: str, line: int, unit: str = "line") -> float:
    """The value of a cell that must be a number or NA."""
    try:
        return float(cell)
    except ValueError:
        value = to_number(cell)
    if value is None:
        raise InputError(
            f"The weight {shorten(cell)} on {unit} {line} is not a number. "
            "Make it 1, 0 (no edge) or NA (not observed)."
        )
    return value


def shorten(text: str) -> str:
    """A user's text, quoted, for a message."""
    return quoted(text if len(text) <= 60 else text[:59] + "…")
