"""Compute the exact probability of every outcome on Aer, and draw any number of shots from them.

Aer would simulate a circuit with mid-circuit measurements one shot at a time. To avoid that, every
measurement is deferred: it becomes a channel that stores the result on a *wire* (a qubit of the
simulation). A final measurement reuses the measured qubit's wire, and a mid-circuit measurement
uses an extra wire. A conditional gate becomes a controlled channel, whose controls are the wires
that store the condition's bits.

For n wires, Aer's own density matrix has 4^n entries throughout the circuit. To save memory, this
module stores only the Pauli expectation values that are needed, as a vector. Each channel is a
matrix that multiplies this vector. Aer does the multiplication, treating the vector as a state
vector. The qubits of that state vector are called *digits*, because they are the binary digits of
the vector's index. A wire needs:

- two digits (for I, X, Y and Z) while it is coherent;
- one digit (for I and Z) while it is classical;
- no digit before its first channel, or after it is discarded.

The signs of the qubits' detunings and pulse errors are unknown, and a *run* is one choice of those
signs. The probabilities are averaged over the runs.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction

from ...core._limits import require_memory
from ...core._linalg import Array
from ...core._transfer import DISCARDED
from ._aer_runs import run_on_aer
from ._channels import LEVELS, Channel, Reading, fused
from ._event_noise import side_by_side
from ._groups import QubitGroup

# The largest number of wires in a conditional channel, including the wires that control it.
_WIDEST_CHANNEL = 3
# Entry n lists the Paulis that a wire with n digits stores, with I, X, Y and Z numbered 0 to 3.
_PAULIS_KEPT = ([0], [0, 3], [0, 1, 2, 3])
# X and Y components below this size are rounding error, and their wire counts as classical.
_ROUNDING = 1e-13
# The limit on the total number of vector entries that one call to Aer returns. Aer keeps the final
# vector of every circuit in a call, so the runs are submitted in batches.
_MOST_SAVED_ENTRIES = 2**22


class DeferredCircuit(NamedTuple):
    """A circuit of unconditional channels, with a map from each bit to the wire that stores it."""

    channels: Sequence[Channel]
    wire_of_bit: dict[int, int]


def most_digits(group: QubitGroup) -> int | None:
    """Estimate the largest number of digits that a group of qubits needs at any one time.

    Return None if the measurements cannot be deferred. That happens if a measurement is
    conditional, or if a conditional operation would need more than ``_WIDEST_CHANNEL`` wires.
    """
    joint = []
    for event in group.events:
        if event.condition is not None and (
            event.kind == "measure" or len(event.qubits) + len(event.bits) > _WIDEST_CHANNEL
        ):
            return None
        if len(event.qubits) > 1 or (event.bits and not event.is_final):
            joint.append(event)
    last = {qubit: position for position, event in enumerate(joint) for qubit in event.qubits}
    read = {event.qubits[0] for event in group.events if event.is_final}
    digits: dict[int, int] = {}
    records, most = set(), 1
    for position, event in enumerate(joint):
        digits.update(dict.fromkeys(event.qubits, 2))
        if event.kind == "measure":
            records.add(event.bit)
        most = max(most, sum(digits.values()) + len(records))
        digits.update({q: int(q in read) for q in event.qubits if last[q] == position})
    return max(most, len(records) + len(read))


def deferred(steps: Iterable[Channel | Reading], qubits: int) -> DeferredCircuit:
    """Replace every measurement and every condition in ``steps`` by unconditional channels.

    The steps must come from a group for which :func:`most_digits` is not None. ``qubits`` is the
    number of qubits in that group. The extra wires get the numbers ``qubits``, ``qubits + 1`` and
    so on.
    """
    channels = []
    wire_of_bit: dict[int, int] = {}
    records: dict[int, int] = {}
    for step in steps:
        if isinstance(step, Channel):
            channels.append(_controlled(step, wire_of_bit))
            continue
        if not step.is_final:
            records.setdefault(step.bit, qubits + len(records))
        channels.append(step.as_channel(records.get(step.bit, -1)))
        wire_of_bit[step.bit] = channels[-1].wires[-1]
    merged = [step for step in fused(channels) if isinstance(step, Channel)]
    return DeferredCircuit(merged, wire_of_bit)


def _controlled(channel: Channel, wire_of_bit: dict[int, int]) -> Channel:
    """Replace a channel's condition by control wires. An unmeasured bit counts as 0."""
    if (condition := channel.condition) is None:
        return channel
    written = [bit for bit in condition.bits if bit in wire_of_bit]
    identity, terms = np.eye(channel.matrices.shape[-1])[None], []
    for values in itertools.product((0, 1), repeat=len(written)):
        bits = dict.fromkeys(condition.bits, 0) | dict(zip(written, values, strict=True))
        projectors = [np.outer(LEVELS[value], LEVELS[value]) / 2 for value in values]
        acting = channel.matrices if condition.holds(bits) else identity
        terms.append(reduce(side_by_side, projectors, acting))
    return Channel((*channel.wires, *(wire_of_bit[bit] for bit in written)), reduce(np.add, terms))


