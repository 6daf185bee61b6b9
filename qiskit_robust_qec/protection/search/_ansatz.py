"""The ansatz that training varies, and its conversion to native circuits."""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from ...core._linalg import Array
from ...devices._calibration import Pair
from ...devices._patch import QubitPatch
from ...devices._timing import append_delay
from ...schedules._steps import Step, earliest_starts, latest_starts
from ._noisy_gates import NoisyGateSet, noisy_gate_set, trainable_rotations


@dataclass(frozen=True)
class Ansatz:
    """An encoder and a recovery: two-qubit gates, with *slots* of one-qubit gates between.

    Slots ``2k`` and ``2k + 1`` come before gate ``k``. After those in the list come one slot for
    each wire, which end the encoder. The last slots end the recovery: one on the output wire, and
    one on each measured wire.

    Attributes:
        gates: The wires of each two-qubit gate.
        cut: How many of them are in the encoder.
        ends: The wires where the data enters and leaves.
        angles: The three Z rotations of each slot.
        pulses: The number of pulses in each slot.
        fidelity: The objective, once trained.
        measured: The wires that are read at the end.
        early: The slots whose gates come before their idle time. All others in the encoder wait
            first.
    """

    gates: tuple[Pair, ...]
    cut: int
    ends: Pair
    angles: Array
    pulses: Array
    fidelity: float = 0.0
    measured: tuple[int, ...] = ()
    early: tuple[int, ...] = ()

    def slot_wires(self, width: int) -> list[int]:
        """The wire of each slot."""
        before_gates = [wire for gate in self.gates for wire in gate]
        return [*before_gates, *range(width), self.ends[1], *self.measured]


def without_gate(ansatz: Ansatz, k: int) -> Ansatz:
    """The ansatz with gate ``k`` and its two slots removed."""
    slots = [2 * k, 2 * k + 1]
    angles, pulses = np.delete(ansatz.angles, slots, axis=0), np.delete(ansatz.pulses, slots)
    gates = ansatz.gates[:k] + ansatz.gates[k + 1 :]
    return Ansatz(gates, ansatz.cut - (k < ansatz.cut), ansatz.ends, angles, pulses)


def slot_waits(gate_set: NoisyGateSet, ansatz: Ansatz) -> Array:
    """The idle time of each slot, when every two-qubit gate runs as early as it can.

    The data's last gate ends its protection. So in a measured recovery, that gate runs as late as
    it can.
    """
    width, count = len(gate_set.times), len(ansatz.gates)
    wires, closing = ansatz.slot_wires(width), 2 * count + width
    lengths = gate_set.lengths[wires, ansatz.pulses].tolist()
    # A *meeting* is a point where wires wait for each other: a two-qubit gate, or the end of a
    # circuit. Each is listed as the slots just before it, and its duration.
    sync_points = [
        (range(2 * k, 2 * k + 2), gate_set.gates[g][1]) for k, g in enumerate(ansatz.gates)
    ]
    sync_points.insert(ansatz.cut, (range(2 * count, closing), 0.0))
    sync_points.append((range(closing, len(wires)), 0.0))
    steps, places = [], []
    for slots, duration in sync_points:
        steps += [Step(None, (wires[slot],), lengths[slot]) for slot in slots]
        places.append(len(steps))
        steps.append(Step(None, tuple(wires[slot] for slot in slots), duration))  # type: ignore
    last = [k for k in places[ansatz.cut + 1 : -1] if ansatz.ends[1] in steps[k].qubits][-1:]
    starts = earliest_starts(steps, {k: latest_starts(steps)[k] for k in last if ansatz.measured})
    waits = np.zeros(len(wires))
    for (slots, _), place in zip(sync_points, places, strict=True):
        for position, slot in enumerate(slots, place - len(slots)):
            waits[slot] = starts[place] - (starts[position] + lengths[slot])
    return waits


def ansatz_circuits(patch: QubitPatch, ansatz: Ansatz) -> tuple[QuantumCircuit, ...]:
    """The encoder and the recovery in native gates, with each wait as a delay."""
    width, slots = patch.width, trainable_rotations(patch)
    wires, idles = ansatz.slot_wires(width), slot_waits(noisy_gate_set(patch, [], None), ansatz)
    encoder, recovery = (QuantumCircuit(width, name=part) for part in ("encoder", "recovery"))

    closing = 2 * len(ansatz.gates) + width

    def add_slot(circuit: QuantumCircuit, slot: int) -> None:
        wire, angles, pulses = wires[slot], ansatz.angles[slot], ansatz.pulses[slot]
        # A measured wire is most likely in |0⟩ after its last rotation, so it waits then.
        waits_first = slot <= closing and slot not in ansatz.early
        append_delay(patch.chip, circuit, wire, idles[slot] * waits_first)
        for gate in slots.gates(angles, pulses):
            circuit.append(gate, [wire])
        append_delay(patch.chip, circuit, wire, idles[slot] * (not waits_first))

    for k, pair in enumerate(ansatz.gates):
        circuit = encoder if k < ansatz.cut else recovery
        add_slot(circuit, 2 * k)
        add_slot(circuit, 2 * k + 1)
        circuit.append(patch.gates[pair].gate, pair)
    for slot in range(2 * len(ansatz.gates), len(wires)):
        add_slot(encoder if slot < closing else recovery, slot)
    return encoder, recovery
