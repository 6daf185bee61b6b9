"""Simulate circuits on Aer, with a noise model that is built from a device's calibration data.

Aer takes many seconds to build the noise model of a large device. The models here therefore cover
only the instructions that the given circuits use. A *wire* is the index of a qubit in a circuit,
which may differ from the qubit's number on the device.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlFlowOp, Gate, Qubit
from qiskit.circuit.library import IGate, UnitaryGate
from qiskit.providers import BackendV2, JobV1, Options, QubitProperties
from qiskit.quantum_info import Kraus, Operator
from qiskit.transpiler import InstructionProperties, Target

from ..core._errors import InputError
from ..support._circuit_files import with_plain_delays
from ._calibration import Qubits, name_qubits
from ._chip import Chip
from ._readout import ReadoutConfusion
from ._wires import instructions, plain_name, wires_of

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel


class SimulatedBackend(BackendV2):
    """A backend whose ``run`` simulates circuits on Aer, with the noise in its ``Target``."""

    max_circuits = None

    def __init__(self, target: Target, name: str | None, description: str | None = None) -> None:
        super().__init__(name=name, description=description)
        self._target = target

    @property
    def target(self) -> Target:
        """The device's gates and qubits, with their calibration data."""
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options(shots=1024, memory=False, seed_simulator=None)

    def run(self, run_input: QuantumCircuit | list[QuantumCircuit], **options: Any) -> JobV1:
        """Simulate circuits on Aer. Raises ``InputError`` if needed calibration data is missing."""
        from qiskit_aer import AerSimulator

        circuits = [run_input] if isinstance(run_input, QuantumCircuit) else list(run_input)
        circuits = [with_plain_delays(circuit) for circuit in circuits]
        chip = Chip(self)
        model = noise_model(chip, circuits, range(self.num_qubits), readout=True)
        given = {**dict(self.options.items()), **options}
        settings = {name: value for name, value in given.items() if value is not None}
        runnable = [for_aer(_without_second_forms(chip, circuit)) for circuit in circuits]
        return AerSimulator(noise_model=model).run(runnable, **settings)


def _without_second_forms(chip: Chip, circuit: QuantumCircuit) -> QuantumCircuit:
    """Rewrite variants such as ``measure_2`` and ``reset_2``, which Aer does not support.

    A reset variant becomes ``reset``. A measurement variant needs more work, because it has its own
    readout error. Aer allows only one readout error per qubit, and ``measure`` already uses it. The
    variant is therefore simulated on a spare qubit. A CX copies the bit to the spare qubit, a
    channel applies the variant's readout error there, and a noiseless measurement reads the result.
    """
    if all(plain_name(name) == name for name in circuit.count_ops()):
        return circuit
    result = circuit.copy_empty_like()
    result.add_bits([Qubit() for _ in range(max(chip.num_qubits - circuit.num_qubits, 0) + 1)])
    spare = result.qubits[-1]
    for item in circuit.data:
        if plain_name(item.name) == item.name:
            result.append(item)
        elif plain_name(item.name) == "reset":
            result.reset(item.qubits)
        else:
            confusion = ReadoutConfusion.of(
                chip, wires_of(circuit, item)[0], name=item.name
            ).confusion
            levels = np.eye(2)
            misreading = [
                np.sqrt(chance) * np.outer(levels[reading], levels[bit])
                for (bit, reading), chance in np.ndenumerate(confusion)
            ]
            result.cx(item.qubits[0], spare)
            result.append(Kraus(misreading).to_instruction(), [spare])
            result.measure(spare, item.clbits[0])
            result.reset(spare)
    return result


def noise_model(
    chip: Chip,
    circuits: Iterable[QuantumCircuit],
    qubits: Sequence[int],
    *,
    scale: float = 1.0,
    readout: bool = False,
) -> NoiseModel:
    """Build Aer's ``NoiseModel.from_backend`` for only the instructions that ``circuits`` use.

    Aer silently runs an instruction without noise if its calibration data is missing. This function
    raises an error instead.

    Args:
        chip: The device.
        circuits: Circuits in the device's native gates.
        qubits: The physical qubit of each wire.
        scale: A factor that multiplies every gate error and decay rate.
        readout: Whether to include readout errors.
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
        if name not in ("delay", "measure") and plain_name(name) == name:
            entries = {
                wires: _properties(chip, name, tuple(qubits[wire] for wire in wires), scale)
                for wires in places
            }
            target.add_instruction(chip.operation(name), entries, name=name)
    if not set(target.operation_names) - {"reset"}:
        # Add a dummy gate, because Aer logs a long message for a model with no gates.
        target.add_instruction(IGate(), {(0,): None})
    model = NoiseModel.from_backend(SimulatedBackend(target, "wires"), readout_error=False)
    for (wire,) in sorted(used.get("measure", ())) if readout else ():
        model.add_readout_error(ReadoutConfusion.of(chip, qubits[wire]).confusion, [wire])
    return model


def _properties(chip: Chip, name: str, qubits: Qubits, scale: float) -> InstructionProperties:
    if not chip.offers(name, qubits):
        raise InputError(
            f"The device has no {name} on {name_qubits(qubits)}. Transpile the circuit."
        )
    if name == "reset":
        return InstructionProperties(chip.duration(name, qubits))
    error, duration = chip.error_and_duration(name, qubits)
    return InstructionProperties(duration, scale * error)


@cache
def _known_to_aer() -> frozenset[str]:
    from qiskit_aer import AerSimulator

    return frozenset(AerSimulator(method="density_matrix").target.operation_names)


def for_aer(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a copy of the circuit with a ``UnitaryGate`` in place of each gate that Aer lacks.

    Each replacement is labelled with the original gate's name, which makes Aer apply the original
    gate's noise.
    """
    result = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        if isinstance(operation, ControlFlowOp):
            operation = operation.replace_blocks([for_aer(block) for block in operation.blocks])
        elif isinstance(operation, Gate) and operation.name not in _known_to_aer():
            operation = UnitaryGate(Operator(operation), label=operation.name)
        result.append(operation, item.qubits, item.clbits, copy=False)
    return result
