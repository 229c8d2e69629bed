"""From a file to its text, whatever the compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, pairwise
from typing import Any

from osbm.checks import InputError
from osbm.text import quoted

MAX_BYTES = 2**31

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY&SY": bz2, b"\xfd7zXZ\0": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE = 2**16
_STRAY = re.compile("[\udc80-\udcff]")


def read_bounded(file: Any) -> bytes:
    """All of an open file, unless it is too large to hold."""
    content = io.BytesIO()
    while block := file.read(2**24):
        content.write(block)
        check_bytes(content.tell())
    return content.getvalue()


def check_bytes(size: int) -> None:
    """Refuse more content than any network within the limits needs."""
    if size > MAX_BYTES:
        raise InputError(
            f"The content is above the limit of {MAX_BYTES / 2**30:g} GiB. Use an edge list or a "
            "sparse .npz, or a smaller part of the network."
        )


def decompress(data: bytes) -> bytes:
    """The content of gzip, bzip2 or xz data. Other data is returned as it is."""
    for mark, module in _COMPRESSIONS.items():
        if data.startswith(mark):
            try:
                return read_bounded(module.open(io.BytesIO(data)))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"The compressed file is damaged or cut short: {error}.") from None
    return data


def decode(data: bytes, remarks: list[str]) -> str:
    """Text whose lines end in a line feed. A guessed code page is added to `remarks`."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"The {encoding.upper()} text is damaged or cut short.") from None
        text = _decode_legacy(data, remarks)
    # Joined files keep their byte-order marks, and DOS ends a file with Ctrl-Z.
    text = unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a\0"))
    if re.search(r"[\x00-\x08\x0e-\x1a]", text[:_SAMPLE]):
        raise InputError("This is not text, xlsx, npy or npz. Save the network as CSV or GraphML.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, without holding all the lines at once."""

    def blocks() -> Iterator[list[str]]:
        start = 0
        while (end := text.find("\n", start + _SAMPLE)) >= 0:
            yield text[start:end].split("\n")
            start = end + 1
        yield text[start:].split("\n")

    return enumerate(chain.from_iterable(blocks()), start=1)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:_SAMPLE:2].count(0) for start in (0, 1))
    if max(even, odd) > min(len(data), _SAMPLE) / 20 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes, remarks: list[str]) -> str:
    """Text in a code page, or UTF-8 into which some was pasted."""
    text = data.decode(errors="surrogateescape")
    n_stray = len(_STRAY.findall(text, 0, 2**20))
    if len(re.findall(r"[^\x00-\x7f]", text[: 2**20])) <= 2 * n_stray:
        encoding = _declared_encoding(data) or _guess_code_page(data, remarks)
        return data.decode(encoding, errors="backslashreplace")
    line = text.count("\n", 0, next(_STRAY.finditer(text)).start()) + 1
    remarks.append(f"the text is UTF-8, but some bytes, first on line {line}, were read as cp1252")
    return _STRAY.sub(lambda c: bytes([ord(c[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _declared_encoding(data: bytes) -> str | None:
    if found := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", data, re.IGNORECASE):
        with suppress(LookupError, UnicodeError):
            data.decode(found[1].decode())
            return found[1].decode()
    return None


def _guess_code_page(data: bytes, remarks: list[str]) -> str:
    """The page in which the words beyond ASCII look most like words. Only names depend on it."""
    start = re.search(rb"[\x80-\xff]", data)
    first = max(0, start.start() - 40) if start else 0
    words = dict.fromkeys(re.findall(rb"[@-z\x80-\xff]+", data[first : first + _SAMPLE]))
    sample = b" ".join(word for word in words if not word.isascii())
    page = min(_LATIN_PAGES, key=lambda page: _oddities(sample.decode(page, errors="replace")))
    if sum(byte > 127 for byte in sample) > 0.6 * len(sample) > 3:
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
        page = best.encoding if best else page
    example = sample.decode(page, errors="replace").split(" ")[0][:30]
    remarks.append(
        f"the text is not UTF-8 and was read as {page}, which gives {quoted(example)} (if that is "
        "wrong, save it as UTF-8)"
    )
    return page


def _oddities(text: str) -> int:
    """Symbols within words, and accented capitals after a small letter."""
    usual = "’‘“”–—…€°«»\xa0"
    symbols = sum(not (c.isascii() or c.isalpha() or c in usual) or c in "ºªƒˆµ" for c in text)
    capitals = sum(b.isupper() and not b.isascii() and a.islower() for a, b in pairwise(text))
    return symbols + capitals
