"""The same table, saved in other ways, gives the same network."""

import bz2
import gzip
import io
import itertools
import lzma
import unicodedata

import openpyxl
import pytest

from osbm import InputError

NAMED = "Ann Lee>007 José>Ann Lee José>Zoë NA>José Zoë>José"
NUMBERED = "1>2 2>1 2>3 3>4 4>10"
ROWS = "Zoë,José,1.5|José,Zoë,1|José,Ann Lee,2|Ann Lee,007,0.25|NA,José,1|007,Zoë,0"
MATRIX = "Zoë,0,1.5,0,0,0|José,1,0,2,0,0|Ann Lee,0,0,0,0.25,0|007,0,0,0,0,0|NA,0,1,0,0,0"
BARE = "0,1.5,0,0|1,0,1,0|0,0,0,1|0,0,0,0"
TABLES = {
    "weighted list": (f"source,target,weight|{ROWS}", NAMED),
    "list without header": (ROWS, NAMED),
    "list of numbers": ("1,2|2,1|2,3|3,4|4,10", NUMBERED),
    "numbers with header": ("boss,staff|1,2|2,1|2,3|3,4|4,10", NUMBERED),
    "weighted numbers": ("1,2,0.5|2,1,1.5|2,3,2.5|3,4,0.1|4,10,1.1", NUMBERED),
    "matrix": (f",Zoë,José,Ann Lee,007,NA|{MATRIX}", NAMED),
    "matrix with corner": (f"from/to,Zoë,José,Ann Lee,007,NA|{MATRIX}", NAMED),
    "matrix with header": (f"a,b,c,d|{BARE}", "a>b b>a b>c c>d"),
    "bare matrix": (BARE, "0>1 1>0 1>2 2>3"),
}
every_table = pytest.mark.parametrize(("table", "expected"), TABLES.values(), ids=TABLES)


def cells_of(table):
    return [row.split(",") for row in table.split("|")]


def joined(table, separator=",", quote=False, decimal="."):
    def spelled(cell):
        cell = cell.replace(".", decimal)
        needs_quotes = separator.strip() in cell if separator.strip() else False
        spaced = separator.startswith(" ") and (" " in cell or not cell)
        return f'"{cell}"' if quote or needs_quotes or spaced else cell

    return "".join(separator.join(map(spelled, row)) + "\n" for row in cells_of(table))


def workbook(*sheets, top=0, left=0):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for i, row in enumerate(rows, start=1 + top):
            for j, cell in enumerate(row, start=1 + left):
                is_number = cell.replace(".", "").isdigit() and not cell.startswith("00")
                sheet.cell(i, j, float(cell) if is_number else cell or None)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


@every_table
def test_separators_quotes_decimal_commas_and_titles(seen, table, expected):
    separators = [",", ";", "\t", "|", " ", "   ", ", ", " ; ", ",\t"]
    titles = ["", "Friendships\n", "Who likes whom in 2024, first wave of three\n\n", "# a, b; c\n"]
    for separator, quote, decimal, title in itertools.product(separators, (0, 1), ".,", titles):
        text = title + joined(table, separator, quote, decimal)
        assert seen(text) == expected, text


@every_table
def test_encodings_and_line_ends(seen, table, expected):
    encodings = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp1250 mac_roman cp850"
    for encoding, end in itertools.product(encodings.split(), ("\n", "\r\n", "\r", "\r\r\n")):
        assert seen(joined(table).replace("\n", end).encode(encoding)) == expected, encoding
    assert seen(unicodedata.normalize("NFD", joined(table))) == expected


@every_table
def test_what_spreadsheets_add(seen, table, expected):
    text, blank = joined(table, ";"), ";" * (len(cells_of(table)[0]) - 1) + "\n"
    for changed in (
        f"sep=;\n{text}",
        f"My network{blank}{blank}{text}{blank}{blank}",
        f"My network{blank}Exported:;2024-03-01{blank[1:]}{blank}{text}",
        text.replace("\n", ";;\n"),
        text.replace("\n", f"\n{blank}\n \n"),
        text.replace(";", " \xa0; ").replace("\n", " \n "),
        "".join(f";{line}\n" for line in text.splitlines()),
        text.rstrip(),
        text + "\x1a",
    ):
        if "Exported" not in changed or table.startswith(("source", ",", "from")):
            assert seen(changed) == expected, changed


@every_table
def test_workbooks(seen, table, expected):
    rows = cells_of(table)
    assert seen(workbook(("Sheet1", rows))) == expected
    assert (
        seen(workbook(("Empty", []), ("Data", [["Title"], [], *rows]), top=2, left=1)) == expected
    )


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression(seen, module):
    packed = module.compress(joined(ROWS).encode("utf-16"))
    assert seen(packed) == NAMED
    with pytest.raises(InputError, match="cut short"):
        seen(packed[:-12])


def test_the_sheet_of_edges_is_chosen_and_named(seen, notices):
    nodes = ("People", cells_of("id,age|a,30|b,40"))
    book = workbook(nodes, ("Sheet2", cells_of("From,To|a,b|b,a")))
    assert seen(book) == "a-b"
    assert "'Sheet2'" in notices(book)[0]
    with pytest.raises(InputError, match="cut short"):
        seen(book[:-100])


@pytest.mark.parametrize(
    ("encoding", "first", "second"),
    [
        ("cp1252", "François", "O’Brien Müller"),
        ("cp1250", "Łukasz Wałęsa", "Dvořák"),
        ("cp1251", "Иван Петров", "Мария Соколова"),
        ("cp932", "山田さくら", "たなか太郎"),
    ],
)
def test_a_code_page_is_guessed_and_said(seen, notices, encoding, first, second):
    data = f"from,to\n{first},{second}\n{second},{first}\n".encode(encoding)
    assert seen(data) == "-".join(sorted([first, second]))
    assert encoding in notices(data)[0]


def test_a_line_in_another_encoding_does_not_spoil_the_rest(seen, notices):
    data = "Zoë,José\nJosé,Zoë\n".encode() + "Zoë,Al\n".encode("cp1252")
    assert seen(data) == "José>Zoë Zoë>Al Zoë>José"
    assert "line 3" in notices(data)[0]
