"""Convert a :class:`Calibration`, the data read from a file, into a Qiskit backend."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from .._aer import SimulatedBackend
from .._calibration import MISREADINGS, Calibration, Pair, Qubits

# The gates whose error and duration default to zero. Z rotations are virtual on every device that
# the supported files describe.
_VIRTUAL = ("rz", "u1")
#: The attributes of a ``Target`` that define its time step and timing constraints.
TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


class CalibratedBackend(SimulatedBackend):
    """A backend for the device that a calibration file describes.

    :func:`load_device` creates this backend, and documents its attributes.
    """

    def __init__(
        self,
        calibration: Calibration,
        fallback: Target | None = None,
        *,
        target: Target | None = None,
    ) -> None:
        """Build the backend.

        Args:
            calibration: The device's calibration data.
            fallback: A ``Target`` from which to take the timing constraints and ``if_else``. No
                vendor's file lists these.
            target: A finished ``Target`` that already holds the calibration data. If given, it is
                used unchanged, and ``fallback`` is ignored.
        """
        target = _target(calibration, fallback) if target is None else target
        name = calibration.name or Path(calibration.origin.source).stem
        super().__init__(target, name, f"From {calibration.origin}")
        self._calibration = calibration

    @property
    def calibration_date(self) -> datetime | None:
        """When the calibration was published."""
        return self._calibration.origin.date

    @property
    def zz(self) -> dict[Pair, float]:
        """Map each pair (lower qubit, higher qubit) to its static ZZ, where one is listed.

        The value is ζ in hertz, where ``H = 2π ζ |11⟩⟨11|``.
        """
        figures = self._calibration.figures
        return {(on[0], on[1]): value for (name, on), value in figures.items() if name == "ZZ"}

    @property
    def readout_errors(self) -> dict[int, tuple[float, float]]:
        """Map each qubit to (P(read 1 | prepared 0), P(read 0 | prepared 1)), if both are known."""
        figures, (zero, one) = self._calibration.figures, MISREADINGS
        return {
            qubit: (figures[zero, (qubit,)], figures[one, (qubit,)])
            for qubit in sorted(self._calibration.qubits)
            if (zero, (qubit,)) in figures and (one, (qubit,)) in figures
        }

    def __repr__(self) -> str:
        size = len(self._calibration.qubits)
        return f"<Device {self.name} of {size} qubits, from {self._calibration.origin}>"


def calibrated_target(calibration: Calibration, timing: Mapping[str, Any]) -> Target:
    """Return a ``Target`` with the qubits' properties and the ``timing``, but no instructions."""
    figures = calibration.figures
    qubits = [
        QubitProperties(*(figures.get((name, (qubit,))) for name in ("T1", "T2", "frequency")))
        for qubit in range(calibration.width)
    ]
    return Target(num_qubits=calibration.width, qubit_properties=qubits, **timing)


def _target(calibration: Calibration, fallback: Target | None) -> Target:
    timing = {} if fallback is None else {name: getattr(fallback, name) for name in TIMING}
    target, standard = calibrated_target(calibration, timing), get_standard_gate_name_mapping()
    for gate, places in sorted(calibration.gates.items()):
        entries = {on: instruction_properties(calibration, gate, on) for on in sorted(places)}
        target.add_instruction(standard[gate], entries)
    target.add_instruction(standard["delay"], {(q,): None for q in sorted(calibration.qubits)})
    if fallback is not None and "if_else" in fallback:
        target.add_instruction(fallback.operation_from_name("if_else"), name="if_else")
    return target


def instruction_properties(
    calibration: Calibration, gate: str, on: Qubits
) -> InstructionProperties | None:
    """Return the error and duration of ``gate`` on the qubits ``on``, or None if uncalibrated."""
    default = 0.0 if gate in _VIRTUAL else None
    error = calibration.figures.get((f"{gate} error", on), default)
    duration = calibration.figures.get((f"{gate} duration", on), default)
    # Aer fails if a measurement has a duration but no error rate, so treat that as uncalibrated.
    if error is None and (duration is None or gate == "measure"):
        return None
    return InstructionProperties(duration, error)
