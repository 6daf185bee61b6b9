"""Find the structure of a calibration CSV: its header, its columns, and the qubit of each row.

The table may be one of IBM's downloads, a copy that a spreadsheet has saved, or several downloads
joined together. The data of two-qubit gates is in *lists*, which are cells with one entry for each
neighbour. For example, ``0_1:0.007;0_14:0.009`` covers the pairs 0-1 and 0-14.

Column titles vary between files, so each recognised column gets a fixed *internal name*, such as
``"T1"``. Other modules parse the calibration values in the cells.
"""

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

#: The internal name of the column of durations that all one-qubit gates share.
PULSE_LENGTH = "one-qubit duration"
#: The internal name of the column of durations that all two-qubit gates share.
PAIR_LENGTH = "two-qubit duration"
#: The two-qubit gates that can have a column of errors.
PAIR_GATES = ("cx", "ecr", "cz", "rzz")

# Matches the unit at the end of a column's title, as in "T1 (us)".
_UNIT = r"[\s_/(\[]*(?P<unit>[^)\]]*)[)\]]?"
# Matches the end of an error column's title: "error" or "error rate", and an optional "%".
_ERROR = r" error(?: rate)?(?: ?\(?(?P<unit>%)\)?)?"
# Maps each column's internal name to a pattern for its title in lower case. IBM's title for sx
# contains "√", but the pattern does not look for that character, which legacy encodings garble.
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
#: Matches the label of a summary row that a spreadsheet has added, such as "Total" or "Mean".
SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median", re.IGNORECASE)
# Matches the start of a list's entry: "14:", "0_14:" or "cx0_14:". The two groups are the first
# qubit, which is optional, and the second qubit.
_ENTRY = re.compile(r"(?:^|[;,|\s])\s*[a-z]*(?:(\d+)_)?(\d+)\s*:", re.IGNORECASE)


class CsvColumn(NamedTuple):
    """A recognised column: its index from 0, its title, and the unit that the title states."""

    position: int
    title: str
    unit: str


class CsvRow(NamedTuple):
    """A row below the header: its line number in the file, counted from 1, and its cells."""

    number: int
    cells: list[str]

    def cell(self, column: CsvColumn) -> str:
        """Return the text in a column, or an empty string if the row is too short."""
        return self.cells[column.position].strip() if column.position < len(self.cells) else ""

    def filled_cell(self, columns: list[CsvColumn]) -> str:
        """Return the first non-blank text in these columns, or an empty string.

        One quantity can have several columns, if joined downloads spell its title differently.
        """
        return next((text for text in map(self.cell, columns) if not is_blank(text)), "")


class CsvTable(NamedTuple):
    """A CSV file that has been split into cells.

    Attributes:
        path: The file's path.
        columns: Maps each internal name, such as ``"T1"``, to all columns with a matching title.
        width: The number of cells in the header.
        rows: The non-empty rows below the header.
    """

    path: FilePath

    columns: dict[str, list[CsvColumn]]
    width: int
    rows: list[CsvRow]

    def where(self, row: CsvRow, column: CsvColumn) -> str:
        """Describe a cell's position, for messages."""
        return f"{self.path}, row {row.number}, column {column.title!r}"

    def time_columns(self, time: str) -> list[CsvColumn]:
        """Return the ``"T1"`` or ``"T2"`` columns that state a unit of time.

        Raises ``InputError`` if there is no such column.
        """
        found = self.columns.get(time, [])
        usable = [column for column in found if seconds_per(column.unit)]
        if not usable:
            raise InputError(
                f"{self.path} needs a column like '{time} (us)', with its unit, but "
                f"has {[column.title for column in found]}."
            )
        return usable

    def require_whole(self, row: CsvRow, column: CsvColumn) -> None:
        """Raise ``InputError`` if this cell cannot be trusted because of its row's length.

        If a row has extra cells, its values may be in the wrong columns. If a row is too short, its
        last cell may have been cut off, and the later cells are missing.
        """
        cut = len(row.cells) < self.width and len(row.cells) <= column.position + 1
        if cut or "".join(row.cells[self.width :]).strip():
            raise InputError(
                f"{self.path}, row {row.number} has {len(row.cells)} cells for {self.width} "
                "columns. Look for a cut-off line, or for decimal commas that need quotes."
            )


