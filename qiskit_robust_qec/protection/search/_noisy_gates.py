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
from ...core._transfer import FactoredChannel, gate_error, transfer_matrix
from ...devices._patch import QubitPatch
from ...devices.gates._one_qubit import SlotRotations
from ._unitary_tuning import Ansatz, NoisyGateSet, Pair, slot_waits


def slots_of(patch: QubitPatch) -> SlotRotations:
    """The device's one-qubit gates. Refuses a device whose gates training cannot model."""
    if not isinstance(patch.rotations, SlotRotations):
        raise InputError(
            "Training needs Z rotations with a quarter turn about X, rotations about any axis on "
            f"the equator, or a general gate. The device has {list(patch.rotations.names)}."
        )
    if other := {gate.name for gate in patch.gates.values() if not gate.like_cx}:
        raise InputError(
            "Training needs a two-qubit gate that one-qubit gates turn into a CX, and "
            f"{', '.join(sorted(other))} is not one. Exact circuits work: use synthesize."
        )
    return patch.rotations


def require_trainable(patch: QubitPatch) -> None:
    """Refuse, before any other work, a device whose gates or figures would stop training."""
    _gates(patch, 1.0)


def noisy_gate_set(
    patch: QubitPatch, storage: Sequence[FactoredChannel], weights: Array | None
) -> NoisyGateSet:
    """The device's noisy operations. Z rotations are taken as free."""
    ties = np.array([slots_of(patch).ties(pulses) for pulses in range(3)])
    return NoisyGateSet(patch.times, *_gates(patch, 1.0), ties, storage, weights)


def with_perfect_gates(patch: QubitPatch, gate_set: NoisyGateSet) -> NoisyGateSet:
    """The same storage, with gates that have no error and take no time."""
    gates, pulses, lengths = _gates(patch, 0.0)
    return replace(gate_set, gates=gates, pulses=pulses, lengths=lengths)


def _gates(patch: QubitPatch, scale: float) -> tuple[dict[Pair, tuple[Array, float]], Array, Array]:
    """The gates, pulses and lengths of a gate set, with errors and durations scaled."""
    slots = slots_of(patch)
    ideal = np.array([[transfer_matrix(step) for step in slots.between(k)] for k in range(3)])
    pulses, lengths = [], []
    for wire, times in enumerate(patch.times):
        error, duration = patch.figures(slots.pulse.name, [wire])
        noise = gate_error([times], scale * error, scale * duration)
        pulses.append(np.array([slots.errors(k, noise) for k in range(3)]) @ ideal)
        lengths.append([slots.gate_count(k) * scale * duration for k in range(3)])
    gates = {}
    for wires, gate in patch.gates.items():
        error, duration = patch.figures(gate.name, wires)
        noise = gate_error([patch.times[wire] for wire in wires], scale * error, scale * duration)
        gates[wires] = noise @ transfer_matrix(gate.matrix), scale * duration
    return gates, np.array(pulses), np.array(lengths)


def factored_channel(noise: ErrorSystem) -> FactoredChannel:
    """A channel on qubits, as the transfer matrix of each factor."""
    factors, low = [], 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        matrix = np.ascontiguousarray(PTM(Kraus(list(np.array(operators)))).data.real)
        factors.append((tuple(reversed(range(low, high))), matrix))
        low = high
    return factors


def ansatz_circuits(
    patch: QubitPatch, gate_set: NoisyGateSet, ansatz: Ansatz
) -> tuple[QuantumCircuit, ...]:
    """The encoder and the recovery in native gates, with each wait as a delay."""
    width, slots = patch.width, slots_of(patch)
    wires, idles = ansatz.slot_wires(width), slot_waits(gate_set, ansatz)
    encoder, recovery = (QuantumCircuit(width, name=part) for part in ("encoder", "recovery"))

    closing = 2 * len(ansatz.gates) + width

    def add_slot(circuit: QuantumCircuit, slot: int) -> None:
        wire, angles, pulses = wires[slot], ansatz.angles[slot], ansatz.pulses[slot]
        # A wire that is to be read waits after its turn, when it is most likely in |0⟩.
        waits_first = slot <= closing
        patch.delay(circuit, wire, idles[slot] * waits_first)
        for gate in slots.gates(angles, pulses):
            circuit.append(gate, [wire])
        patch.delay(circuit, wire, idles[slot] * (not waits_first))

    for k, pair in enumerate(ansatz.gates):
        circuit = encoder if k < ansatz.cut else recovery
        add_slot(circuit, 2 * k)
        add_slot(circuit, 2 * k + 1)
        circuit.append(patch.gates[pair].gate, pair)
    for slot in range(2 * len(ansatz.gates), len(wires)):
        add_slot(encoder if slot < closing else recovery, slot)
    return encoder, recovery
