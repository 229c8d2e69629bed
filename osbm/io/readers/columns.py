"""Which columns of an edge list hold the ends, the weight and the direction."""

import re
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from osbm.checks import InputError
from osbm.io.readers.ties import Ties, counted, option
from osbm.text import quoted

_ENDS = (
    "source:target from:to src:dst src:dest src:tgt src:trg src:target source:destination "
    "source:dest source:sink origin:destination origin:dest orig:dest sender:receiver "
    "sender:recipient ego:alter tail:head start:end parent:child citing:cited "
    "follower:followee follower:followed follower:following winner:loser regulator:target "
    "tf:target bait:prey row:col row:column exporter:importer caller:callee pre:post "
    "quelle:ziel von:nach von:zu source:cible origen:destino origem:destino"
)
_WEAK_ENDS = "i:j u:v"
_NOUNS = "node|vertex|vertice|id|name|label|user|actor|person|author|character|gene|protein"
_ROLES = (
    "friend|student|respondent|nominator|nominee|partner|member|contact|neighbou?r|advis[eo]r|"
    "advisee|manager|employee|boss|mentor|mentee|blog|page|link|site|url|first|second|left|right|"
    "predator|country|city|company|item|product|subject|object|who|whom|linked|cited"
)
_NUMBERED = re.compile(
    rf"(?:(?:{_NOUNS}|interactor|member|student|country|item|var)+|v|x)(?:(\d)|([abij]))"
)
_WEIGHT = re.compile(r"(?:\w*weights?|w|wt|values?|counts?|freq\w*|strength|n|gewicht|poids|peso)")
_NOT_WEIGHT = re.compile(
    r"(?:\w*(?:time|timestamp|date|year)|ts|t|day|month|wave|(?:edge)?id|key|index|label|type|"
    r"kind|layer|colou?r|book|season)"
)


class Roles(NamedTuple):
    """Positions of columns."""

    source: int
    target: int
    weight: int | None = None
    direction: int | None = None
    """Gephi's Type."""


def plain(label: Hashable) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(label).lower())


def named_ends(labels: Sequence[Hashable], *, sure: bool = False) -> tuple[int, int] | None:
    """The columns whose headings name an edge's ends. `sure` leaves out likely vertex names."""
    words = [plain(label) for label in labels]
    bare = [re.sub(rf"^(?:{_NOUNS})+|(?:{_NOUNS})+s?$", "", word) for word in words]
    for headings in (words, bare):
        for pair in (_ENDS if sure else f"{_ENDS} {_WEAK_ENDS}").split():
            source, target = pair.split(":")
            if source in headings and target in headings:
                return headings.index(source), headings.index(target)
    numbered = [index for index, word in enumerate(words) if _NUMBERED.fullmatch(word)]
    if len(numbered) >= 2 and not sure:
        first, second = (words[index] for index in numbered[:2])
        if first[:-1] == second[:-1] and first[-1] + second[-1] in ("01", "12", "ab", "ij"):
            return numbered[0], numbered[1]
    return None


def is_weight_heading(label: Hashable) -> bool:
    """Whether a heading says that its column is the weight."""
    return _WEIGHT.fullmatch(plain(label)) is not None


def note_weights(ties: Ties, label: Hashable) -> None:
    """Say where a column that may be no weight removes rows, and where a weight is NA."""
    assert ties.weights is not None
    if not is_weight_heading(label) and (count := int((ties.weights == 0).sum())):
        ties.remarks.append(
            f"took {counted(count, 'row')} with 0 in column {quoted(label)} as no edge"
        )
    if count := int(np.isnan(ties.weights).sum()):
        ties.remarks.append(f"took {counted(count, 'pair')} without a weight as not observed")


def is_heading(label: str) -> bool:
    """Whether a cell is a word that heads columns and seldom names a vertex."""
    word = plain(label)
    is_end = word in re.split("[ :]", _ENDS) or re.fullmatch(rf"(?:{_NOUNS}|{_ROLES})+s?", word)
    return bool(is_end)


