"""Run independent tasks in this process, in a local process pool or on the user's executor.

:func:`workers` chooses the executor, :func:`completed` runs tasks on it, and :func:`progress_bar`
shows the progress.
"""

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

# The least work, in seconds, that justifies a process pool. A pool takes about a second to start.
_WORTH_PROCESSES = 4.0
# The pools that this module started, as opposed to executors that the user passed in.
_OWN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()
# The executors that have lost a worker process. They get no further tasks.
_BROKEN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()


class InProcess(Executor):
    """A marker executor, for which :func:`completed` runs the tasks serially in this process."""


@contextmanager
def workers(
    executor: Executor | None, *, tasks: int, seconds: float, entries: int
) -> Iterator[Executor]:
    """Yield the executor on which to run some tasks.

    If the user gave an executor, that executor is used. Otherwise the tasks run in a local process
    pool or in this process. A pool needs enough work to justify starting it, and enough cores and
    memory for two workers.

    Args:
        executor: The user's executor, or None.
        tasks: How many tasks can run at once.
        seconds: The approximate time that all the work would take on one core.
        entries: How many complex numbers one task holds in memory.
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
        # Unlike the standard pool, loky never imports the user's script again. The script therefore
        # needs no `if __name__ == "__main__"` guard, and notebooks work too.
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
        # Wait for the pool's feeder thread, which frees the pool's semaphores when it ends. If
        # Python exited before that thread, Python would warn of leaked semaphores.
        for thread in set(threading.enumerate()) - earlier:
            if thread.name == "QueueFeederThread":
                thread.join(0.5)


@contextmanager
def completed(
    executor: Executor, function: Callable[[Any], Result], tasks: Sequence[Any]
) -> Iterator[Iterator[tuple[int, Result]]]:
    """Run ``function`` on each task, and yield an iterator over the results.

    The iterator gives (index in ``tasks``, result) in the order in which the tasks finish. On the
    user's executor, leaving the ``with`` block cancels the tasks that have not started. In a pool
    that :func:`workers` started, the remaining tasks keep running until the pool shuts down.
    """
    futures: dict[Future[Result], int] = {}
    try:
        yield _results(executor, function, tasks, futures)
    finally:
        # Do not cancel futures in the pools that this module started. Those pools shut down by
        # killing their workers, and loky then fails on any cancelled future.
        for future in () if executor in _OWN_POOLS else futures:
            future.cancel()


def _results(
    executor: Executor,
    function: Callable[[Any], Result],
    tasks: Sequence[Any],
    futures: dict[Future[Result], int],
) -> Iterator[tuple[int, Result]]:
    """Yield (index in ``tasks``, result) for each task, and record its future in ``futures``.

    If a worker is killed, its pool becomes unusable. The remaining tasks then run in this process.
    """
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
    """A tqdm bar that uses a thread lock.

    tqdm's default lock is a semaphore. A killed worker would leak it, and cause a warning.
    """


_Bar.set_lock(threading.RLock())


def progress_bar(show: bool, total: int | None, label: str) -> Any:
    """Return a progress bar on standard error, which is erased when it closes.

    The bar prints nothing unless ``show`` is true.
    """
    return _Bar(total=total, desc=label, disable=not show, leave=False)
