"""Read a *history*: the calibration data of one device on many days.

A history is either one table of T1 and T2 by date, or a set of calibration files. Each day becomes
a :class:`Calibration`. In this module, *times* means T1 and T2. An argument named ``base`` is the
calibration of the user's backend, and supplies every value that does not come from the history.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import TypeAlias

from ...core import _checks
from ...core._errors import InputError, warn
from ...support._dates import DATE_ORDERS
from ...support._file_limits import CALIBRATION, HISTORY_FILES
from ...support._files import FilePath
from ...support._summary import few
from .._calibration import Calibration, Key
from .._chip import BackendLike, Chip
from ._backend import CalibratedBackend
from ._history_table import read_history_table
from ._loading import read_calibration
from ._merging import as_calibration, difference_among
from ._names import name_in_path, same_name

#: The path of a table, the path of a folder of calibration files, or a list of such files.
HistoryPath: TypeAlias = FilePath | list[FilePath] | tuple[FilePath, ...]
_SUFFIXES = (".csv", ".tsv", ".json", ".txt")
_TIMES = ("T1", "T2")


def load_history(
    path: HistoryPath, backend: BackendLike, *, date_order: str | None = None
) -> list[CalibratedBackend]:
    """Return the device on each date of a history, oldest first, for :func:`protect`.

    Each day's backend has that day's T1 and T2. The gates, readouts and ZZ come from ``backend``.

    Missing data causes a warning, and is handled as follows:

    - A day *covers* a qubit if it gives both its T1 and its T2. A day is left out if it covers at
      most half as many qubits as the most complete day.
    - On the remaining days, a missing T1 or T2 is copied from the nearest earlier day that has it.
      Failing that, the value is copied from the nearest later day that has it.
    - If none of those days has the value, it comes from ``backend``.

    Args:
        path: A table, a folder or a list of files, as for :func:`noise.from_history`.
        backend: A ``BackendV2`` of the same device, or its ``Target``.
        date_order: As for :func:`noise.from_history`.

    Returns:
        A backend for each day, of the type that :func:`load_device` returns.

    Raises:
        InputError: If the history is unreadable, has ambiguous dates, belongs to another device, or
            gives no qubit both a T1 and a T2.
        TooLargeError: If the history is over the size limit.
        OSError: If a file cannot be opened.
    """
    chip, days = Chip(backend), read_history(path, None, date_order)
    base = as_calibration(chip)
    require_history_of(base, days)
    if faults := [gap.message for day in days for gap in day.gaps.values() if gap.faulty]:
        warn(f"{len(faults)} unreadable entries are left out. The first: {faults[0]}")
    counts = [sum(has_times(day, qubit) for qubit in day.qubits) for day in days]
    full = [day for day, count in zip(days, counts, strict=True) if 2 * count > max(counts)]
    if not full:
        raise InputError(f"{days[0].origin.source} gives no qubit both a T1 and a T2.")
    if thin := sorted(set(map(date_of, days)) - set(map(date_of, full))):
        warn(f"{len(thin)} day(s) lack most qubits' T1 or T2, and are left out: {few(thin)}.")
    _warn_of_gaps(base, full)
    name, figures = base.name or chip.name, _carried_forward(base, full)
    return [
        CalibratedBackend(_on_day(base, name, day, times), chip.target)
        for day, times in zip(full, figures, strict=True)
    ]


def require_history_of(device: Calibration, days: Sequence[Calibration]) -> None:
    """Raise an error if ``days`` belong to another device. Warn if they do not name a device."""
    for day in days:
        lead = f"{day.origin.source} is not a history of {device.origin.source}"
        if not same_name(day.name, device.name):
            raise InputError(
                f"{lead}: it has another name, {day.name} and not {device.name}. Use the device's "
                "own history, or correct the name."
            )
        if extra := day.qubits - device.qubits:
            raise InputError(f"{lead}: it has qubits that the device lacks, such as {min(extra)}.")
    if device.name and not any(day.name for day in days):
        warn(
            f"{days[0].origin.source} does not name its device. It is taken to be {device.name}. "
            "A table can name it in a column 'device'."
        )


def _warn_of_gaps(base: Calibration, days: Sequence[Calibration]) -> None:
    known = [qubit for qubit in sorted(base.qubits) if has_times(base, qubit)]
    counts = {qubit: sum(has_times(day, qubit) for day in days) for qubit in known}
    if absent := [qubit for qubit in known if not counts[qubit]]:
        warn(
            f"The history lacks qubits {few(absent)}. They keep the T1 and T2 of "
            f"{base.origin.source} on every day, and so look steadier than they are."
        )
    if patchy := [qubit for qubit in known if 0 < counts[qubit] < len(days)]:
        warn(f"Qubits {few(patchy)} lack T1 or T2 on some days. The last known values are used.")


def _carried_forward(base: Calibration, days: Sequence[Calibration]) -> Iterator[dict[Key, float]]:
    """Yield each day's T1 and T2, with the missing values filled in.

    A missing value comes from the nearest earlier day that has it. The second choice is the nearest
    later day, and the last choice is ``base``.
    """
    known = _times_of(base)
    for day in reversed(days):
        known |= _times_of(day)
    for day in days:
        yield (known := known | _times_of(day))


def _on_day(
    base: Calibration, name: str | None, day: Calibration, times: dict[Key, float]
) -> Calibration:
    """Return a calibration with this day's filled-in ``times``, and other values from ``base``."""
    result = Calibration(day.origin, name, base.qubits, base.gates, idle_only=base.idle_only)
    result.is_ibm = base.is_ibm
    result.t2_is_ramsey = day.t2_is_ramsey or base.t2_is_ramsey
    result.figures = _times_of(day)
    result.gaps = {key: gap for key, gap in base.gaps.items() if key[0] not in _TIMES}
    for key, value in times.items():
        result.borrow(key, value, "another day")
    origin = str(base.origin)
    for key, value in base.figures.items():
        if key[0] not in (*_TIMES, "echo T2"):
            result.borrow(key, value, base.borrowed.get(key, origin))
    return result


