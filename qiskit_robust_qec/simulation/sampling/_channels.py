"""Convert a group's events into noisy channels and measurements, and merge the channels.

An event (``Event``) is a gate, a measurement, a reset or a ZZ phase. A group (``QubitGroup``) holds
the events of qubits that must be simulated together. A *wire* is a qubit's index within its group.
The signs of the qubits' detunings and pulse errors are unknown, and a *run* is one choice of those
signs. A channel has one Pauli transfer matrix for each run.

Merging saves time, because Aer makes one pass over the whole state for each channel. A one-qubit
channel is merged into the previous or next multi-qubit channel on its wire. Consecutive channels on
the same wires are also merged.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ...core._linalg import Array
from ...core._transfer import DISCARDED, PAULIS, bit_states
from ...devices._calibration import Qubits
from ...devices._readout import ReadoutConfusion
from ._conditions import Condition
from ._event_noise import EventNoise, phase_matrix, side_by_side
from ._groups import QubitGroup

#: The states |0⟩ and |1⟩, as rows of expectation values of I, X, Y and Z.
LEVELS = bit_states([0, 1])
_IDENTITY = np.eye(4)[None]


class Channel(NamedTuple):
    """A noisy operation on some wires.

    Attributes:
        wires: The wires that the channel acts on, the least significant first.
        matrices: A stack with one Pauli transfer matrix for each run. If the matrix is the same in
            all runs, the stack has length one.
        condition: The classical condition under which the channel acts. None means always.
    """

    wires: Qubits
    matrices: Array
    condition: Condition | None = None


class Reading(NamedTuple):
    """A noisy measurement of one wire into the classical bit with the number ``bit``.

    ``is_final`` means that the qubit's state after the measurement is not needed.
    """

    wires: Qubits
    bit: int
    errors: ReadoutConfusion
    is_final: bool
    condition: Condition | None = None

    def as_channel(self, record: int) -> Channel:
        """Return the measurement as a channel, whose last wire holds the result.

        A final measurement overwrites the measured wire with the result. Any other measurement
        stores the result on the extra wire ``record``.
        """
        if self.is_final:
            effects = np.array([self.errors.effect(reading) for reading in (0, 1)])
            return Channel(self.wires, (LEVELS.T @ effects)[None], self.condition)
        zero, one = (
            side_by_side(self.errors.collapse(reading), np.outer(level, DISCARDED))
            for reading, level in enumerate(LEVELS)
        )
        return Channel((*self.wires, record), (zero + one)[None], self.condition)


def noisy_steps(group: QubitGroup, noise: EventNoise) -> Iterator[Channel | Reading]:
    """Yield the group's initial states, waits and events in order, each with its noise."""
    wire_of = {qubit: wire for wire, qubit in enumerate(group.qubits)}
    for qubit, wire in wire_of.items():
        yield Channel((wire,), noise.start(qubit))
    for event in group.events:
        wires = tuple(wire_of[qubit] for qubit in event.qubits)
        for qubit, wire, wait in zip(event.qubits, wires, event.waits, strict=True):
            if wait[0]:
                yield Channel((wire,), noise.wait(qubit, *wait))
        if event.kind == "measure":
            yield Reading(wires, event.bit, noise.readout(event), event.is_final, event.condition)
        elif event.kind == "zz":
            yield Channel(wires, phase_matrix(event.operation)[None])
        else:
            matrices = noise.gate(event) if event.kind == "gate" else noise.reset(event)
            yield Channel(wires, matrices, event.condition)


def fused(steps: Iterable[Channel | Reading]) -> list[Channel | Reading]:
    """Merge the steps into fewer channels, without making any multi-qubit channel wider.

    Measurements and conditional channels are never merged.
    """
    result: list[Channel | Reading] = []
    # Maps a wire to the product of its one-qubit channels that are not yet in ``result``.
    pending: dict[int, Array] = {}
    # Maps a wire to the position in ``result`` of the wire's last step. A wire is listed only while
    # that step is a channel into which later channels can be merged.
    open_step: dict[int, int] = {}

    def multiply_into(position: int, step: Channel) -> None:
        earlier = result[position]
        assert isinstance(earlier, Channel)
        matrices = _widened(step, earlier.wires) @ earlier.matrices
        result[position] = earlier._replace(matrices=matrices)

    def flush(wire: int) -> None:
        position = open_step.pop(wire, None)
        if wire in pending and position is not None:
            multiply_into(position, Channel((wire,), pending.pop(wire)))
        elif wire in pending:
            result.append(Channel((wire,), pending.pop(wire)))

    for step in steps:
        if isinstance(step, Reading) or step.condition is not None:
            for wire in step.wires:
                flush(wire)
            result.append(step)
        elif len(step.wires) == 1:
            (wire,) = step.wires
            pending[wire] = step.matrices @ pending[wire] if wire in pending else step.matrices
            # A channel that removes the X and Y components makes its wire classical. The
            # density-matrix method needs less memory for a classical wire, so apply the channel as
            # early as possible, by merging it into the previous step.
            if wire in open_step and not step.matrices[:, 1:3].any():
                multiply_into(open_step[wire], Channel((wire,), pending.pop(wire)))
        else:
            before = reduce(side_by_side, [pending.pop(wire, _IDENTITY) for wire in step.wires])
            step = step._replace(matrices=step.matrices @ before)
            positions = {open_step.get(wire) for wire in step.wires}
            if len(positions) == 1 and (position := positions.pop()) is not None:
                multiply_into(position, step)
            else:
                open_step.update(dict.fromkeys(step.wires, len(result)))
                result.append(step)
    for wire in list(pending):
        flush(wire)
    return result


def _widened(channel: Channel, wires: Qubits) -> Array:
    """Return the channel's matrices on ``wires``, which may add wires or change their order."""
    if channel.wires == wires:
        return channel.matrices
    others = [wire for wire in wires if wire not in channel.wires]
    matrices = side_by_side(channel.matrices, np.eye(4 ** len(others)))
    highest_first, count = [*channel.wires, *others][::-1], len(wires)
    rows = [1 + highest_first.index(wire) for wire in reversed(wires)]
    tensor = matrices.reshape(-1, *[4] * (2 * count))
    return tensor.transpose(0, *rows, *(count + row for row in rows)).reshape(matrices.shape)


def superoperators(channel: Channel) -> Array:
    """Return the channel's matrix for each run, in the convention of Qiskit's ``SuperOp``."""
    basis = _stacked_paulis(len(channel.wires))
    return np.asarray(basis @ channel.matrices @ basis.conj().T)


@cache
def _stacked_paulis(width: int) -> Array:
    """Return the unitary whose columns are the normalised, column-stacked Pauli matrices."""
    paulis = reduce(np.kron, [PAULIS] * width)
    return np.asarray(paulis.transpose(2, 1, 0).reshape(4**width, -1) / np.sqrt(2**width))
