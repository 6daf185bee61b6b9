"""Control of BLAS threads."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a BLAS, and their threads contend. Only large products gain from them.
_THREADED_DIMENSION = 512
_LOCK = threading.RLock()
_LIMITERS: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, which also makes rounding the same in every process.

    The setting is the whole process's. So where tasks overlap on threads, the last to end restores
    what the first found.
    """
    with _LOCK:
        _LIMITERS.append(_controller().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITERS.pop().restore_original_limits()


def threads_for(dimension: int) -> AbstractContextManager[Any]:
    """One thread for a small code space, and the user's own setting for a large one."""
    return one_thread() if dimension < _THREADED_DIMENSION else nullcontext()
