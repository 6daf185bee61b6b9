"""Define and read ``--history``, which gives a device's calibration data for a series of days."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ..core._errors import InputError, warn
from . import _arguments, _device

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

    from ..noise.measured._calibrations import History


def add_history(group: Any, *, required: bool = False) -> None:
    """Add ``--history``, ``--days`` and ``--date-order``."""
    add = group.add_argument
    about = "a table of date, qubit, T1 and T2, or a folder of calibration files"
    add("--history", metavar="PATH", required=required, help=about)
    about = "use only the history's latest N days (default: all)"
    _arguments.add_count(group, "--days", about, metavar="N")
    about = "the order of day, month and year, where the table leaves it ambiguous"
    add("--date-order", choices=("dmy", "mdy", "ymd"), help=about)


def check_options(arguments: Any) -> None:
    """Validate the history options, and refuse any option that would be ignored."""
    for name in ("days", "date_order"):
        if getattr(arguments, name) is not None and not arguments.history:
            raise InputError(f"--{name.replace('_', '-')} applies only to a --history.")
    if arguments.days == 0:
        raise InputError("--days must be at least 1, but is 0.")
    if arguments.history and len(getattr(arguments, "calibration", None) or ()) > 1:
        raise InputError("Beside --history, give one --calibration, which supplies the gates.")


def read_noise(arguments: Any, device: BackendV2 | None = None) -> History:
    """Return the idle noise of ``--qubits`` on each day of the history.

    If ``device`` is given, raise ``InputError`` when the history comes from another device.
    """
    from ..core import _checks
    from ..devices._chip import Chip
    from ..devices.formats._history import read_history, require_history_of
    from ..devices.formats._merging import as_calibration
    from ..noise.measured._calibrations import idle_history

    check_options(arguments)
    qubits = _checks.qubit_list(arguments.qubits)
    days = read_history(arguments.history, qubits, arguments.date_order)
    if device is not None:
        require_history_of(as_calibration(Chip(device)), days)
    history = idle_history(days, qubits, _checks.number(arguments.idle, "duration"))
    latest: History = history[-(arguments.days or 0) :]
    return latest


def describe(arguments: Any, history: History) -> tuple[str, str]:
    """Return a table row with the history's path, number of days and range of dates."""
    span = f"{history.dates[0]} to {history.dates[-1]}"
    return "history", f"{arguments.history}: {len(history)} day(s), {span}"


def read_days(arguments: Any) -> list[BackendV2]:
    """Return one backend for each day of calibration data on the command line, oldest first."""
    from ..devices.formats._history import dated_files, files_in

    check_options(arguments)
    if not arguments.history:
        return _device.oldest_first(_device.require_devices(arguments))
    if Path(arguments.history).is_dir() and not arguments.calibration:
        files = dated_files(files_in(arguments.history))[-(arguments.days or 0) :]
        return _device.read_devices(arguments, [file.origin.source for file in files])
    if not (given := _device.read_devices(arguments)):
        raise InputError(
            f"{arguments.history} holds only T1 and T2. Add the device's gates with --calibration "
            "or --backend."
        )
    days = rq.load_history(arguments.history, given[0], date_order=arguments.date_order)
    return _with_newer(days, given[0])[-(arguments.days or 0) :]


def _with_newer(days: list[Any], device: BackendV2) -> list[BackendV2]:
    """Append ``device`` to ``days`` if its calibration is newer than the history's last day."""
    from ..devices._chip import Chip

    chip = Chip(device)
    if chip.date is None:
        warn(
            f"{chip.origin.source} has no date, so it does not count as a day. If it is the "
            "latest, put a date like 2026-02-04 in its name."
        )
        return days
    return [*days, device] if chip.date.date() > days[-1].calibration_date.date() else days
