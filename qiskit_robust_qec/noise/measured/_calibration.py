"""Idle noise from calibration files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, overload

from ...core import _checks
from ...core._errors import InputError
from ...core._system import ErrorSystem
from ...devices.formats._loading import calibration_times, read_calibration
from ...support._text import FilePath
from .._ensemble import Ensemble
from .._relaxation import idle_noise


@overload
def from_calibration(path: FilePath, qubits: Sequence[int], *, duration: float) -> ErrorSystem: ...
@overload
def from_calibration(
    path: list[FilePath] | tuple[FilePath, ...], qubits: Sequence[int], *, duration: float
) -> Ensemble: ...
def from_calibration(
    path: Any, qubits: Sequence[int], *, duration: float
) -> ErrorSystem | Ensemble:
    """Make the noise of qubits that idle, from a file that :func:`load_device` reads.

    Args:
        path: The file. A list of files gives an ensemble, with one member for each.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
    """
    qubits = _checks.qubit_list(qubits)
    if isinstance(path, str | os.PathLike):
        return idle_noise(*calibration_times(read_calibration(path), qubits), duration)
    if not isinstance(path, list | tuple):
        raise InputError(f"path must be a file's path or a list of them, but is {path!r}.")
    return Ensemble([from_calibration(one, qubits, duration=duration) for one in path])
