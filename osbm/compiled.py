"""Numba's compiler, with the options that every compiled loop of the package shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and keep the result on disk where that is possible."""
    return _compile(function)


def vectorised(function: Function) -> Function:
    """As `compiled`, but sums may be reordered, which lets a loop use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to, as in a read-only container.
        return cast(Function, numba.njit(**options)(function))