def read_table(text: str, path: FilePath, *, expected: str | None = None) -> CsvTable:
    """Find the header row, and split the rows below it into cells.

    Lines above the header are skipped. The delimiter may be a comma, a semicolon, a tab or ``|``.
    If no header is found, an ``InputError`` is raised. ``expected`` is a sentence for that error,
    which names the required columns. By default, the error names the columns of IBM's download.
    """
    lines = io.StringIO(text, newline=None).readlines()
    try:
        for start, line in enumerate(lines):
            for delimiter in ",;\t|" if "t1" in line.lower() else "":
                header = _cells(line, delimiter)
                if _is_header(columns := _columns(header)):
                    # Parse each line separately, so that a stray quote corrupts only one row.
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
    """Yield (first qubit, second qubit, text of the value) for each entry in a cell's list.

    The first qubit is None for an entry that names only the neighbour, such as ``14:0.009``.
    """
    lead, *parts = _ENTRY.split(cell.strip().lstrip("'"))
    if lead.strip():
        raise ValueError("it is not a list of pairs")
    for first, second, value in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        yield None if first is None else int(first), int(second), value.strip(" ;,|")


def numbered_rows(table: CsvTable) -> tuple[list[tuple[int, CsvRow]], list[str]]:
    """Work out which qubit each row describes.

    Returns a list of (qubit, row), and a list of notes for the user. A note says that rows were
    left out, or that the qubit numbers had to be assumed.
    """
    table.time_columns("T1")  # Raises an error if the table has no usable T1 column.
    if "qubit" not in table.columns:
        return _numbered_without_column(table)
    # (qubit, row) for each row of calibration data. The qubit is None if it is not yet known.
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
    # Report an unnumbered row only if it has a date. An undated row may just hold averages.
    taken, dates = {row.number for _, row in numbered}, table.columns.get("date", [])
    lost += [
        row.number
        for _, row in entries
        if row.number not in taken and any(map(str.isdigit, row.filled_cell(dates)))
    ]
    note = f"{table.path}, rows [{few(sorted(lost))}] have no qubit's number, and are left out."
    return numbered, [note] if lost else []


def _qubit_number(label: str) -> int | None:
    """Parse a qubit's label, such as ``12``, ``Q12``, ``12.0`` or ``1.2E+01``, or return None."""
    match = _QUBIT.fullmatch(label.lower())
    if match and (number := float(match[1].replace(",", "."))).is_integer():
        return int(number)
    return None


def _unnumbered_zeros(table: CsvTable, entries: list[tuple[int | None, CsvRow]]) -> list[CsvRow]:
    """Return the rows that have no qubit number, but belong to qubit 0.

    IBM's oldest layout leaves the number of qubit 0 blank, but a row of averages has no number
    either. Within one download, an unnumbered row is taken as qubit 0 if all of these hold:

    - The row comes first.
    - No other row is qubit 0.
    - The next numbered row is qubit 1, or the row is alone and the device has just one qubit.

    A table may join several downloads, so this test is also applied to the rows of each date.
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
    """Do the work of :func:`numbered_rows` for a table that has no column of qubit numbers."""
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
    """Infer a row's qubit from its lists of gate errors, or return None.

    Every entry must name the same first qubit. For example, ``3_2:…;3_4:…`` gives qubit 3.
    """
    columns = [c for gate in PAIR_GATES for c in table.columns.get(f"{gate} error", [])]
    firsts = {first for column in columns for first, _ in _ENTRY.findall(row.cell(column))}
    return int(firsts.pop()) if len(firsts) == 1 and "" not in firsts else None
