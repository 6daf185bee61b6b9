"""Read a CSV table of T1 and T2 over many days, as one :class:`Calibration` for each date.

Each row of the table has a date, a qubit, and that qubit's T1 and T2.
"""

import re
from collections.abc import Collection
from datetime import date, datetime
from functools import partial

from ...core._errors import InputError
from ...support import _values
from ...support._dates import parse_dates
from ...support._file_limits import HISTORY_TABLE
from ...support._files import FilePath, decimal_mark, read_text
from ...support._summary import few
from .._calibration import Calibration, CalibrationOrigin
from ._ibm_table import SUMMARY, CsvColumn, CsvRow, CsvTable, numbered_rows, read_table
from ._names import name_in_path

# Matches the start of a time of day, such as 13:05.
_CLOCK = re.compile(r"\d\d?:\d\d")
_NEEDED = "A history needs the columns 'date', 'qubit', 'T1 (us)' and 'T2 (us)'."


def read_history_table(
    path: FilePath, qubits: Collection[int] | None, date_order: str | None
) -> list[Calibration]:
    """Return a calibration for each date, oldest first.

    Only the T1 and T2 of ``qubits`` are read. If ``qubits`` is None, all qubits are read.
    """
    table = read_table(read_text(path, HISTORY_TABLE), path, expected=_NEEDED)
    for name in ("date", "qubit"):
        if name not in table.columns:
            raise InputError(f"{path} has no {name} column. {_NEEDED}")
    reader = _HistoryReader(table)
    column = _date_column(table)
    numbered, notes = numbered_rows(table)
    rows = [(qubit, row) for qubit, row in numbered if not SUMMARY.match(row.cell(column))]
    if not rows:
        raise InputError(f"{path} has no row with a qubit's number.")
    if undated := next((row for _, row in rows if not row.cell(column)), None):
        raise InputError(f"{path}, row {undated.number} has no date. Add it, or remove the row.")
    cells = [_moment(table, column, row) for _, row in rows]
    stamps = parse_dates(dict.fromkeys(cells), f"{path}, column {column.title!r}", date_order)
    days: dict[date, dict[int, list[tuple[datetime, CsvRow]]]] = {}
    for (qubit, row), cell in zip(rows, cells, strict=True):
        days.setdefault(stamps[cell].date(), {}).setdefault(qubit, []).append((stamps[cell], row))
    device = _device_name(table, [row for _, row in rows])
    history = [reader.day(days[day], qubits, device) for day in sorted(days)]
    history[0].notes += notes
    return history


def _moment(table: CsvTable, dates: CsvColumn, row: CsvRow) -> str:
    """Return the text of a row's date. If another column has the time of day, append that time."""
    others = (row.cell(column) for column in table.columns["date"] if column != dates)
    clock = next(filter(_CLOCK.match, others), None)
    text = row.cell(dates)
    return text if clock is None or ":" in text or text.isdigit() else f"{text} {clock}"


def _device_name(table: CsvTable, rows: list[CsvRow]) -> str | None:
    names = {row.cell(column) for column in table.columns.get("device", [])[:1] for row in rows}
    if len(names := names - {""}) > 1:
        raise InputError(
            f"{table.path} mixes the devices {few(sorted(names))}. Keep the rows of one."
        )
    return names.pop() if names else name_in_path(table.path)


def _date_column(table: CsvTable) -> CsvColumn:
    """Choose the column that holds the dates.

    Several titles can suggest a date, such as "date" and "time". A title that contains "date" is
    preferred, because a "time" column may hold only the time of day.
    """
    columns = table.columns["date"]
    dates = [column for column in columns if "date" in column.title.lower()] or columns
    if len(dates) > 1:
        titles = [column.title for column in dates]
        raise InputError(f"{table.path} has several columns of dates, {titles}. Keep one.")
    return dates[0]


class _HistoryReader:
    """Converts the rows of one date into a calibration."""

    def __init__(self, table: CsvTable) -> None:
        self._table, self._path = table, table.path
        self._columns = {name: table.time_columns(name) for name in ("T1", "T2")}
        self._times = [(name, c) for name, columns in self._columns.items() for c in columns]
        cells = (row.cell(column) for row in table.rows for _, column in self._times)
        self._mark = decimal_mark(cells)

    def day(
        self,
        entries: dict[int, list[tuple[datetime, CsvRow]]],
        qubits: Collection[int] | None,
        device: str | None,
    ) -> Calibration:
        """Return the calibration of one date.

        ``entries`` maps each qubit to its rows on that date, as (timestamp, row). If a qubit was
        calibrated more than once that day, the latest values are used.
        """
        latest = {qubit: max(stamp for stamp, _ in rows) for qubit, rows in entries.items()}
        day = Calibration(CalibrationOrigin(str(self._path), max(latest.values())), device)
        day.add_qubits(entries)
        for qubit in day.qubits if qubits is None else day.qubits.intersection(qubits):
            rows = [row for stamp, row in entries[qubit] if stamp == latest[qubit]]
            if len(rows) < len(entries[qubit]):
                day.notes = [f"{self._path} has several times in a day. The last of each is used."]
            for row in rows:
                for name, column in self._times:
                    if day.read((name, (qubit,)), partial(self._time, row, column), ""):
                        raise InputError(self._clash(rows[0], row, qubit, name, day))
        return day

    def _clash(self, first: CsvRow, second: CsvRow, qubit: int, name: str, day: Calibration) -> str:
        if first is second:
            titles = [column.title for column in self._columns[name]]
            return f"{self._path}, row {first.number}: the columns {titles} disagree. Keep one."
        return (
            f"{self._path}, rows {first.number} and {second.number} disagree on the {name} of "
            f"qubit {qubit} on {day.origin.date:%Y-%m-%d}. Keep one."
        )

    def _time(self, row: CsvRow, column: CsvColumn) -> float | None:
        self._table.require_whole(row, column)
        where = self._table.where(row, column)
        # A T1 or T2 of zero marks a failed measurement, so it counts as missing.
        return _values.seconds(row.cell(column), column.unit, where, self._mark) or None
