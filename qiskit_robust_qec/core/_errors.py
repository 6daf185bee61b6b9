"""The errors and warnings that the package raises."""

from __future__ import annotations

import functools
import importlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType

# ``warn`` skips the stack frames whose paths start with one of these. ``functools`` is included
# because a cached property puts a ``functools`` frame between two frames of this package.
_OWN_FILES = os.path.dirname(os.path.dirname(__file__)), functools.__file__


class InputError(ValueError):
    """An input is unusable. The message gives the cause, the value and the remedy."""


class TooLargeError(InputError):
    """A problem is too large for the memory limit or for the chosen method."""


class MissingDurationError(InputError):
    """A calibration lacks an instruction's duration, which the user may be able to supply."""


class MissingExtraError(InputError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class NoiseWarning(UserWarning):
    """The noise was repaired, or is probably not what the user intended."""


class ConvergenceWarning(UserWarning):
    """A solver stopped short of its tolerance. The reported fidelity and upper bound still hold."""


class WorkerWarning(RuntimeWarning):
    """A pool of workers failed, and the remaining work ran in the calling process."""


def warn(message: str, category: type[Warning] = NoiseWarning) -> None:
    """Issue a warning that points at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_FILES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra, but importing {module} failed ({error}). "
            f'Run pip install ".[{extra}]" in the qiskit-robust-qec folder.'
        ) from error


@contextmanager
def without_warnings(category: type[Warning] = NoiseWarning) -> Iterator[None]:
    """Silence one category of warning, for work that would only repeat earlier warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
