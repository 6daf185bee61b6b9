"""A calibration as a Qiskit backend."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from .._aer import SimulatedBackend
from .._calibration import MISREADINGS, Calibration, Pair, Qubits

# Z rotations are changes of frame on every device that these files describe.
_VIRTUAL = ("rz", "u1")
TIMING = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


class CalibratedBackend(SimulatedBackend):
    """The device that a file describes. :func:`load_device` makes one, and lists its attributes."""

    def __init__(
        self,
        calibration: Calibration,
        fallback: Target | None = None,
        *,
        target: Target | None = None,
    ) -> None:
        """``fallback`` supplies the time grid and the control flow, which no vendor's file holds.

        A ``target`` that has the calibration's figures is taken as it is.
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
        """ζ in ``H = 2π ζ |11⟩⟨11|`` for each pair that has it, the lower qubit first."""
        figures = self._calibration.figures
        return {(on[0], on[1]): value for (name, on), value in figures.items() if name == "ZZ"}

    @property
    def readout_errors(self) -> dict[int, tuple[float, float]]:
        """The chances of reading 1 for a 0, and 0 for a 1."""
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
    """A ``Target`` with the qubits' figures and the time grid, and no instruction yet."""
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
    """An instruction's figures, as a ``Target`` holds them."""
    default = 0.0 if gate in _VIRTUAL else None
    error = calibration.figures.get((f"{gate} error", on), default)
    duration = calibration.figures.get((f"{gate} duration", on), default)
    # Aer fails on a measurement that has properties but no error.
    if error is None and (duration is None or gate == "measure"):
        return None
    return InstructionProperties(duration, error)
