"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import tokenize
import zipfile
from typing import Any

import numpy as np
from scipy import sparse

from osbm.checks import InputError
from osbm.io.readers.matrices import check_square
from osbm.network import check_size
from osbm.text import quoted

_MATRIX_NAMES = ("adjacency", "adj", "A", "X", "matrix")


def load_npy(data: bytes) -> Any:
    """The array, as a view of `data`, so that a false header allocates nothing."""
    file, formats = io.BytesIO(data), np.lib.format
    try:
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, by_column, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("The array's header is damaged.") from None
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects, which are never loaded since they can run "
            "code. Save numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    check_size(min(shape) if len(shape) == 2 else 0)
    size = math.prod(shape)
    if not 0 <= size * dtype.itemsize <= len(data) - file.tell() or not dtype.itemsize:
        raise InputError(f"The file is cut short: it cannot hold an array of shape {shape}.")
    array = np.frombuffer(data, dtype, size, file.tell())
    return array.reshape(shape, order="F" if by_column else "C")


def load_npz(archive: zipfile.ZipFile) -> Any:
    """A sparse matrix, the only array, or the array called `adjacency`."""
    keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    def load(key: str) -> Any:
        return load_npy(archive.read(f"{key}.npy"))

    if {"format", "shape", "data"} <= set(keys):
        return _sparse({key: load(key) for key in keys})
    chosen = keys if len(keys) == 1 else [key for key in _MATRIX_NAMES if key in keys]
    if not chosen:
        raise InputError(
            f"The file holds several arrays ({', '.join(map(quoted, keys[:8]))}). Call the matrix "
            "'adjacency', or load it yourself and pass it to read_network."
        )
    return load(chosen[0])


def _sparse(arrays: dict[str, Any]) -> Any:
    """As scipy.sparse.load_npz, but with the shape and the indices checked first."""
    try:
        shape = tuple(map(int, arrays["shape"]))
        check_square(shape)
        kind, values = arrays["format"].astype(str).item(), arrays["data"].copy()
        if kind == "coo":
            places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sparse.coo_array((values, tuple(places)), shape=shape)
        if kind == "dia":
            return sparse.dia_array((values, arrays["offsets"]), shape=shape)
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
        matrix = build((values, arrays["indices"].copy(), arrays["indptr"].copy()), shape=shape)
        matrix.check_format(full_check=True)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The sparse matrix is damaged: {error}.") from None
    return matrix
