"""A device's noise as Aer models it, for just the instructions that some circuits use."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties, Target

from ..core._errors import InputError
from ._calibration import Qubits, named
from ._chip import Chip
from ._wires import instructions

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


class _Carrier(BackendV2):
    """Just enough of a backend for Aer to read its calibration."""

    def __init__(self, target: Target) -> None:
        super().__init__(name="wires")
        self._target = target

    target = property(lambda self: self._target)
    max_circuits = None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> None:
        raise NotImplementedError("This backend only carries a calibration.")


def noise_model(
    chip: Chip,
    circuits: Iterable[QuantumCircuit],
    qubits: Sequence[int],
    *,
    scale: float = 1.0,
    readout: bool = False,
) -> NoiseModel:
    """Aer's ``NoiseModel.from_backend``, which for a whole large device takes many seconds.

    Args:
        chip: The device. An instruction that lacks a figure is refused, where Aer would run it
            without noise.
        circuits: Native circuits.
        qubits: The physical qubit of each wire.
        scale: A factor on every gate error and decay rate.
        readout: Whether measurements have their errors.
    """
    from qiskit_aer.noise import NoiseModel

    used: dict[str, set[Qubits]] = {}
    for circuit in circuits:
        for operation, wires in instructions(circuit):
            if operation.name != "barrier" and not operation.name.startswith("save_"):
                used.setdefault(operation.name, set()).add(wires)
    properties = [QubitProperties() for _ in qubits]
    for wire in {wire for places in used.values() for wires in places for wire in wires}:
        (t1,), (t2,) = chip.times([qubits[wire]])
        properties[wire] = QubitProperties(t1=t1 / scale, t2=t2 / scale)
    target = Target(num_qubits=len(qubits), dt=chip.dt, qubit_properties=properties)
    for name, places in used.items():
        if name != "delay" and (readout or name != "measure"):
            entries = {
                wires: _properties(chip, name, tuple(qubits[wire] for wire in wires), scale)
                for wires in places
            }
            target.add_instruction(chip.operation(name), entries, name=name)
    return NoiseModel.from_backend(_Carrier(target), readout_error=readout)


def _properties(chip: Chip, name: str, qubits: Qubits, scale: float) -> InstructionProperties:
    if not chip.offers(name, qubits):
        raise InputError(f"The device has no {name} on {named(qubits)}. Transpile the circuit.")
    if name == "measure":
        return InstructionProperties(error=chip.error(name, qubits))
    if name == "reset":
        return InstructionProperties(chip.duration(name, qubits))
    error = chip.error(name, qubits)
    return InstructionProperties(chip.duration(name, qubits), scale * error)


@cache
def _known_to_aer() -> frozenset[str]:
    from qiskit_aer import AerSimulator

    return frozenset(AerSimulator(method="density_matrix").target.operation_names)


def for_aer(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with each gate that Aer lacks as a matrix, labelled so that its noise applies."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        if isinstance(operation, ControlFlowOp):
            operation = operation.replace_blocks([for_aer(block) for block in operation.blocks])
        elif isinstance(operation, Gate) and operation.name not in _known_to_aer():
            operation = UnitaryGate(Operator(operation), label=operation.name)
        result.append(operation, item.qubits, item.clbits, copy=False)
    return result
