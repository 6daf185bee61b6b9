"""Translate the circuit that tomography characterises into a device's instructions.

That circuit is called the *layer*. It is either the user's circuit, or a delay on each qubit.
"""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager

from ...core._errors import InputError, warn
from ...devices._calibration import name_qubits
from ...devices._chip import Chip
from ...devices._wires import append_gates, wires_of
from ...devices.gates._one_qubit import z_turn

# A negative angle that is closer to zero than this, in radians, is treated as rounding error.
_NEGLIGIBLE_ANGLE = 1e-12


def native_layer(chip: Chip, layer: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
    """The layer in the device's instructions, with its qubit ``i`` on the physical ``qubits[i]``.

    The transpiler drops ``id`` gates, whose noise the user may want to measure. So the layer is
    transpiled only if it has an instruction that the device lacks.
    """
    circuit = QuantumCircuit(max(qubits) + 1).compose(layer, qubits)
    if not all(
        item.name == "barrier" or chip.offers(item.name, wires_of(circuit, item))
        for item in circuit.data
    ):
        manager = generate_preset_pass_manager(
            0,
            target=chip.target,
            initial_layout=list(range(circuit.num_qubits)),
            routing_method="none",
        )
        # Skip scheduling, which refuses delays off the time grid. The caller aligns them later.
        manager.scheduling = None
        try:
            circuit = manager.run(circuit)
        except TranspilerError as error:
            raise InputError(f"The circuit does not fit qubits {list(qubits)}: {error}") from error
    result = QuantumCircuit(circuit.num_qubits)
    for item in circuit.data:
        wires = wires_of(circuit, item)
        if item.name != "barrier" and (found := chip.figures(item.name, wires)) and found.dead:
            warn(f"The circuit uses {item.name} on {name_qubits(wires)}, which is marked as dead.")
        # If rzz has calibration data, its angle must be from 0 to π/2. An ideal rzz has no limit.
        if item.name == "rzz" and chip.lists("rzz", wires):
            _append_folded(chip, result, float(item.params[0]), wires)
        else:
            result.append(item.operation, wires)
    return result


def _append_folded(chip: Chip, circuit: QuantumCircuit, angle: float, pair: Sequence[int]) -> None:
    """Append gates that equal ``rzz(angle)``, using only an ``rzz`` angle from 0 to π/2.

    IBM calibrates ``rzz`` only from 0 to π/2. Two identities give the other angles. An X on one
    qubit, before and after the ``rzz``, negates the angle. A Z on both qubits adds π to the angle.
    """
    if 0 <= angle <= math.pi / 2:
        circuit.rzz(angle, *pair)
        return
    rotations, multiples_of_pi = chip.rotations(pair), round(angle / math.pi)
    remainder = angle - multiples_of_pi * math.pi
    flips = rotations.flip() if remainder < -_NEGLIGIBLE_ANGLE else []
    append_gates(circuit, flips, pair[0])
    circuit.rzz(min(abs(remainder), math.pi / 2), *pair)
    append_gates(circuit, flips, pair[0])
    for qubit in pair if multiples_of_pi % 2 else ():
        append_gates(circuit, rotations.exact(z_turn(math.pi)), qubit)
