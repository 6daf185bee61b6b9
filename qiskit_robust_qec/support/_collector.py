"""Pause Python's cycle collector during work that would keep it busy for nothing."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Run a block or a function with no cycle collection.

    Planning makes many small tuples that stay in use, and scanning them costs a quarter of its
    time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
