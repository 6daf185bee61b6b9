"""Compile functions with Numba, even if Numba's disk cache is unavailable or damaged."""

import contextlib
import pickle
from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a function so that Numba compiles it on the first call.

    The machine code is cached on disk if possible, and is otherwise kept only in memory.
    """
    options = {"error_model": "numpy", "nogil": True}
    in_memory = numba.njit(function, **options)
    try:
        kernel = numba.njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no writable folder for its cache.
        kernel = in_memory

    def call(*arguments: Any) -> None:
        nonlocal kernel
        try:
            kernel(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):  # A full disk, or a damaged cache.
            with contextlib.suppress(OSError):
                kernel.recompile()  # Empty the cache, so that the next process can rebuild it.
            kernel = in_memory
            kernel(*arguments)

    return call
