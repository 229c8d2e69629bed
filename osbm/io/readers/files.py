"""Which format a file is in. Its content decides, since extensions are often wrong."""

import csv
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from osbm.checks import InputError, PathLike
from osbm.io.output import FileError
from osbm.io.readers.columns import headings_in
from osbm.io.readers.formats.gml import gml_ties
from osbm.io.readers.formats.graphml import xml_ties
from osbm.io.readers.formats.matrix_market import matrix_market_ties
from osbm.io.readers.formats.numpy_files import load_npy, load_npz
from osbm.io.readers.formats.pajek import pajek_ties
from osbm.io.readers.objects import array_ties
from osbm.io.readers.tables.edges import edge_list_ties, neighbour_ties
from osbm.io.readers.tables.headers import read_comments
from osbm.io.readers.tables.layout import is_matrix
from osbm.io.readers.tables.matrix import matrix_table_ties
from osbm.io.readers.tables.rows import Rows, text_rows
from osbm.io.readers.tables.table import find_table
from osbm.io.readers.text import check_bytes, decode, decompress, read_bounded
from osbm.io.readers.ties import Ties, to_network
from osbm.network import Network

_COMMENTS = r"(?:\s|[%#][^\n]*+)*+"
_GML_FIELDS = r'(?:[A-Za-z_]\w*+[ \t]++(?:"[^"]*+"|[^\s\[]++)\s++){0,9}'
_READERS = {
    r"\s*%+\s*MatrixMarket": matrix_market_ties,
    rf"{_COMMENTS}\*(?:vertices|network)\b": pajek_ties,
    rf"{_COMMENTS}{_GML_FIELDS}{_COMMENTS}graph\s*\[": gml_ties,
    r"\s*<(?:\?xml|!--|!doctype (?!html)|graphml|gexf)": xml_ties,
}
_OTHER_TEXTS = {
    r"\s*<(?:!doctype )?html": "a web page (download the raw file)",
    r"version https://git-lfs": "a Git LFS pointer (fetch it with git lfs pull)",
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON",
    r"(?:\s|/\*.*?\*/|//.*)*+(?:strict\s+)?(?:di)?graph\b[^\n,;]*\s*\{": "Graphviz DOT",
    r"\s*dl[\s,]+(?:n|nr|nm|format)\s*=": "UCINET DL",
    r"\s*nodedef>": "GDF",
    r"(?:c\b.*\n)*p (?:edge|sp|col|max) \d": "DIMACS",
}
_OTHER_BINARIES = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel file (save it as plain .xlsx)",
    (b"\x89HDF",): "netCDF or HDF5 (osbm.load opens saved results)",
    (b"RDX2\n", b"RDX3\n", b"X\n\0\0"): "R data (use write.csv in R)",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which can run code",
}
_LAYOUT_OF_SUFFIX = {".adjlist": "neighbours", ".edges": "edges", ".edgelist": "edges"}


def read_file(path: PathLike, directed: bool | None, layout: str | None, columns: Any) -> Network:
    """The network in a file. Every error starts with the file's name."""
    data, remarks = _read_bytes(path), list[str]()
    if layout is None and columns is None:
        layout = _LAYOUT_OF_SUFFIX.get(Path(os.fspath(path).removesuffix(".gz")).suffix.lower())
    try:
        return to_network(_ties(decompress(data), layout, columns, remarks), directed)
    except (InputError, csv.Error) as error:
        raise InputError(f"Cannot read {path}: {error}") from None


def _read_bytes(path: PathLike) -> bytes:
    if re.match(r"(?:https?|ftp):/", os.fspath(path)):
        raise InputError(f"{path} is an address. Download the file, and give its path.")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size)
            return read_bounded(file)
    except FileNotFoundError:
        raise MissingFileError(f"Cannot read {path}: there is no such file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise FileError(f"Cannot read {path}: {reason}.") from None


class MissingFileError(FileError, FileNotFoundError):
    """A path at which there is no file."""


def _ties(data: bytes, layout: str | None, columns: Any, remarks: list[str]) -> Ties:
    if data.startswith(b"\x93NUMPY"):
        return array_ties(load_npy(data), layout, columns)
    if data.startswith(b"PK\x03\x04"):
        return _archive_ties(data, layout, columns, remarks)
    for marks, kind in _OTHER_BINARIES.items():
        if data.startswith(marks):
            raise _unsupported(kind)
    text = decode(data, remarks)
    for pattern, reader in _READERS.items():
        if re.match(pattern, text, re.IGNORECASE):
            return reader(text, remarks)
    for pattern, kind in _OTHER_TEXTS.items():
        if re.match(pattern, text[:2000], re.IGNORECASE):
            raise _unsupported(kind)
    return _table_ties(text_rows(text, remarks), layout, columns, remarks)


def _unsupported(kind: str) -> InputError:
    return InputError(
        f"This is {kind}. The formats read are edge lists and matrices (text or xlsx), GML, "
        "GraphML, GEXF, Pajek, Matrix Market, npy and npz."
    )


def _archive_ties(data: bytes, layout: str | None, columns: Any, remarks: list[str]) -> Ties:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if any(name.endswith(".npy") for name in archive.namelist()):
            return array_ties(load_npz(archive), layout, columns)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"The file is damaged or cut short: {error}.") from None
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise _unsupported("a zip archive or an OpenDocument file (unpack it, or save it as CSV)")
    from osbm.io.readers.tables.sheets import sheet_rows  # openpyxl is slow to import

    return _table_ties(sheet_rows(data, remarks), layout, columns, remarks)


def _table_ties(rows: Rows, layout: str | None, columns: Any, remarks: list[str]) -> Ties:
    declared = read_comments(rows.comments)
    if layout == "neighbours":
        return neighbour_ties(rows, remarks)
    table = find_table(rows, remarks, headings_in(columns))
    sure = layout == "edges" or columns is not None or declared.is_konect
    if layout is None and declared.direction != "unstated":
        sure |= len(table.cells[0]) <= 3
    if layout == "matrix" or (not sure and is_matrix(table)):
        return matrix_table_ties(table)
    return edge_list_ties(table, declared, columns, sure=sure)
