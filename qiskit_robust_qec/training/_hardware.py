"""From a device's calibration to the training model, and from a plan back to native circuits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, SXGate
from qiskit.quantum_info import PTM, Kraus
from qiskit.synthesis import OneQubitEulerDecomposer

from ..core._errors import InputError
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ..devices._device import Device, calibration
from ..devices._times import backend_times
from ..noise._ensemble import Ensemble
from ..solvers._shallow import Hardware, Pair, Plan, Storage, gate_error, waits

_SX = SXGate().to_matrix()


def _pulse_gate(device: Device) -> str:
    """The native gate that one-qubit gates are made of."""
    names = device.target().operation_names
    for name in ("sx", "u", "u3"):
        if name in names and (name != "sx" or "rz" in names):
            return name
    raise InputError(f"Training needs rz with sx, or u, but the device has {sorted(names)}.")


def hardware_of(device: Device, ensemble: Ensemble, objective: str) -> Hardware:
    """The device's noisy operations. Z rotations are taken as free, as on IBM's devices."""
    times = list(zip(*backend_times(device.whole, device.qubits), strict=True))
    weights = None if objective == "worst" and len(ensemble) > 1 else ensemble.weights
    storage = [_storage(member) for member in ensemble]
    return Hardware(
        times, *_gates(device, times, 1.0), _pulse_gate(device) == "sx", storage, weights
    )


def with_perfect_gates(device: Device, hardware: Hardware) -> Hardware:
    """The same storage, with gates that have no error and take no time."""
    gates, pulses, lengths = _gates(device, hardware.times, 0.0)
    return replace(hardware, gates=gates, pulses=pulses, lengths=lengths)


def _gates(
    device: Device, times: Sequence[tuple[float, float]], scale: float
) -> tuple[dict[Pair, tuple[Array, float]], Array, Array]:
    """The gates, pulses and lengths of a :class:`Hardware`, with errors and durations scaled."""
    name, ideal, nothing = _pulse_gate(device), PTM(SXGate()).data.real, np.eye(4)
    pulses, lengths = [], []
    for pair, qubit in zip(times, device.qubits, strict=True):
        error, duration = scale * np.array(calibration(device.whole, name, (qubit,)) or (1, 0))
        noise = gate_error([pair], error, duration)
        if name == "sx":
            one, two = [noise @ ideal, nothing, nothing], [noise @ ideal, noise @ ideal, nothing]
        else:
            one, two = [ideal, nothing, noise], [ideal, ideal, noise]
        pulses.append([3 * [nothing], one, two])
        lengths.append([0, duration, 2 * duration if name == "sx" else duration])
    gates = {}
    for gate, wires, error, duration in device.couplings.values():
        noise = gate_error([times[wire] for wire in wires], scale * error, scale * duration)
        gates[wires] = noise @ PTM(gate).data.real, scale * duration
    return gates, np.array(pulses), np.array(lengths)


def _storage(noise: ErrorSystem) -> Storage:
    factors, low = [], 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        matrix = np.ascontiguousarray(PTM(Kraus(list(np.array(operators)))).data.real)
        factors.append((tuple(reversed(range(low, high))), matrix))
        low = high
    return factors


def slot_unitary(angles: Array, pulses: int) -> Array:
    """The ideal action of a slot."""
    unitary = np.eye(2, dtype=complex)
    for k, angle in enumerate(angles):
        unitary = RZGate(angle).to_matrix() @ unitary
        unitary = _SX @ unitary if k < pulses else unitary
    return unitary


def slot_angles(unitary: Array, pulses: int = 2) -> Array:
    """The angles that give ``unitary`` with two pulses, or come near it with fewer."""
    theta, phi, lam = OneQubitEulerDecomposer("U").angles(unitary)
    options = (
        [phi + lam, 0, 0],
        [lam - np.pi / 2, phi + np.pi / 2, 0],
        [lam, theta + np.pi, phi + np.pi],
    )
    return np.array(options[pulses], float)


def circuits_of(device: Device, hardware: Hardware, plan: Plan) -> tuple[QuantumCircuit, ...]:
    """The encoder and the recovery in native gates, with each wait as a delay."""
    width, name = len(device.qubits), _pulse_gate(device)
    wires, idles = plan.slot_wires(width), waits(hardware, plan)
    encoder, recovery = (QuantumCircuit(width, name=part) for part in ("encoder", "recovery"))

    def add_slot(circuit: QuantumCircuit, slot: int) -> None:
        wire, angles, pulses = wires[slot], plan.angles[slot], plan.pulses[slot]
        device.delay(circuit, wire, idles[slot])
        if name != "sx":
            euler = OneQubitEulerDecomposer("U").angles(slot_unitary(angles, pulses))
            if pulses:
                circuit.append(type(device.whole.operation_from_name(name))(*euler), [wire])
            return
        for k in range(pulses + 1):
            if angle := float(angles[k] if k < pulses else angles[k:].sum()):
                circuit.rz(angle, wire)
            if k < pulses:
                circuit.sx(wire)

    for k, pair in enumerate(plan.gates):
        circuit = encoder if k < plan.cut else recovery
        add_slot(circuit, 2 * k)
        add_slot(circuit, 2 * k + 1)
        circuit.append(device.couplings[min(pair), max(pair)].gate, pair)
    for slot in range(2 * len(plan.gates), len(wires) - 1):
        add_slot(encoder, slot)
    add_slot(recovery, len(wires) - 1)
    return encoder, recovery
