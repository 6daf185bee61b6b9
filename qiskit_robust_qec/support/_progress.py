"""The progress bar of long work."""

from __future__ import annotations

import threading
from typing import Any

from tqdm import tqdm


class _Bar(tqdm):
    """tqdm's own lock is a semaphore, which a killed worker process would leak with a warning."""


_Bar.set_lock(threading.RLock())


def progress_bar(show: bool, total: int | None, label: str) -> Any:
    """A bar on standard error that clears itself, and is silent unless ``show``."""
    return _Bar(total=total, desc=label, disable=not show, leave=False)
