"""Pause Python's garbage collector during work that creates many long-lived objects."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Turn off the collection of reference cycles. Use as a context manager or as a decorator.

    Planning a protected circuit creates many small tuples that stay in use. The collector would
    scan these tuples repeatedly, which takes a quarter of the planning time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