def read_history(
    path: HistoryPath, qubits: Collection[int] | None, date_order: str | None
) -> list[Calibration]:
    """Return a calibration for each date, oldest first.

    If ``qubits`` is given, the calibrations may omit the times of other qubits.
    """
    if date_order is not None:
        _checks.choice(date_order, "date_order", DATE_ORDERS)
    if isinstance(path, list | tuple):
        return dated_files(path)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file, a folder or a list of files, but is {path!r}.")
    if Path(path).is_dir():
        days = dated_files(files_in(path))
        if not any(day.name for day in days):
            for day in days:
                day.name = name_in_path(path)
        return days
    days = read_history_table(path, qubits, date_order)
    for note in dict.fromkeys(note for day in days for note in day.notes):
        warn(note)
    return days


def files_in(folder: FilePath) -> list[Path]:
    """List the files in a folder whose names suggest that they hold calibration data."""
    files = [
        path
        for path in sorted(Path(folder).iterdir())
        if path.suffix.lower() in _SUFFIXES
        and not path.is_dir()
        and not path.name.lower().startswith((".", "~$", "readme", "license"))
    ]
    if not files:
        raise InputError(f"{folder} holds no calibration file, in CSV or JSON.")
    return files


def dated_files(paths: Sequence[FilePath]) -> list[Calibration]:
    """Read calibration files, and return the latest calibration of each date, oldest first."""
    named = [path for path in paths if isinstance(path, str | os.PathLike)]
    for path in named:
        CALIBRATION.require_file(path)
    size = sum(map(os.path.getsize, named))
    HISTORY_FILES.require_size(size, f"The history of {len(paths)} files")
    files = [read_calibration(path) for path in paths]
    if not files:
        raise InputError("The list of calibration files is empty.")
    if undated := [file.origin.source for file in files if file.origin.date is None]:
        raise InputError(
            f"{undated[0]} has no date, so its place in the history is unknown. Put one like "
            "2026-02-04 in its name, or move it away."
        )
    if reason := difference_among(files):
        raise InputError(f"{reason} A history must be of one device.")
    days: dict[date, Calibration] = {}
    for file in sorted(files, key=lambda file: file.origin.date or 0):
        if (earlier := days.get(date_of(file))) and _times_of(earlier) != _times_of(file):
            both = f"{earlier.origin.source} and {file.origin.source}"
            if earlier.origin.date == file.origin.date:
                raise InputError(f"{both} have the same date and disagree. Keep one.")
            warn(f"{both} are of the same day. The later one is used.")
        days[date_of(file)] = file
    return [days[day] for day in sorted(days)]


def _times_of(file: Calibration) -> dict[Key, float]:
    return {key: value for key, value in file.figures.items() if key[0] in _TIMES}


def date_of(day: Calibration) -> date:
    """Return the calendar date of a calibration, which must be dated."""
    assert day.origin.date is not None
    return day.origin.date.date()


def has_times(day: Calibration, qubit: int) -> bool:
    """Whether the day gives this qubit both a T1 and a T2."""
    return all((name, (qubit,)) in day.figures for name in _TIMES)
