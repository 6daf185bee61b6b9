"""Build the T1 and T2 noise of idle qubits from calibration files, or from a daily history."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, overload

import numpy as np

from ...core import _checks
from ...core._errors import InputError, warn
from ...core._system import ErrorSystem
from ...devices._calibration import Calibration
from ...devices.formats._history import HistoryPath, date_of, has_times, read_history
from ...devices.formats._loading import calibration_times, read_calibration
from ...support._files import FilePath
from ...support._summary import few
from .._ensemble import Ensemble
from .._relaxation import idle_noise


class History(Ensemble):
    """An ensemble with one member for each day in ``dates``. Slicing it slices the dates too."""

    def __init__(self, members: Iterable[ErrorSystem], dates: Iterable[date]) -> None:
        super().__init__(members)
        self.dates = tuple(dates)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return History(self.members[index], self.dates[index])
        return self.members[index]

    def __repr__(self) -> str:
        span = f"{self.dates[0]} to {self.dates[-1]}"
        return f"<Ensemble of {len(self)} day(s) from {span}, on dims {self.dims}>"


def from_history(
    path: HistoryPath, qubits: Sequence[int], *, duration: float, date_order: str | None = None
) -> History:
    """Make an ensemble of idle noise with a member for each date, oldest first.

    The ensemble's ``dates`` attribute lists the dates. A slice such as ``history[-30:]`` is again
    an ensemble with ``dates``. If a chosen qubit lacks T1 or T2 on some day, that day is left out,
    with a warning.

    Args:
        path: A table, a folder of calibration files, or a list of calibration files. A table has a
            date, a qubit, T1 and T2 in each row, and gives the units in its header.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``. It is needed only if the order of day, month
            and year in the table is ambiguous.

    Returns:
        The ensemble, with equal weights and with ``dates``.

    Raises:
        InputError: If the history is unreadable, has ambiguous dates or mixes devices, or if no day
            has both T1 and T2 for all the qubits.
        OSError: If a file cannot be opened.
    """
    qubits, duration = _checks.qubit_list(qubits), _checks.number(duration, "duration")
    return idle_history(read_history(path, qubits, date_order), qubits, duration)


def idle_history(days: list[Calibration], qubits: list[int], duration: float) -> History:
    """Return the idle noise of each day that has both T1 and T2 for all of ``qubits``."""
    days = _days_with_figures(days, qubits)
    t1, t2 = (
        np.array([[day.figures[name, (qubit,)] for qubit in qubits] for day in days])
        for name in ("T1", "T2")
    )
    if (unphysical := t2 > 2 * t1).any():
        which = [qubit for qubit, ever in zip(qubits, unphysical.any(axis=0), strict=True) if ever]
        warn(
            f"On {unphysical.any(axis=1).sum()} day(s), qubits {which} have T2 above the physical "
            "limit 2·T1. T2 was clamped to that limit."
        )
    times = zip(t1.tolist(), np.minimum(t2, 2 * t1).tolist(), strict=True)
    return History([idle_noise(*day, duration) for day in times], map(date_of, days))


def _days_with_figures(days: list[Calibration], qubits: list[int]) -> list[Calibration]:
    """Keep the days that have T1 and T2 for every qubit, and warn about the other days."""
    for qubit in qubits:
        for day in days:
            for key in (("T1", (qubit,)), ("T2", (qubit,))):
                if day.is_faulty(key):
                    raise InputError(day.gaps[key].message)
        if not any(has_times(day, qubit) for day in days):
            raise InputError(f"Qubit {qubit} has a T1 and a T2 on no day of the history.")
    lacking = {date_of(day): [q for q in qubits if not has_times(day, q)] for day in days}
    whole = [day for day in days if not lacking[date_of(day)]]
    if not whole:
        raise InputError(f"No day of the history has T1 and T2 for all of the qubits {qubits}.")
    if dropped := [day for day, absent in lacking.items() if absent]:
        which = sorted({qubit for absent in lacking.values() for qubit in absent})
        warn(
            f"{len(dropped)} of {len(days)} days are left out, since qubits {which} lack a T1 or a "
            f"T2 then: {few(dropped)}."
        )
    return whole


@overload
def from_calibration(path: FilePath, qubits: Sequence[int], *, duration: float) -> ErrorSystem: ...
@overload
def from_calibration(
    path: list[FilePath] | tuple[FilePath, ...], qubits: Sequence[int], *, duration: float
) -> Ensemble: ...
def from_calibration(
    path: HistoryPath, qubits: Sequence[int], *, duration: float
) -> ErrorSystem | Ensemble:
    """Make the noise of idle qubits from a calibration file that :func:`load_device` can read.

    Args:
        path: The file. A list of files gives an ensemble, with one member for each.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.

    Returns:
        An error system for one file, and an ensemble for a list.

    Raises:
        InputError: If a file is of no known format, or lacks a readable T1 or T2 for one of the
            qubits.
        OSError: If a file cannot be opened.
    """
    qubits = _checks.qubit_list(qubits)
    if isinstance(path, str | os.PathLike):
        return idle_noise(*calibration_times(read_calibration(path), qubits), duration)
    if not isinstance(path, list | tuple):
        raise InputError(f"path must be a file's path or a list of them, but is {path!r}.")
    return Ensemble([from_calibration(one, qubits, duration=duration) for one in path])
