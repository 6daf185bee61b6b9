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

# Cached properties put a frame of functools between the package's own.
_OWN_FILES = os.path.dirname(os.path.dirname(__file__)), functools.__file__


class InputError(ValueError):
    """An input is unusable. The message gives the cause, the value and the remedy."""


class TooLargeError(InputError):
    """A problem would not fit the memory limit, or the chosen method."""


class MissingDurationError(InputError):
    """A calibration lacks an instruction's length, which the user may be able to supply."""


class MissingExtraError(InputError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class NoiseWarning(UserWarning):
    """The noise was repaired, or probably is not what was meant."""


class ConvergenceWarning(UserWarning):
    """A solver stopped short of its tolerance. Its fidelity and its bound are still true."""


class WorkerWarning(RuntimeWarning):
    """A pool of workers broke. The work went on without it."""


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
    """Silence a class of warning, in work that would only repeat what was said already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
