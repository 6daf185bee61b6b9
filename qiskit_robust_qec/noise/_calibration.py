"""Idle noise from IBM's calibration downloads."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, overload

from ..core import _checks
from ..core._errors import InputError, warn
from ..core._system import ErrorSystem
from ..devices._times import checked_times
from ..support._text import FilePath, decimal_mark, parse_json, parse_number, read_text, seconds_per
from ._ensemble import Ensemble
from ._relaxation import idle_noise

_TIME_COLUMN = re.compile(r"(t[12])(?![a-z0-9*])[\s_/(\[]*([^)\]]*)[)\]]?")
_QUBIT_COLUMN = re.compile(r"qubits?([\s_]*(index|id|number|#))?")
_QUBIT = re.compile(r"['q]?\s*(\d+)([.,]0+)?")
_BLANK = {"", "-", "n/a", "na", "nan", "none", "null", "undefined", "#n/a"}
Times = tuple[float | None, float | None]


@overload
def from_calibration(path: FilePath, qubits: Sequence[int], *, duration: float) -> ErrorSystem: ...
@overload
def from_calibration(
    path: list[FilePath] | tuple[FilePath, ...], qubits: Sequence[int], *, duration: float
) -> Ensemble: ...
def from_calibration(
    path: Any, qubits: Sequence[int], *, duration: float
) -> ErrorSystem | Ensemble:
    """Make the noise of qubits that idle, from an IBM calibration CSV or properties JSON.

    Args:
        path: The file. A list of files gives an ensemble, with one member for each.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time, in seconds.
    """
    qubits = _checks.qubit_list(qubits)
    if isinstance(path, str | os.PathLike):
        return idle_noise(*calibration_times(path, qubits), duration)
    if not isinstance(path, list | tuple):
        raise InputError(f"path must be a file's path or a list of them, but is {path!r}.")
    return Ensemble([from_calibration(one, qubits, duration=duration) for one in path])


def calibration_times(path: FilePath, qubits: list[int]) -> tuple[list[float], list[float]]:
    """The checked T1 and T2 of the qubits in one file. No other qubit's entry is examined."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or os.fspath(path).lower().endswith(".json")
    reader = _from_json if is_json else _from_csv
    t1, t2 = zip(*reader(text, path, qubits), strict=True)
    try:
        return checked_times(t1, t2, qubits)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _from_json(text: str, path: FilePath, qubits: list[int]) -> Iterator[Times]:
    content = parse_json(text, path)
    entries = content.get("qubits") if isinstance(content, dict) else None
    if not isinstance(entries, list):
        raise InputError(f"{path} has no list of 'qubits', so it is not backend properties.")

    def time(qubit: int, name: str) -> float | None:
        where = f"{path}, {name} of qubit {qubit}"
        items = entries[qubit] if isinstance(entries[qubit], list) else []
        found = [
            i for i in items if isinstance(i, dict) and str(i.get("name")).strip().upper() == name
        ]
        if len({(str(item.get("value")), str(item.get("unit"))) for item in found}) > 1:
            raise InputError(f"{where} is given twice, with different values. Keep one.")
        if not found or str(found[0].get("value")).strip().lower() in _BLANK:
            return None
        value, unit = found[0]["value"], found[0].get("unit")
        if (scale := seconds_per(str(unit))) is None:
            raise InputError(f"{where} has the unit {unit!r}. Use s, ms, us or ns.")
        return scale * parse_number(str(value), ".", where)

    for qubit in _checks.qubit_list(qubits, len(entries)):
        yield time(qubit, "T1"), time(qubit, "T2")


def _table(text: str, path: FilePath) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, and the rows below it with their numbers."""
    lines = io.StringIO(text, newline=None).readlines()
    for start, line in enumerate(lines):
        for delimiter in ",;\t|" if "t1" in line.lower() else "":
            try:
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                names = [" ".join(cell.lower().split()) for cell in header]
                if any(map(_QUBIT_COLUMN.fullmatch, names)) and any(
                    map(_TIME_COLUMN.fullmatch, names)
                ):
                    # No cell spans lines, so a stray quote spoils its own row only.
                    rows = (
                        next(
                            csv.reader(
                                [row.rstrip("\n")], delimiter=delimiter, skipinitialspace=True
                            ),
                            [],
                        )
                        for row in lines[start + 1 :]
                    )
                    return header, list(enumerate(rows, start + 2))
            except csv.Error as error:
                raise InputError(f"{path} is not readable as CSV: {error}.") from error
    raise InputError(
        f"{path} has no header row with the columns 'Qubit', 'T1 (us)' and 'T2 (us)', so it is "
        "not a calibration download."
    )


def _from_csv(text: str, path: FilePath, qubits: list[int]) -> Iterator[Times]:
    header, rows = _table(text, path)
    names = [" ".join(cell.lower().split()) for cell in header]
    index = next(k for k, name in enumerate(names) if _QUBIT_COLUMN.fullmatch(name))
    columns = [_time_column(path, header, names, time) for time in ("t1", "t2")]
    mark = decimal_mark(cell for _, row in rows for cell in row)

    def times(number: int, row: list[str]) -> Times:
        cut = len(row) < len(header) and len(row) <= max(k for k, _ in columns) + 1
        if cut or any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"{path}, row {number} has {len(row)} cells for {len(header)} columns. Look for a "
                "cut-off line, or for decimal commas that need quotes."
            )
        values = []
        for k, scale in columns:
            where = f"{path}, row {number}, column {header[k].strip()!r}"
            if row[k].strip().lower() in _BLANK:
                raise InputError(
                    f"{where}: qubit {row[index].strip()} has no {names[k][:2].upper()}, so its "
                    "noise is unknown. Choose another qubit."
                )
            values.append(
                scale * _checks.number(parse_number(row[k], mark, where), where, positive=True)
            )
        state = dict(zip(names, row, strict=False)).get("operational", "")
        if state.strip().lower() in ("false", "no", "0"):
            warn(f"{path}, row {number}: qubit {row[index].strip()} is marked as not operational.")
        return values[0], values[1]

    places: dict[int, list[tuple[int, list[str]]]] = {}
    for number, row in rows:
        if len(row) > index and (match := _QUBIT.fullmatch(row[index].strip().lower())):
            places.setdefault(int(match[1]), []).append((number, row))
    for qubit in qubits:
        if qubit not in places:
            raise InputError(f"Qubit {qubit} is unknown: {path} has no row for it.")
        found = {times(*place) for place in places[qubit]}
        if len(found) > 1:
            numbers = [number for number, _ in places[qubit]]
            raise InputError(
                f"{path}, rows {numbers} give qubit {qubit} different times. Keep one."
            )
        yield found.pop()


def _time_column(
    path: FilePath, header: list[str], names: list[str], time: str
) -> tuple[int, float]:
    """The position of the T1 or T2 column, and the seconds in its unit."""
    matches = [(k, m) for k, name in enumerate(names) if (m := _TIME_COLUMN.fullmatch(name))]
    found = [(k, seconds_per(match[2])) for k, match in matches if match[1] == time]
    usable = [(k, scale) for k, scale in found if scale is not None]
    if len(usable) != 1:
        seen = [header[k].strip() for k, _ in found]
        raise InputError(
            f"{path} needs exactly one column like '{time.upper()} (us)', with its unit, "
            f"but has {seen}."
        )
    return usable[0]
