"""Control of BLAS threads."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# BLAS may use several threads only if the physical space has at least this dimension. NumPy and
# SciPy each load their own BLAS, and the two sets of threads compete for the cores. On smaller
# problems, that competition cancels the gain from threading.
_THREADED_DIMENSION = 512
_LOCK = threading.RLock()
# One entry for each active ``one_thread`` context, holding the thread limits from before it began.
_LIMITERS: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread, which also makes rounding the same in every process.

    The limit applies to the whole process, and several Python threads may be in this context at
    once. The original limit is restored when the last of those threads leaves the context.
    """
    with _LOCK:
        _LIMITERS.append(_controller().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            _LIMITERS.pop().restore_original_limits()


def threads_for(dimension: int) -> AbstractContextManager[Any]:
    """Return a context that limits BLAS to one thread if the physical space is small."""
    return one_thread() if dimension < _THREADED_DIMENSION else nullcontext()
