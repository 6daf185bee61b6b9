"""The table in IBM's CSV downloads: its header, its columns, and each row's qubit."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from ...core._errors import InputError
from ...support._files import FilePath, seconds_per
from ...support._summary import few
from ...support._values import is_blank, word
from .._calibration import MISREADINGS, PREPARATION_ERROR

#: The names under which the columns of durations are known, since they serve several gates.
PULSE_LENGTH, PAIR_LENGTH = "one-qubit duration", "two-qubit duration"
PAIR_GATES = ("cx", "ecr", "cz", "rzz")

_UNIT = r"[\s_/(\[]*(?P<unit>[^)\]]*)[)\]]?"
_ERROR = r" error(?: rate)?(?: ?\(?(?P<unit>%)\)?)?"
# The root sign of √x is left out, since legacy code pages garble it.
_COLUMNS = {
    "T1": rf"t1(?![a-z0-9*]){_UNIT}",
    "T2": rf"t2(?![a-z0-9*]){_UNIT}",
    "frequency": rf"frequency{_UNIT}",
    "measure error": rf"readout(?: assignment)?{_ERROR}",
    "second measure error": rf"measure{_ERROR}",
    MISREADINGS[0]: r"prob meas1 prep0",
    MISREADINGS[1]: r"prob meas0 prep1",
    PREPARATION_ERROR: rf"init(?:iali[sz]ation)?{_ERROR}",
    "measure duration": rf"readout length{_UNIT}",
    PULSE_LENGTH: rf"single.qubit gate (?:length|time){_UNIT}",
    PAIR_LENGTH: rf"gate (?:length|time){_UNIT}",
    "id error": rf"id{_ERROR}",
    "rx error": rf"rx{_ERROR}",
    "rz error": rf"(?:.*\(rz\)|rz){_ERROR}",
    "sx error": rf"(?:.*\(sx\)|sx|(?:single.qubit )?u2){_ERROR}",
    "u3 error": rf"(?:single.qubit )?u3{_ERROR}",
    "x error": rf"(?:single.qubit )?(?:pauli.)?x{_ERROR}",
    "cx error": rf"(?:cnot|cx){_ERROR}",
    "ecr error": rf"ecr{_ERROR}",
    "cz error": rf"cz{_ERROR}",
    "rzz error": rf"rzz{_ERROR}",
    "operational": r"operational",
    "qubit": r"(?:physical )?qubits?(?: ?(?:index|idx|id|number|no\.?|#))?",
    "date": r"(?:(?:\w+ )*date(?: ?/? ?time)?|day|time(?: ?stamp)?|(?:last )?updated?|calibrated)"
    r"(?:\W.*)?",
    "device": r"(?:backend|device)(?: name)?",
}
_QUBIT = re.compile(r"['q]?\s*(\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?)")
#: What a spreadsheet's row of totals is called.
SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median", re.IGNORECASE)
# An entry of a list begins "14:", "0_14:" or "cx0_14:".
_ENTRY = re.compile(r"(?:^|[;,|\s])\s*[a-z]*(?:(\d+)_)?(\d+)\s*:", re.IGNORECASE)


class CsvColumn(NamedTuple):
    """A known column."""

    position: int
    title: str
    unit: str


class CsvRow(NamedTuple):
    """A line below the header, with its number in the file."""

    number: int
    cells: list[str]

    def cell(self, column: CsvColumn) -> str:
        """The text in a column, which is empty if the row ends before it."""
        return self.cells[column.position].strip() if column.position < len(self.cells) else ""

    def filled_cell(self, columns: list[CsvColumn]) -> str:
        """The first text in these columns. A joined table has one for each spelling of a title."""
        return next((text for text in map(self.cell, columns) if not is_blank(text)), "")


class CsvTable(NamedTuple):
    """The file, every column that could be each figure, the header's length, and the rows."""

    path: FilePath

    columns: dict[str, list[CsvColumn]]
    width: int
    rows: list[CsvRow]

    def where(self, row: CsvRow, column: CsvColumn) -> str:
        """A cell's place, for messages."""
        return f"{self.path}, row {row.number}, column {column.title!r}"

    def time_columns(self, time: str) -> list[CsvColumn]:
        """The columns of ``"T1"`` or ``"T2"`` that have a unit of time."""
        found = self.columns.get(time, [])
        usable = [column for column in found if seconds_per(column.unit)]
        if not usable:
            raise InputError(
                f"{self.path} needs a column like '{time} (us)', with its unit, but "
                f"has {[column.title for column in found]}."
            )
        return usable

    def require_whole(self, row: CsvRow, column: CsvColumn) -> None:
        """Refuse a cell of a row that has too many, or that may be cut off."""
        cut = len(row.cells) < self.width and len(row.cells) <= column.position + 1
        if cut or "".join(row.cells[self.width :]).strip():
            raise InputError(
                f"{self.path}, row {row.number} has {len(row.cells)} cells for {self.width} "
                "columns. Look for a cut-off line, or for decimal commas that need quotes."
            )


def read_table(text: str, path: FilePath, *, expected: str | None = None) -> CsvTable:
    """Find the header, under any title and with any usual delimiter.

    ``expected`` says which columns it should have, if they are not a download's.
    """
    lines = io.StringIO(text, newline=None).readlines()
    try:
        for start, line in enumerate(lines):
            for delimiter in ",;\t|" if "t1" in line.lower() else "":
                header = _cells(line, delimiter)
                if _is_header(columns := _columns(header)):
                    # No cell spans lines, so a stray quote spoils its own row only.
                    below = enumerate(lines[start + 1 :], start + 2)
                    rows = [CsvRow(number, _cells(row, delimiter)) for number, row in below]
                    filled = [row for row in rows if "".join(row.cells).strip()]
                    return CsvTable(path, columns, len(header), filled)
    except csv.Error as error:
        raise InputError(f"{path} is not readable as CSV: {error}.") from error
    if expected is not None:
        raise InputError(f"{path} has no header row that fits. {expected}")
    raise InputError(
        f"{path} has no header row with the columns 'Qubit', 'T1 (us)' and 'T2 (us)', so it is "
        "not a calibration download."
    )


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])


