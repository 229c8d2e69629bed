"""The SHA-256 checksum that ends a saved result.

An HDF5 file records its own length, and its readers ignore what follows. So a last line with the
checksum of all the bytes before it leaves the file valid netCDF, and can be checked without HDF5.
"""

import hashlib
import io
from typing import BinaryIO

_LABEL = b"\nosbm sha256 "
_LINE_BYTES = len(_LABEL) + 64 + 1
_BLOCK_BYTES = 2**20


def append_checksum(stream: BinaryIO) -> None:
    """End the content of `stream` with its checksum."""
    stream.write(_line(stream, stream.seek(0, io.SEEK_END)))


def checksum_matches(stream: BinaryIO) -> bool | None:
    """Whether the checksum that ends `stream` is right, or None if it ends without one."""
    length = stream.seek(max(0, stream.seek(0, io.SEEK_END) - _LINE_BYTES))
    line = stream.read()
    return line == _line(stream, length) if line.startswith(_LABEL) else None


def _line(stream: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    stream.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        digest.update(stream.read(min(_BLOCK_BYTES, length - start)))
    return _LABEL + digest.hexdigest().encode() + b"\n"
