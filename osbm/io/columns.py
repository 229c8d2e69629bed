"""Which columns of an edge list hold the ends, the weight and the direction."""

import re
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

from osbm.checks import InputError
from osbm.io.ties import option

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


def choose_roles(labels: Sequence[Hashable], numeric: Sequence[bool], columns: Any) -> Roles:
    """The user's `columns`, else what the headings say, else the usual order."""
    words = [plain(label) for label in labels]
    kind = words.index("type") if "type" in words else None
    if columns is not None:
        source, target, *weight = _chosen(labels, columns)
        return Roles(source, target, weight[0] if weight else None, kind)
    ends = named_ends(labels) or _first_two(labels, numeric)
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


def _first_two(labels: Sequence[Hashable], numeric: Sequence[bool]) -> tuple[int, int]:
    """The first two columns, where nothing suggests that the ends stand elsewhere."""
    rest = range(2, len(labels))
    explained = [
        is_weight_heading(labels[i]) or bool(_NOT_WEIGHT.fullmatch(plain(labels[i]))) for i in rest
    ]
    if len(labels) < 2:
        raise InputError("An edge list needs two columns: the two ends of each edge.")
    if len(labels) == 2 or all(explained):
        return 0, 1
    numbers_follow = all(known or numeric[i] for i, known in zip(rest, explained, strict=True))
    leads_with_other = _NOT_WEIGHT.fullmatch(plain(labels[0])) or is_weight_heading(labels[0])
    if numeric[0] == numeric[1] and (numbers_follow or numeric[0]) and not leads_with_other:
        return 0, 1
    raise InputError(
        f"It is not clear which of the columns {_listing(labels)} hold the two ends of an edge. "
        f"Name them, or count them from 1, as in {option('columns', tuple(labels[:2]))}; "
        "a third is the weight."
    )


def _chosen(labels: Sequence[Hashable], columns: Any) -> list[int]:
    wanted = columns.split(",") if isinstance(columns, str) else columns
    if not hasattr(wanted, "__len__") or len(wanted) not in (2, 3):
        raise InputError(
            "columns must be the source, the target and perhaps the weight, as in "
            f"{option('columns', ('from', 'to'))}, not {columns!r}."
        )
    positions = [_position(labels, column) for column in wanted]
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
        f"There is no column {column!r}. The columns are {_listing(labels)}; "
        "give them by name, or count them from 1."
    )


def _listing(labels: Sequence[Hashable]) -> str:
    return ", ".join(map(repr, labels[:8])) + (", …" if len(labels) > 8 else "")
