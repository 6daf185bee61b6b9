"""Test whether a circuit is already laid out and translated for a device."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import (
    ApplyLayout,
    EnlargeWithAncilla,
    FullAncillaAllocation,
    SetLayout,
)

from ..core._errors import InputError
from ..devices._calibration import Qubits, name_qubits
from ..devices._chip import Chip
from ..devices._wires import wires_of

# Instructions that are allowed even if the device does not list them.
_DIRECTIVES = frozenset({"barrier", "store", "break_loop", "continue_loop"})


def copy_if_on_device(circuit: QuantumCircuit, chip: Chip) -> QuantumCircuit | None:
    """If the circuit is already on this device's qubits, return a copy. Otherwise return None.

    A circuit with no ``layout`` counts as being on the device's qubits if it meets two conditions.
    It must be exactly as wide as the device, and use only instructions that the device supports.

    Raises:
        InputError: The circuit is too wide for the device, or was transpiled for another device.
    """
    if circuit.layout is None:
        if circuit.num_qubits > chip.num_qubits:
            raise InputError(
                f"The circuit has {circuit.num_qubits} qubits, and the device {chip.num_qubits}."
            )
        is_placed = circuit.num_qubits == chip.num_qubits and not _first_unsupported(circuit, chip)
        return circuit.copy() if is_placed else None
    # A circuit from an OpenQASM file may need widening. If the highest physical qubit in the file
    # is number k, the loaded circuit has only k + 1 qubits.
    if circuit.num_qubits < chip.num_qubits and not circuit.qregs:
        circuit = _widened(circuit, chip)
    require_native(circuit, chip)
    return circuit.copy()


def require_native(circuit: QuantumCircuit, chip: Chip) -> None:
    """Refuse a circuit that the device cannot run as it is."""
    if circuit.num_qubits != chip.num_qubits:
        cause = f"it has {circuit.num_qubits} qubits, and this device {chip.num_qubits}"
    elif unsupported := _first_unsupported(circuit, chip):
        cause = f"this device has no {unsupported[0]} on {name_qubits(unsupported[1])}"
    else:
        return
    raise InputError(
        f"The circuit was not transpiled for this device: {cause}. Transpile the original for it, "
        "or pass the original to protect_circuit."
    )


def _first_unsupported(
    circuit: QuantumCircuit, chip: Chip, qubits: Sequence[int] | None = None
) -> tuple[str, Qubits] | None:
    """Return the name and the qubits of the first unsupported instruction, or None.

    If ``circuit`` is a block of control flow, ``qubits`` gives the physical qubit for each of the
    block's qubits.
    """
    seen = set()
    for item in circuit.data:
        key = item.name, item.qubits
        if item.name in _DIRECTIVES or key in seen:
            continue
        wires = wires_of(circuit, item)
        on = wires if qubits is None else tuple(qubits[wire] for wire in wires)
        if not item.is_control_flow():
            seen.add(key)
            if not chip.offers(item.name, on):
                return item.name, on
            continue
        if not chip.offers(item.name):
            return item.name, on
        for block in item.operation.blocks:
            if unsupported := _first_unsupported(block, chip, on):
                return unsupported
    return None


def _widened(circuit: QuantumCircuit, chip: Chip) -> QuantumCircuit:
    """Add idle qubits until the circuit is as wide as the device."""
    same_qubits = SetLayout(list(range(circuit.num_qubits)))
    passes = [same_qubits, FullAncillaAllocation(chip.target), EnlargeWithAncilla(), ApplyLayout()]
    return PassManager(passes).run(circuit)
