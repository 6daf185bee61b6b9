"""Read the calibration CSV that IBM offers for download, in its current and earlier layouts.

The table has one row per qubit. The data of two-qubit gates is in *lists*, which are cells with one
entry for each neighbour. For example, ``0_1:0.007;0_14:0.009`` covers the pairs 0-1 and 0-14.

The module ``_ibm_table`` finds each row's qubit, and gives each column an internal name such as
``"T1"``. This module parses the cells into a :class:`Calibration`.
"""

import re
from functools import partial
from pathlib import Path

from ...core._errors import InputError
from ...support import _values
from ...support._files import FilePath, decimal_mark
from ...support._summary import few
from .._calibration import MISREADINGS, PREPARATION_ERROR, Calibration, Key, Qubits, name_qubits
from . import _ibm_table
from ._ibm_table import PAIR_GATES, PAIR_LENGTH, PULSE_LENGTH, CsvColumn, CsvRow, CsvTable
from ._names import name_in_path

# The one-qubit gates that share one column of durations.
_PULSES = ("id", "rx", "sx", "x")
# Names of one-qubit calibration values. Each is also the internal name of the value's column.
_QUBIT_FIGURES = ("T1", "T2", "frequency", "measure error", "measure duration", *MISREADINGS)
# If the cell for one of these calibration values is blank, the column named beside it is read.
_SECOND_CHOICES = {"measure error": "second measure error", "sx error": "u3 error"}
# The date and the optional time in a downloaded file's name, as in 2026-02-04T13_05_00.
_DOWNLOAD_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d)[_:-](\d\d)[_:-](\d\d))?")
# Matches a list that a spreadsheet has corrupted. A spreadsheet mistakes a list with one entry,
# such as 1:68, for a time of day, and saves it as 02:08.
_CLOCK_TIME = re.compile(r"0\d:[\d:.,]+|\d+:0\d[\d:.,]*|\d+:\d+:[\d.,]+( ?[ap]m)?", re.IGNORECASE)


def read_ibm_csv(text: str, path: FilePath) -> Calibration:
    """Read a calibration CSV. The device's name and the date come from the file's name."""
    stamp = _DOWNLOAD_DATE.search(Path(path).name)
    date = stamp and "{}T{}:{}:{}".format(*stamp.groups("00"))
    calibration = Calibration.of_file(path, date, name_in_path(path))
    calibration.is_ibm = True
    _IbmCsvReader(_ibm_table.read_table(text, path), calibration).read()
    return calibration.finish()


