"""Running independent tasks here, on local processes or on an executor, with a progress bar."""

import multiprocessing
import signal
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from ..core._errors import InputError, WorkerWarning, warn
from ..core._limits import memory_limit

Result = TypeVar("Result")

# Starting processes takes about a second, so shorter work stays in this one.
_WORTH_PROCESSES = 4.0
_OWN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()
_BROKEN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()


class InProcess(Executor):
    """Stands for running each task here, in turn."""


@contextmanager
def workers(
    executor: Executor | None, *, tasks: int, seconds: float, entries: int
) -> Iterator[Executor]:
    """The user's executor, or else local processes where they pay and fit.

    Args:
        executor: What the user asked for.
        tasks: How many tasks can run at once.
        seconds: A rough estimate of all the work on one core.
        entries: The complex numbers that one task holds in memory.
    """
    if executor is not None:
        if not callable(getattr(executor, "submit", None)) or hasattr(executor, "get_executor"):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, but is {executor!r}. For a Dask "
                "client, pass client.get_executor()."
            )
        yield executor
        return
    count = 1
    if seconds >= _WORTH_PROCESSES and multiprocessing.parent_process() is None:
        # Unlike the standard pool, loky never imports the user's script again, so it needs no
        # main guard and works from a notebook.
        import loky

        count = min(loky.cpu_count(), tasks, int(memory_limit() * 1e9 / (16 * entries)))
    if count <= 1:
        yield InProcess()
        return
    ignore_ctrl_c = (signal.SIGINT, signal.SIG_IGN)
    earlier = set(threading.enumerate())
    pool = loky.ProcessPoolExecutor(count, initializer=signal.signal, initargs=ignore_ctrl_c)
    _OWN_POOLS.add(pool)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)
        # The pool's feeder frees its semaphores as it ends. An exit before that warns of a leak.
        for thread in set(threading.enumerate()) - earlier:
            if thread.name == "QueueFeederThread":
                thread.join(0.5)


@contextmanager
def completed(
    executor: Executor, function: Callable[[Any], Result], tasks: Sequence[Any]
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Each task's position and result as it finishes. Unstarted tasks end with the block."""
    futures: dict[Future[Result], int] = {}
    try:
        yield _results(executor, function, tasks, futures)
    finally:
        # loky fails on cancelled futures when it kills its workers, as ours are about to be.
        for future in () if executor in _OWN_POOLS else futures:
            future.cancel()


def _results(
    executor: Executor,
    function: Callable[[Any], Result],
    tasks: Sequence[Any],
    futures: dict[Future[Result], int],
) -> Iterator[tuple[int, Result]]:
    """If a worker is killed, its pool is lost, and what is left runs in this process."""
    left = dict(enumerate(tasks))
    if not isinstance(executor, InProcess) and executor not in _BROKEN_POOLS:
        try:
            for position, task in enumerate(tasks):
                futures[executor.submit(function, task)] = position
            for future in as_completed(futures):
                result = future.result()
                del left[futures[future]]
                yield futures[future], result
        except BrokenExecutor:
            _BROKEN_POOLS.add(executor)
            message = "A worker process was killed, perhaps for want of memory."
            warn(f"{message} The remaining work runs in this process.", WorkerWarning)
    for position, task in left.items():
        yield position, function(task)


class _Bar(tqdm):
    """tqdm's own lock is a semaphore, which a killed worker process would leak with a warning."""


_Bar.set_lock(threading.RLock())


def progress_bar(show: bool, total: int | None, label: str) -> Any:
    """A bar on standard error that clears itself, and is silent unless ``show``."""
    return _Bar(total=total, desc=label, disable=not show, leave=False)
