"""The backend that :func:`recalibrate` returns, and the code that saves and loads it.

``recalibrate`` measures T1, T2 and the readout errors of some qubits again. All other calibration
data stays as it was on the original device. docs/formats.md specifies the file format.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qiskit.transpiler import Target, TranspilerError

from ...core import _checks
from ...core._errors import InputError
from ...support._archive import read_archive, write_archive
from ...support._files import FilePath
from ...support._summary import Rows, Summarised, few, time_text
from .._calibration import (
    MISREADINGS,
    PREPARATION_ERROR,
    Calibration,
    CalibrationOrigin,
    Key,
    MissingFigure,
    parse_date,
)
from .._chip import Chip
from ._backend import CalibratedBackend
from ._instruction_set import InstructionSet, checked_place

#: The name of the file format, which is stored in the file's header.
FORMAT = "qiskit-robust-qec device"
_VERSION = 1
# A T1 or T2 is reported as changed only if it rose or fell by more than this factor.
_CHANGED_FACTOR = 1.2
# To be reported, the change must also be larger than this many standard errors.
_CHANGED_ERRORS = 4


class Measurement(NamedTuple):
    """The standard error of a newly measured value, and the value before the recalibration."""

    standard_error: float
    previous: float | None


class RecalibrationRecord(NamedTuple):
    """The data that a recalibrated device holds in addition to its :class:`Calibration`.

    Attributes:
        instructions: The instruction set of the original device.
        measurements: The standard error and the previous value of each measured quantity.
        gates_from: A description of the earlier calibration that supplied the gate errors.
        notes: Remarks for the user, for example about fits that failed.
    """

    instructions: InstructionSet
    measurements: Mapping[Key, Measurement]
    gates_from: str
    notes: Sequence[str]


class RecalibratedBackend(Summarised, CalibratedBackend):
    """A backend with newly measured calibration data.

    See :func:`recalibrate`, which creates this backend, for a list of its attributes.
    """

    def __init__(
        self, calibration: Calibration, record: RecalibrationRecord, fallback: Target | None = None
    ) -> None:
        super().__init__(calibration, target=record.instructions.target(calibration, fallback))
        self.record = record
        self.job_settings = record.instructions.job_settings
        self.lists_control_flow = record.instructions.is_complete
        self.max_circuits: Any = self.job_settings.get("max_circuits")

    @property
    def standard_errors(self) -> dict[int, dict[str, float]]:
        """The standard error of each measured value, as ``{qubit: {name: standard error}}``."""
        errors: dict[int, dict[str, float]] = {}
        for (figure, (qubit,)), measurement in self.record.measurements.items():
            errors.setdefault(qubit, {})[figure] = measurement.standard_error
        return errors

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the measurement."""
        return tuple(self.record.notes)

    def figure_text(self, figure: str, qubit: int) -> str:
        """Format a qubit's calibration value, such as ``"T1"``, with its standard error.

        A value that was not newly measured is marked "(old)" instead.
        """
        key = figure, (qubit,)
        if (value := self._calibration.figures.get(key)) is None:
            return "unknown"
        text = f"{100 * value:.2f}%" if figure in MISREADINGS else time_text(float(f"{value:.3g}"))
        if key in self._calibration.borrowed or key not in self.record.measurements:
            return f"{text} (old)"
        error = self.record.measurements[key].standard_error
        if figure in MISREADINGS:
            return f"{text} +- {100 * error:.2f}%"
        return f"{text} +- {time_text(float(f'{error:.2g}'))}"

    def changed_times(self) -> list[tuple[str, int, float]]:
        """List each T1 and T2 that changed significantly, as (name, qubit, previous value).

        The time that changed by the largest factor comes first.
        """
        changes = []
        for key, (error, previous) in self.record.measurements.items():
            if key[0] in MISREADINGS or not previous or key in self._calibration.borrowed:
                continue
            value = self._calibration.figures[key]
            factor = max(value / previous, previous / value)
            if factor > _CHANGED_FACTOR and abs(value - previous) > _CHANGED_ERRORS * error:
                changes.append((-factor, key[0], key[1][0], previous))
        return [change[1:] for change in sorted(changes)]

    def _summary(self) -> Rows:
        fresh = {key[1] for key in self.record.measurements.keys() - self._calibration.borrowed}
        changes = [
            f"{figure} of qubit {qubit} from {time_text(float(f'{previous:.3g}'))} to "
            f"{self.figure_text(figure, qubit)}"
            for figure, qubit, previous in self.changed_times()
        ]
        return [
            ("device", f"{self.name}, at {self.calibration_date:%Y-%m-%d %H:%M} UTC"),
            ("measured", f"T1, the echo T2 and both readout errors of {len(fresh)} qubit(s)"),
            ("changed", few(changes) or "no T1 or T2 has clearly changed"),
            ("not measured", f"gate errors and ZZ, which stay those of {self.record.gates_from}"),
            *(("note", note) for note in self.notes),
        ]

    def save(self, path: FilePath) -> None:
        """Write the device to a file, atomically, for :func:`load_device` or ``--calibration``.

        Raises:
            InputError: If the device has a parametrised gate that is not a standard Qiskit gate.
            OSError: If the file cannot be written.
        """
        calibration, record = self._calibration, self.record
        assert calibration.origin.date is not None
        header = {
            "name": self.name,
            "date": calibration.origin.date.isoformat(),
            "simulated": calibration.origin.simulated,
            "gates_from": record.gates_from,
            "notes": list(record.notes),
            "qubits": sorted(calibration.qubits),
            "figures": [
                _figure_entry(calibration, record, key) for key in sorted(calibration.figures)
            ],
            "gaps": [[*key, *gap] for key, gap in calibration.gaps.items()],
            "idle_only": sorted(calibration.idle_only.items()),
            "t2_is_ramsey": calibration.t2_is_ramsey,
            "is_ibm": calibration.is_ibm,
            "gates": {gate: sorted(places) for gate, places in sorted(calibration.gates.items())},
            **InstructionSet.of(Chip(self)).to_json(),
        }
        write_archive(path, FORMAT, _VERSION, header)