class _IbmCsvReader:
    """Parses a table's cells, and stores the values in a calibration."""

    def __init__(self, table: CsvTable, calibration: Calibration) -> None:
        self._table, self._path, self._calibration = table, table.path, calibration
        self._columns = dict(table.columns)
        for time in ("T1", "T2"):
            self._columns[time] = table.time_columns(time)
        for figure, second in _SECOND_CHOICES.items():
            if second in self._columns:
                self._columns.setdefault(figure, self._columns[second])
        self._mark = decimal_mark(cell for row in table.rows for cell in row.cells)
        self._rows_of: dict[int, list[int]] = {}
        # The lists may have their own decimal mark. A spreadsheet can rewrite a plain 0.007 as
        # 0,007, but leave the list 0_1:0.007 unchanged.
        listed = (part for row in table.rows for cell in row.cells for part in cell.split(":")[1:])
        self._list_mark = decimal_mark(re.split(r"[;\s]", part.strip())[0] for part in listed)

    def read(self) -> None:
        rows, notes = _ibm_table.numbered_rows(self._table)
        self._calibration.notes += notes
        self._calibration.add_qubits(qubit for qubit, _ in rows)
        for qubit, row in rows:
            self._rows_of.setdefault(qubit, []).append(row.number)
        self._refuse_history(rows)
        for qubit, row in rows:
            self._read_qubit(qubit, row)
            for gate in PAIR_GATES:
                self._read_pair_errors(gate, qubit, row)
        self._read_pair_lengths(rows)

    def _refuse_history(self, rows: list[tuple[int, CsvRow]]) -> None:
        """Raise an error if the table covers several days, instead of one calibration.

        The table is refused if the average qubit has more than 1.5 different dates, and also more
        than 1.5 different values of T1.
        """
        for column in self._columns.get("date", []):
            dates = {(qubit, row.cell(column)) for qubit, row in rows}
            times = {(qubit, row.filled_cell(self._columns["T1"])) for qubit, row in rows}
            if min(len(dates), len(times)) > 1.5 * len(self._rows_of):
                raise InputError(
                    f"{self._path} is a history, and not one calibration: its qubits have rows for "
                    "several dates. Read it with noise.from_history."
                )

    def _parse(self, key: Key, text: str, row: CsvRow, column: CsvColumn) -> float | None:
        self._table.require_whole(row, column)
        (figure, qubits), where = key, self._table.where(row, column)
        mark = self._mark if len(qubits) == 1 else self._list_mark or self._mark
        if figure == "frequency":
            return _values.hertz(text, column.unit, where, mark)
        if figure in ("T1", "T2") or figure.endswith("duration"):
            return _values.seconds(text, column.unit, where, mark, positive=figure in ("T1", "T2"))
        percent = column.unit == "%" and not _values.is_blank(text) and not text.endswith("%")
        return _values.probability(text + "%" * percent, where, mark)

    def _store(self, key: Key, text: str, row: CsvRow, column: CsvColumn, qubit: int) -> None:
        figure, qubits = key
        clash = (
            f"{self._path}, rows [{few(self._rows_of[qubit])}] give {name_qubits(qubits)} "
            f"different values of {figure}. Keep one."
        )
        self._calibration.read(key, partial(self._parse, key, text, row, column), clash)
        blank = f"{self._table.where(row, column)}: {name_qubits(qubits)} has no {figure}"
        self._calibration.explain_blank(key, f"{blank}, so its noise is unknown.")

    def _read_qubit(self, qubit: int, row: CsvRow) -> None:
        sources = {figure: figure for figure in (*_QUBIT_FIGURES, PREPARATION_ERROR)}
        gates = [gate for gate in _PULSES if f"{gate} error" in self._columns]
        for gate in gates:
            self._calibration.offer(gate, (qubit,))
            sources |= {f"{gate} error": f"{gate} error", f"{gate} duration": PULSE_LENGTH}
        if gates:
            self._calibration.offer("rz", (qubit,))
            sources["rz error"] = "rz error"
        for figure, source in sources.items():
            columns = self._columns.get(source, [])
            if source in _SECOND_CHOICES and not row.filled_cell(columns):
                columns = [*columns, *self._columns.get(_SECOND_CHOICES[source], [])]
            for column in columns:
                self._store((figure, (qubit,)), row.cell(column), row, column, qubit)
        for column in self._columns.get("operational", []):
            if _values.word(row.cell(column)) in ("false", "no", "n", "0"):
                self._calibration.idle_only[qubit] = f"{self._path}, row {row.number}"

    def _entries(self, qubit: int, row: CsvRow, column: CsvColumn) -> list[tuple[Qubits, str]]:
        """Return (pair of qubits, text of the value) for each entry in a cell's list.

        An unreadable cell gives no entries, and adds a note to the calibration.
        """
        cell = row.cell(column)
        if _values.is_blank(cell):
            return []
        try:
            self._table.require_whole(row, column)
            if _CLOCK_TIME.fullmatch(cell):
                raise ValueError("a spreadsheet turned it into a time of day")
            listed = _ibm_table.list_entries(cell)
            entries = [((qubit if a is None else a, b), v) for a, b, v in listed]
            if any(qubit not in pair or pair[0] == pair[1] for pair, _ in entries):
                raise ValueError(f"it lists a pair that is not qubit {qubit} with another")
        except ValueError as error:
            cause = str(error).rstrip(".")
            where = self._table.where(row, column)
            self._calibration.notes.append(f"{where} is left out: {cause}.")
            return []
        return list(entries)

    def _read_pair_errors(self, gate: str, qubit: int, row: CsvRow) -> None:
        for column in self._columns.get(f"{gate} error", []):
            for pair, text in self._entries(qubit, row, column):
                self._calibration.offer(gate, pair)
                self._store((f"{gate} error", pair), text, row, column, qubit)

    def _read_pair_lengths(self, rows: list[tuple[int, CsvRow]]) -> None:
        """Read the durations of the two-qubit gates, which all share one column.

        Normally a pair (a, b) has a gate only if the table lists that gate's error on (a, b). A
        pair with only a duration gets a gate too, provided that the table confirms the coupling. A
        duration or an error for the reverse pair (b, a) counts as confirmation.
        """
        lengths = [
            (pair, text, row, column, qubit)
            for qubit, row in rows
            for column in self._columns.get(PAIR_LENGTH, [])
            for pair, text in self._entries(qubit, row, column)
        ]
        gates = self._calibration.gates
        present = [gate for gate in PAIR_GATES if gate in gates]
        listed, calibrated = {entry[0] for entry in lengths}, self._calibration.pairs
        for pair, text, row, column, qubit in lengths:
            unused = not any(pair in gates[gate] for gate in present if gate != "rzz")
            confirmed = pair[::-1] in listed or tuple(sorted(pair)) in calibrated
            if present and unused and confirmed:
                self._calibration.offer(present[0], pair)
            for gate in present:
                if pair in gates[gate]:
                    self._store((f"{gate} duration", pair), text, row, column, qubit)