def _on_digits(circuit: DeferredCircuit) -> tuple[list[tuple[list[int], Array]], list[int]]:
    """Assign digits to the wires, and express each channel as square matrices on those digits.

    A digit that no wire is using stays in Aer's state |0⟩. A wire that stores a measured bit ends
    with one digit. For that digit, the vector holds the probabilities of reading 0 and 1, instead
    of the expectation values of I and Z.

    Returns:
        Two lists. The first has a pair for each channel: its digits, and its matrix for each run.
        The second has the digit of each measured bit, in the order of ``wire_of_bit``.
    """
    last = {wire: k for k, channel in enumerate(circuit.channels) for wire in channel.wires}
    read = set(circuit.wire_of_bit.values())
    digits_of: dict[int, list[int]] = {}
    steps = []
    for position, (wires, matrices, _) in enumerate(circuit.channels):
        count = len(wires)
        tensor = matrices.reshape(-1, *[4] * (2 * count))
        for place, wire in enumerate(wires):
            tensor = tensor.take(_PAULIS_KEPT[len(digits_of.get(wire, ()))], 2 * count - place)
        for place, wire in enumerate(wires):
            axis = count - place
            if last[wire] == position:
                rows = LEVELS / 2 if wire in read else DISCARDED[None]
                tensor = np.moveaxis(np.tensordot(rows, tensor, (1, axis)), 0, axis)
            elif np.abs(tensor.take([1, 2], axis)).max() < _ROUNDING:
                tensor = tensor.take(_PAULIS_KEPT[1], axis)
        sizes = [size.bit_length() - 1 for size in tensor.shape[count:0:-1]]
        digits = [digit for wire in wires for digit in digits_of.get(wire, ())]
        taken = {digit for own in digits_of.values() for digit in own}
        free = (digit for digit in itertools.count() if digit not in taken)
        digits += itertools.islice(free, max(sum(sizes) - len(digits), 0))
        remaining = iter(digits)
        for wire, size in zip(wires, sizes, strict=True):
            digits_of[wire] = list(itertools.islice(remaining, size))
        block = tensor.reshape(len(tensor), 2 ** sum(sizes), -1)
        square = np.zeros((len(block), 2 ** len(digits), 2 ** len(digits)), complex)
        square[:, : block.shape[1], : block.shape[2]] = block
        if digits:
            steps.append((digits, square))
    return steps, [digits_of[wire][0] for wire in circuit.wire_of_bit.values()]


def outcome_chances(circuit: DeferredCircuit, runs: int) -> Array:
    """Return the probability of each outcome, averaged over the runs.

    The first bit in ``circuit.wire_of_bit`` is the lowest bit of an outcome's index.
    """
    steps, read = _on_digits(circuit)
    positions = np.zeros(1, int)
    for digit in read:
        positions = np.concatenate([positions, positions + 2**digit])
    if len(steps) == 1:  # The whole circuit is a single matrix, so Aer is not needed.
        return np.asarray(steps[0][1].mean(axis=0)[positions, 0].real)
    from qiskit_aer.library import SaveStatevector

    width = 1 + max(max(digits) for digits, _ in steps)
    require_memory(2 * 2**width, "Simulating this circuit")

    def circuit_of(run: int) -> QuantumCircuit:
        own = QuantumCircuit(width)
        for digits, matrices in steps:
            # The matrix is not unitary. Aer still applies it unchanged, and does not normalise.
            operation = Instruction("unitary", len(digits), 0, [matrices[run % len(matrices)]])
            own._append(CircuitInstruction(operation, [own.qubits[digit] for digit in digits]))
        own.append(SaveStatevector(width), own.qubits)
        return own

    total, batch = np.zeros(len(positions)), max(_MOST_SAVED_ENTRIES >> width, 1)
    for first in range(0, runs, batch):
        circuits = [circuit_of(run) for run in range(first, min(first + batch, runs))]
        result = run_on_aer(circuits, shots=1)
        for number in range(len(circuits)):
            total += np.asarray(result.data(number)["statevector"])[positions].real
    return total / runs


def sample_density_matrix(
    circuit: DeferredCircuit, runs: int, shots: int, generator: np.random.Generator
) -> dict[int, Array]:
    """Draw the shots, and map each measured bit's number to its value in every shot."""
    chances = outcome_chances(circuit, runs).clip(0)
    outcomes = generator.choice(len(chances), shots, p=chances / chances.sum())
    return {bit: outcomes >> place & 1 for place, bit in enumerate(circuit.wire_of_bit)}
