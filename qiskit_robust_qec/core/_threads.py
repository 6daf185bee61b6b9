"""Control of BLAS threads."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# NumPy and SciPy each bring a BLAS, and their threads contend. Only large products gain from them.
_THREADED_DIMENSION = 512


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def one_thread() -> AbstractContextManager[Any]:
    """Run BLAS on one thread, which also makes rounding the same in every process."""
    limiter: AbstractContextManager[Any] = _controller().limit(limits=1)
    return limiter


def threads_for(dimension: int) -> AbstractContextManager[Any]:
    """One thread for a small code space, and the user's own setting for a large one."""
    return one_thread() if dimension < _THREADED_DIMENSION else nullcontext()