def _columns(header: list[str]) -> dict[str, list[CsvColumn]]:
    found: dict[str, list[CsvColumn]] = {}
    for position, title in enumerate(header):
        for figure, pattern in _COLUMNS.items():
            if match := re.fullmatch(pattern, word(title.replace("_", " "))):
                unit = match.groupdict().get("unit") or ""
                found.setdefault(figure, []).append(CsvColumn(position, title.strip(), unit))
    return found


def _is_header(columns: dict[str, list[CsvColumn]]) -> bool:
    if "qubit" in columns:
        return "T1" in columns or "T2" in columns
    return all(any(seconds_per(c.unit) for c in columns.get(time, [])) for time in ("T1", "T2"))


def list_entries(cell: str) -> Iterator[tuple[int | None, int, str]]:
    """The first qubit (if it is named), the second and the value of each entry in a list."""
    lead, *parts = _ENTRY.split(cell.strip().lstrip("'"))
    if lead.strip():
        raise ValueError("it is not a list of pairs")
    for first, second, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        yield None if first is None else int(first), int(second), value.strip(" ;,|")


def numbered_rows(table: CsvTable) -> tuple[list[tuple[int, CsvRow]], list[str]]:
    """Each row with its qubit, and a note if the numbers had to be assumed."""
    table.time_columns("T1")  # Refuses a table with none.
    if "qubit" not in table.columns:
        return _numbered_without_column(table)
    # The rows that hold a qubit's figures, each with its number if it has one.
    entries: list[tuple[int | None, CsvRow]] = []
    lost: list[int] = []
    for row in table.rows:
        label = row.filled_cell(table.columns["qubit"])
        has_figures = row.filled_cell(table.columns["T1"]).lstrip("'")[:1].isdigit()
        if (qubit := _qubit_number(label)) is not None:
            entries.append((qubit, row))
        elif has_figures and not label:
            entries.append((_named_in_lists(table, row), row))
        elif has_figures and not SUMMARY.match(label):
            lost.append(row.number)
    numbered = [(qubit, row) for qubit, row in entries if qubit is not None]
    numbered += [(0, row) for row in _unnumbered_zeros(table, entries)]
    # A row of averages has no date, and needs no note.
    taken, dates = {row.number for _, row in numbered}, table.columns.get("date", [])
    lost += [
        row.number
        for _, row in entries
        if row.number not in taken and any(map(str.isdigit, row.filled_cell(dates)))
    ]
    note = f"{table.path}, rows [{few(sorted(lost))}] have no qubit's number, and are left out."
    return numbered, [note] if lost else []


def _qubit_number(label: str) -> int | None:
    """The number in ``12``, ``Q12``, or a spreadsheet's ``12.0`` or ``1.2E+01``."""
    match = _QUBIT.fullmatch(label.lower())
    if match and (number := float(match[1].replace(",", "."))).is_integer():
        return int(number)
    return None


def _unnumbered_zeros(table: CsvTable, entries: list[tuple[int | None, CsvRow]]) -> list[CsvRow]:
    """The oldest layout leaves qubit 0's number out. A row of averages must not pass for it.

    So the row must lead a download that lacks qubit 0: the whole table, or the rows of one date.
    """
    days: dict[str, list[tuple[int | None, CsvRow]]] = {}
    for qubit, row in entries:
        if date := row.filled_cell(table.columns.get("date", [])):
            days.setdefault(date, []).append((qubit, row))
    has_one_qubit = not any(qubit for qubit, _ in entries)
    zeros = {}
    for download in filter(None, (entries, *days.values())):
        qubits = [qubit for qubit, _ in download]
        following = next((qubit for qubit in qubits if qubit is not None), None)
        is_alone = has_one_qubit and len(download) == 1
        if qubits[0] is None and 0 not in qubits and (following == 1 or is_alone):
            row = download[0][1]
            zeros[row.number] = row
    return list(zeros.values())


def _numbered_without_column(table: CsvTable) -> tuple[list[tuple[int, CsvRow]], list[str]]:
    title = table.columns["T1"][0]
    rows = [
        row
        for row in table.rows
        if row.cell(title) != title.title and sum(bool(cell.strip()) for cell in row.cells) > 1
    ]
    stated = [_named_in_lists(table, row) for row in rows]
    known = [(qubit, row) for qubit, row in zip(stated, rows, strict=True) if qubit is not None]
    if len(known) == len(rows):
        return known, []
    unnumbered = f"{table.path} has no Qubit column"
    if all(qubit in (None, position) for position, qubit in enumerate(stated)):
        note = f"{unnumbered}, so its rows are taken as qubits 0, 1, … in order."
        return list(enumerate(rows)), [note]
    return known, [f"{unnumbered}, so rows that list no pair are left out."]


def _named_in_lists(table: CsvTable, row: CsvRow) -> int | None:
    """The qubit that all of a row's pairs begin with."""
    columns = [c for gate in PAIR_GATES for c in table.columns.get(f"{gate} error", [])]
    firsts = {first for column in columns for first, _ in _ENTRY.findall(row.cell(column))}
    return int(firsts.pop()) if len(firsts) == 1 and "" not in firsts else None
