"""Compute the exact distribution of outcomes of a noiseless circuit, which may be dynamic.

Each mid-circuit measurement or reset splits the state vector into a branch for each result. Such a
branch is called a *history*. Final measurements need no branches, because their probabilities can
be read from each history's last state.

The circuit is processed as a list of ``Event`` objects. An event is one gate, measurement or reset,
and may have a classical condition.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from ..core._errors import TooLargeError
from ..devices._chip import Chip
from ..simulation.sampling._events import Event, events_of, require_simulable

# The most amplitudes that all histories together may hold.
_MOST_AMPLITUDES = 2**22
# A history or an outcome is dropped if its probability is no more than this.
_NEGLIGIBLE = 1e-12


class _History(NamedTuple):
    """One sequence of results of the mid-circuit measurements and resets.

    Attributes:
        ones: The indices of the classical bits that are currently 1.
        state: The state, which is not normalised. Its squared norm is the history's probability.
    """

    ones: frozenset[int]
    state: Statevector


def ideal_distribution(circuit: QuantumCircuit, chip: Chip) -> dict[int, float]:
    """The probability of each outcome of a circuit that is already on the device's qubits.

    An outcome is an integer whose lowest bit is the first bit of the first register.
    """
    require_simulable(circuit, chip)
    events = events_of(circuit, chip, latency=0.0)
    wire_of = {q: k for k, q in enumerate(sorted({q for event in events for q in event.qubits}))}
    _require_room(len(wire_of), 1)
    earlier, final = _without_final_measurements(events)
    histories = [_History(frozenset(), Statevector.from_int(0, (2,) * len(wire_of)))]
    for event in earlier:
        wires = [wire_of[qubit] for qubit in event.qubits]
        histories = [after for one in histories for after in _after(event, wires, one)]
        _require_room(len(wire_of), len(histories))
    returned = [circuit.find_bit(bit).index for register in circuit.cregs for bit in register]
    chances: dict[int, float] = defaultdict(float)
    for ones, state in histories:
        by_reading = (
            state.probabilities([wire_of[e.qubits[0]] for e in final])
            if final
            else np.array([np.vdot(state.data, state.data).real])
        )
        for reading in np.flatnonzero(by_reading > _NEGLIGIBLE).tolist():
            values = {event.bit: reading >> k & 1 for k, event in enumerate(final)}
            outcome = sum(values.get(bit, bit in ones) << k for k, bit in enumerate(returned))
            chances[outcome] += float(by_reading[reading])
    return dict(chances)


def _require_room(qubits: int, histories: int) -> None:
    if histories * 2**qubits > _MOST_AMPLITUDES:
        branching = " and its measurements in mid-circuit" * (histories > 1)
        raise TooLargeError(
            f"With {qubits} qubits{branching}, the circuit is too large to compute its ideal "
            "result. Give that as ideal=."
        )


def _without_final_measurements(events: Sequence[Event]) -> tuple[list[Event], list[Event]]:
    """Split the events into the earlier events, in order, and the final measurements.

    A measurement is final if it has no condition, and no later event uses its qubit or its bit.
    """
    earlier, final, qubits, bits = list[Event](), list[Event](), set[int](), set[int]()
    for event in reversed(events):
        is_free = qubits.isdisjoint(event.qubits) and event.bit not in bits and not event.condition
        (final if event.kind == "measure" and is_free else earlier).append(event)
        qubits.update(event.qubits)
        bits.update(event.bits)
    return earlier[::-1], final


def _after(event: Event, wires: list[int], history: _History) -> Iterator[_History]:
    """Apply one event to a history, and yield each history that results."""
    ones, state = history
    if event.condition and not event.condition.holds({bit: bit in ones for bit in event.bits}):
        yield history
    elif event.kind == "gate":
        yield _History(ones, state.evolve(event.operation, wires))
    else:
        for value in (0, 1):
            # A measurement applies |value⟩⟨value|, and a reset applies |0⟩⟨value|.
            projection = np.zeros((2, 2))
            projection[value * (event.kind == "measure"), value] = 1
            part = state.evolve(projection, wires)
            if np.vdot(part.data, part.data).real > _NEGLIGIBLE:
                written = {event.bit} if event.kind == "measure" else set()
                yield _History(ones | written if value else ones - written, part)
