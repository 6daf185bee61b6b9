"""Compiling a function with Numba, whose cache on disk may be missing or damaged."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Compile on first use, and keep the result on disk if that works."""
    options = {"error_model": "numpy", "nogil": True}
    in_memory = numba.njit(function, **options)
    try:
        kernel = numba.njit(function, cache=True, **options)
    except RuntimeError:  # No folder can be written.
        kernel = in_memory

    def call(*arguments: Any) -> None:
        nonlocal kernel
        try:
            kernel(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):  # A full disk, or a damaged cache.
            with contextlib.suppress(OSError):
                kernel.recompile()  # Empties the cache, for the next process to fill.
            kernel = in_memory
            kernel(*arguments)

    return call