def choose_roles(
    labels: Sequence[Hashable], numeric: Sequence[bool], seen: Sequence[set[str]], columns: Any
) -> Roles:
    """The user's `columns`, else what the headings say, else the usual order.

    `seen` has the values in the first rows of each column.
    """
    words = [plain(label) for label in labels]
    kind = words.index("type") if "type" in words else None
    if columns is not None:
        source, target, *weight = _chosen(labels, columns)
        return Roles(source, target, weight[0] if weight else None, kind)
    ends = named_ends(labels) or _first_two(labels, numeric, seen)
    others = [index for index in range(len(labels)) if index not in ends]
    weights = [index for index in others if words[index] == "weight"]
    weights += [index for index in others if numeric[index] and is_weight_heading(labels[index])]
    if weights:
        return Roles(*ends, weights[0], kind)
    unknown = [
        index
        for index in others
        if index > min(ends) and numeric[index] and not _NOT_WEIGHT.fullmatch(words[index])
    ]
    if len(unknown) > 1:
        example = tuple(labels[index] for index in (*ends, unknown[0]))
        raise InputError(
            f"Several columns could be the weight ({_listing([labels[i] for i in unknown])}), "
            f"and a weight of 0 means no edge. Choose with {option('columns', example)}, or "
            "give only the first two to make every row an edge."
        )
    return Roles(*ends, unknown[0] if unknown else None, kind)


def _first_two(
    labels: Sequence[Hashable], numeric: Sequence[bool], seen: Sequence[set[str]]
) -> tuple[int, int]:
    """The first two columns, where nothing suggests that the ends stand elsewhere."""
    if len(labels) < 2 or plain(labels[1]) == "weight":
        raise InputError("An edge list needs two columns: the two ends of each edge.")
    unexplained = [i for i in range(2, len(labels)) if not _is_attribute(labels[i])]
    if not unexplained:
        return 0, 1

    def overlap(i: int, j: int) -> float:
        return len(seen[i] & seen[j]) / max(1, len(seen[i] | seen[j]))

    texts = [i for i in unexplained if not numeric[i]]
    linked = overlap(0, 1) > 0 and not any(overlap(i, j) for i in (0, 1) for j in texts)
    alike = numeric[0] == numeric[1] and (numeric[0] or not texts)
    # A time or a row number in front: the ends are then the second and third columns.
    shifted = len(seen[2]) > 3 and overlap(1, 2) > max(0.3, 2 * overlap(0, 1))
    if (linked or alike) and not shifted and not _is_attribute(labels[0]):
        return 0, 1
    raise InputError(
        f"It is not clear which of the columns {_listing(labels)} hold the two ends of an edge. "
        f"Name them, or count them from 1, as in {option('columns', tuple(labels[:2]))}; "
        "a third is the weight."
    )


def _is_attribute(label: Hashable) -> bool:
    return is_weight_heading(label) or _NOT_WEIGHT.fullmatch(plain(label)) is not None


def _column_list(columns: Any) -> list[Any]:
    """The argument `columns` as a list of two or three."""
    wanted = columns.split(",") if isinstance(columns, str) else columns
    if not hasattr(wanted, "__len__") or len(wanted) not in (2, 3):
        raise InputError(
            "columns must be the source, the target and perhaps the weight, as in "
            f"{option('columns', ('from', 'to'))}, not {columns!r}."
        )
    return list(wanted)


def headings_in(columns: Any) -> list[str]:
    """Those of the user's `columns` that are given by name, not counted."""
    wanted = [] if columns is None else [str(column).strip() for column in _column_list(columns)]
    return [column for column in wanted if not column.isdecimal()]


def _chosen(labels: Sequence[Hashable], columns: Any) -> list[int]:
    positions = [_position(labels, column) for column in _column_list(columns)]
    if len(set(positions)) < len(positions):
        raise InputError(f"columns names one column twice: {columns!r}.")
    return positions


def _position(labels: Sequence[Hashable], column: Any) -> int:
    if column in labels:
        return labels.index(column)
    headings = [str(label).strip().lower() for label in labels]
    text = str(column).strip().lower()
    if text in headings:
        return headings.index(text)
    if isinstance(column, str | Integral) and text.isdecimal() and 1 <= int(text) <= len(labels):
        return int(text) - 1
    raise InputError(
        f"There is no column {quoted(column)}. The columns are {_listing(labels)}; "
        "give them by name, or count them from 1."
    )


def _listing(labels: Sequence[Hashable]) -> str:
    return ", ".join(map(quoted, labels[:8])) + (", …" if len(labels) > 8 else "")
