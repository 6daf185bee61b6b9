"""From a device's calibration to the training model, and from a plan back to native circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, Kraus

from ...core._errors import InputError
from ...core._linalg import Array
from ...core._system import ErrorSystem
from ...core._transfer import Storage, gate_error, transfer_matrix
from ...devices._patch import Device
from ...devices.gates._one_qubit import Slots
from ._unitary_tuning import Hardware, Pair, Plan, waits


def slots_of(device: Device) -> Slots:
    """The device's one-qubit gates. Refuses a device whose gates training cannot model."""
    if not isinstance(device.rotations, Slots):
        raise InputError(
            "Training needs Z rotations with a quarter turn about X, rotations about any axis on "
            f"the equator, or a general gate. The device has {list(device.rotations.names)}."
        )
    if other := {gate.name for gate in device.gates.values() if not gate.like_cx}:
        raise InputError(
            "Training needs a two-qubit gate that one-qubit gates turn into a CX, and "
            f"{', '.join(sorted(other))} is not one. Exact circuits work: use synthesize."
        )
    return device.rotations


def require_trainable(device: Device) -> None:
    """Refuse, before any other work, a device whose gates or figures would stop training."""
    _gates(device, 1.0)


def hardware_of(device: Device, storage: Sequence[Storage], weights: Array | None) -> Hardware:
    """The device's noisy operations. Z rotations are taken as free."""
    ties = np.array([slots_of(device).ties(pulses) for pulses in range(3)])
    return Hardware(device.times, *_gates(device, 1.0), ties, storage, weights)


def with_perfect_gates(device: Device, hardware: Hardware) -> Hardware:
    """The same storage, with gates that have no error and take no time."""
    gates, pulses, lengths = _gates(device, 0.0)
    return replace(hardware, gates=gates, pulses=pulses, lengths=lengths)


def _gates(device: Device, scale: float) -> tuple[dict[Pair, tuple[Array, float]], Array, Array]:
    """The gates, pulses and lengths of a :class:`Hardware`, with errors and durations scaled."""
    slots = slots_of(device)
    ideal = np.array([[transfer_matrix(step) for step in slots.between(k)] for k in range(3)])
    pulses, lengths = [], []
    for wire, times in enumerate(device.times):
        error, duration = device.figures(slots.pulse.name, [wire])
        noise = gate_error([times], scale * error, scale * duration)
        pulses.append(np.array([slots.errors(k, noise) for k in range(3)]) @ ideal)
        lengths.append([slots.gate_count(k) * scale * duration for k in range(3)])
    gates = {}
    for wires, gate in device.gates.items():
        error, duration = device.figures(gate.name, wires)
        noise = gate_error([device.times[wire] for wire in wires], scale * error, scale * duration)
        gates[wires] = noise @ transfer_matrix(gate.matrix), scale * duration
    return gates, np.array(pulses), np.array(lengths)


def storage_of(noise: ErrorSystem) -> Storage:
    """A channel on qubits, as the transfer matrix of each factor."""
    factors, low = [], 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        matrix = np.ascontiguousarray(PTM(Kraus(list(np.array(operators)))).data.real)
        factors.append((tuple(reversed(range(low, high))), matrix))
        low = high
    return factors


def circuits_of(device: Device, hardware: Hardware, plan: Plan) -> tuple[QuantumCircuit, ...]:
    """The encoder and the recovery in native gates, with each wait as a delay."""
    width, slots = device.width, slots_of(device)
    wires, idles = plan.slot_wires(width), waits(hardware, plan)
    encoder, recovery = (QuantumCircuit(width, name=part) for part in ("encoder", "recovery"))

    closing = 2 * len(plan.gates) + width

    def add_slot(circuit: QuantumCircuit, slot: int) -> None:
        wire, angles, pulses = wires[slot], plan.angles[slot], plan.pulses[slot]
        # A wire that is to be read waits after its turn, when it is most likely in |0⟩.
        waits_first = slot <= closing
        device.delay(circuit, wire, idles[slot] * waits_first)
        for gate in slots.gates(angles, pulses):
            circuit.append(gate, [wire])
        device.delay(circuit, wire, idles[slot] * (not waits_first))

    for k, pair in enumerate(plan.gates):
        circuit = encoder if k < plan.cut else recovery
        add_slot(circuit, 2 * k)
        add_slot(circuit, 2 * k + 1)
        circuit.append(device.gates[pair].gate, pair)
    for slot in range(2 * len(plan.gates), len(wires)):
        add_slot(encoder if slot < closing else recovery, slot)
    return encoder, recovery
