"""The progress bar of long work."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


def progress_bar(show: bool, total: int | None, label: str) -> Any:
    """A bar on standard error that clears itself, and is silent unless ``show``."""
    return tqdm(total=total, desc=label, disable=not show, leave=False)
