"""A calibration as a Qiskit backend."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2, JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ._aer import for_aer, noise_model
from ._calibration import MISREADINGS, Calibration, Pair, Qubits
from ._chip import Chip

# Z rotations are changes of frame on every device that these files describe.
_VIRTUAL = ("rz", "u1")
_CONSTRAINTS = ("dt", "granularity", "min_length", "pulse_alignment", "acquire_alignment")


class CalibratedBackend(BackendV2):
    """The device that a file describes. :func:`load_device` makes one, and lists its attributes."""

    max_circuits = None

    def __init__(self, calibration: Calibration, fallback: Target | None = None) -> None:
        """``fallback`` supplies the time grid and the control flow, which no file holds."""
        name = calibration.name or Path(calibration.origin.source).stem
        super().__init__(name=name, description=f"The calibration in {calibration.origin}")
        self._calibration = calibration
        self._target = _target(calibration, fallback)

    @property
    def target(self) -> Target:
        """The gates and the qubits, with their figures."""
        return self._target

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

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None)

    def run(self, run_input: QuantumCircuit | list[QuantumCircuit], **options: Any) -> JobV1:
        """Simulate circuits on Aer. One that needs a missing figure is refused."""
        from qiskit_aer import AerSimulator

        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        model = noise_model(Chip(self), circuits, range(self.num_qubits), readout=True)
        given = {**dict(self.options.items()), **options}
        settings = {name: value for name, value in given.items() if value is not None}
        return AerSimulator(noise_model=model).run([for_aer(c) for c in circuits], **settings)

    def __repr__(self) -> str:
        size = len(self._calibration.qubits)
        return f"<Device {self.name} of {size} qubits, from {self._calibration.origin}>"


def _target(calibration: Calibration, fallback: Target | None) -> Target:
    figures, standard = calibration.figures, get_standard_gate_name_mapping()
    qubits = [
        QubitProperties(*(figures.get((name, (qubit,))) for name in ("T1", "T2", "frequency")))
        for qubit in range(calibration.width)
    ]
    timing = {} if fallback is None else {name: getattr(fallback, name) for name in _CONSTRAINTS}
    target = Target(num_qubits=calibration.width, qubit_properties=qubits, **timing)
    for gate, places in sorted(calibration.gates.items()):
        entries = {on: _properties(calibration, gate, on) for on in sorted(places)}
        target.add_instruction(standard[gate], entries)
    target.add_instruction(standard["delay"], {(q,): None for q in sorted(calibration.qubits)})
    if fallback is not None and "if_else" in fallback:
        target.add_instruction(fallback.operation_from_name("if_else"), name="if_else")
    return target


def _properties(calibration: Calibration, gate: str, on: Qubits) -> InstructionProperties | None:
    default = 0.0 if gate in _VIRTUAL else None
    error = calibration.figures.get((f"{gate} error", on), default)
    duration = calibration.figures.get((f"{gate} duration", on), default)
    # Aer fails on a measurement that has properties but no error.
    if error is None and (duration is None or gate == "measure"):
        return None
    return InstructionProperties(duration, error)
