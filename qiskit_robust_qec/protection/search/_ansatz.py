"""The parametrised circuits that training varies, and their conversion to native gates.

The circuits act on *wires*, which are the chosen qubits numbered from 0. A *slot* is a place for a
one-qubit rotation. The rotation is made of three Z rotations and up to two *pulses*, which are the
device's noisy one-qubit gates, such as √X.
"""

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
    """An encoder and a recovery, made of two-qubit gates with slots between them.

    The slots are numbered in this order:

    1. Two slots for each two-qubit gate. Slots ``2k`` and ``2k + 1`` run just before gate ``k``, on
       its first and second wire.
    2. One slot for each wire, at the end of the encoder.
    3. One slot on the output wire, at the end of the recovery.
    4. One slot for each measured wire, also at the end of the recovery.

    Attributes:
        gates: The two wires of each two-qubit gate. The encoder's gates come first.
        cut: The number of two-qubit gates in the encoder.
        ends: The wire where the data enters, and the wire where it leaves.
        angles: The three rotation angles of each slot, with shape ``(slots, 3)``.
        pulses: The number of pulses in each slot.
        fidelity: The fidelity that training reached, or 0 before training.
        measured: The wires that are measured after the recovery.
        early: The slots in which the wire rotates first, and then waits out any spare time. The
            last slot of each measured wire does the same, without being listed. In all other slots,
            the wire waits first.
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
    """Remove two-qubit gate ``k`` and its two slots from an ansatz that measures no wires."""
    slots = [2 * k, 2 * k + 1]
    angles, pulses = np.delete(ansatz.angles, slots, axis=0), np.delete(ansatz.pulses, slots)
    gates = ansatz.gates[:k] + ansatz.gates[k + 1 :]
    return Ansatz(gates, ansatz.cut - (k < ansatz.cut), ansatz.ends, angles, pulses)


def slot_waits(gate_set: NoisyGateSet, ansatz: Ansatz) -> Array:
    """Return the time that the wire waits in each slot, in seconds.

    Each two-qubit gate runs as early as possible, with one exception. If the recovery measures a
    syndrome, its last two-qubit gate on the output wire runs as late as possible. That gate ends
    the data's protection, so delaying it keeps the data protected for longer.
    """
    width, count = len(gate_set.times), len(ansatz.gates)
    wires, closing = ansatz.slot_wires(width), 2 * count + width
    lengths = gate_set.lengths[wires, ansatz.pulses].tolist()
    # Wires wait for each other at a *sync point*: a two-qubit gate, the end of the encoder, or the
    # end of the recovery. Each is stored as (the slots just before it, its duration).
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
    """Build the encoder and the recovery in native gates, with each wait as a delay."""
    width, slots = patch.width, trainable_rotations(patch)
    wires, idles = ansatz.slot_wires(width), slot_waits(noisy_gate_set(patch, [], None), ansatz)
    encoder, recovery = (QuantumCircuit(width, name=part) for part in ("encoder", "recovery"))

    closing = 2 * len(ansatz.gates) + width

    def add_slot(circuit: QuantumCircuit, slot: int) -> None:
        wire, angles, pulses = wires[slot], ansatz.angles[slot], ansatz.pulses[slot]
        # A measured wire is most likely in |0⟩ after its last rotation, and |0⟩ does not decay. So
        # such a wire rotates first, and waits afterwards.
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