def _figure_entry(
    calibration: Calibration, record: RecalibrationRecord, key: Key
) -> dict[str, Any]:
    value = calibration.figures[key]
    entry = {"figure": key[0], "qubits": key[1], "value": "inf" if value == math.inf else value}
    if key in calibration.borrowed:
        entry["from"] = calibration.borrowed[key]
    if key in record.measurements:
        entry |= record.measurements[key]._asdict()
    return entry


def read_recalibration(path: FilePath) -> tuple[Calibration, RecalibrationRecord]:
    """Read and validate a file that :meth:`RecalibratedBackend.save` wrote."""
    with read_archive(path, FORMAT, _VERSION) as (header, _):
        if (date := parse_date(header["date"])) is None:
            raise ValueError(f"its date is {header['date']!r}")
        origin = CalibrationOrigin(str(path), date, bool(header.get("simulated")))
        calibration = Calibration(origin, str(header["name"]))
        calibration.add_qubits(_checks.qubit_list(header["qubits"]))
        width, measurements = calibration.width, {}
        for gate, places in header["gates"].items():
            for on in places:
                calibration.offer(gate, checked_place(on, width))
        for entry in header["figures"]:
            key = str(entry["figure"]), checked_place(entry["qubits"], width)
            calibration.figures[key] = _checked_figure(key, entry["value"])
            if "from" in entry:
                calibration.borrowed[key] = str(entry["from"])
            if "standard_error" in entry:
                (_,), previous = key[1], entry["previous"]
                measurements[key] = Measurement(
                    _checks.number(entry["standard_error"], "A standard error"),
                    None if previous is None else _checked_figure(key, previous),
                )
        for figure, on, message, faulty in header["gaps"]:
            key = str(figure), checked_place(on, width)
            calibration.gaps[key] = MissingFigure(str(message), bool(faulty))
        calibration.idle_only = {int(qubit): str(place) for qubit, place in header["idle_only"]}
        calibration.t2_is_ramsey = bool(header["t2_is_ramsey"])
        calibration.is_ibm = None if header.get("is_ibm") is None else bool(header["is_ibm"])
        instructions = InstructionSet.from_json(header, width)
        try:
            instructions.target(calibration)
        except TranspilerError as error:
            raise InputError(str(error)) from error
        notes = tuple(map(str, header["notes"]))
        record = RecalibrationRecord(instructions, measurements, str(header["gates_from"]), notes)
    return calibration, record


def _checked_figure(key: Key, value: Any) -> float:
    figure, on = key
    where = f"{figure} of {list(on)}"
    if figure in ("T1", "T2"):
        return math.inf if value == "inf" else _checks.number(value, where, positive=True)
    if figure == PREPARATION_ERROR and len(on) != 1:
        raise ValueError(f"the {where} is not of one qubit")
    if figure == "ZZ":
        (_, _), size = on, _checks.number(abs(value), where)
        return math.copysign(size, value)
    return _checks.number(value, where, maximum=1 if "error" in figure else math.inf)
