"""Shots of a wide Clifford circuit from Stim, with each error replaced by its Pauli twirl.

A qubit's errors are gathered exactly from one two-qubit gate, measurement or reset to the next, so
decoupling pulses cancel what they would on the device. The gathered error is averaged over the
unknown signs, and only then turned into chances of X, Y and Z. That loses two things: coherent
errors no longer add up across two-qubit gates, and relaxation no longer favours |0⟩. A qubit that
waits after its start or a reset is known to be in |0⟩, and does not relax. Readouts keep their
directed errors.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
import stim
from qiskit.circuit import Gate

from ...core._linalg import Array
from ...core._transfer import SIGNS, transfer_matrix
from ...devices._calibration import Qubits
from ...devices.gates._matrices import matrix_of
from ._conditions import Condition
from ._event_noise import EventNoise, ideal_matrix, phase_matrix
from ._events import Event
from ._groups import QubitGroup
from ._zz_slices import DIAGONAL_GATES


class _Piece(NamedTuple):
    """Lines of a Stim circuit under one condition. A measurement is a piece of its own."""

    text: str
    condition: Condition | None = None
    readout: Event | None = None


def is_clifford(events: Iterable[Event]) -> bool:
    """Whether every gate among events with no free parameters is a Clifford gate."""
    gates = (event.operation for event in events if event.kind == "gate")
    return all(_clifford_of(gate) is not None for gate in gates)


def _clifford_of(gate: Gate) -> tuple[tuple[str, Qubits], ...] | None:
    unitary = gate.to_matrix() if hasattr(gate, "__array__") else matrix_of(gate)
    return None if unitary is None else _stim_gates(unitary.astype(complex).tobytes(), len(unitary))


@lru_cache(maxsize=256)
def _stim_gates(entries: bytes, size: int) -> tuple[tuple[str, Qubits], ...] | None:
    unitary = np.frombuffer(entries, complex).reshape(size, size)
    # Stim would round a gate that is only near to a Clifford gate.
    transfer = transfer_matrix(unitary)
    if not np.allclose(transfer, transfer.round(), rtol=0, atol=1e-7):
        return None
    circuit = stim.Tableau.from_unitary_matrix(unitary, endian="little").to_circuit()
    return tuple((line.name, tuple(t.value for t in line.targets_copy())) for line in circuit)


def sample_stabilizer(
    group: QubitGroup, noise: EventNoise, shots: int, generator: np.random.Generator
) -> dict[int, Array]:
    """The value of each bit in each shot."""
    pieces = list(_pieces(group, noise))
    if any(piece.condition for piece in pieces):
        return _shot_by_shot(pieces, group, noise, shots, generator)
    circuit = stim.Circuit("\n".join(piece.text for piece in pieces))
    truths = circuit.compile_sampler(seed=int(generator.integers(2**62))).sample(shots).T
    readouts = [piece.readout for piece in pieces if piece.readout is not None]
    return {
        event.bit: generator.random(shots) < noise.readout(event).confusion[truth.astype(int), 1]
        for event, truth in zip(readouts, truths, strict=True)
    }


def _shot_by_shot(
    pieces: list[_Piece],
    group: QubitGroup,
    noise: EventNoise,
    shots: int,
    generator: np.random.Generator,
) -> dict[int, Array]:
    """Stim's bulk sampler can follow neither a misread bit nor a gate that is not a Pauli."""
    program: list[tuple[Condition | None, Event | None, stim.Circuit]] = []
    for text, condition, readout in pieces:
        if readout is None and program and program[-1][0] is condition and not program[-1][1]:
            program[-1][2].append_from_stim_program_text(text)
        else:
            program.append((condition, readout, stim.Circuit(text)))
    wire_of = {qubit: wire for wire, qubit in enumerate(group.qubits)}
    rows = []
    for seed in generator.integers(2**62, size=shots).tolist():
        simulator, bits = stim.TableauSimulator(seed=seed), dict.fromkeys(group.bits, False)
        for condition, readout, circuit in program:
            if condition is not None and not condition.holds(bits):
                continue
            if readout is None:
                simulator.do_circuit(circuit)
            else:
                truth = simulator.measure(wire_of[readout.qubits[0]])
                bits[readout.bit] = truth != (generator.random() < noise.readout(readout)[truth])
        rows.append(list(bits.values()))
    return dict(zip(group.bits, np.array(rows).T, strict=True))


def _pieces(group: QubitGroup, noise: EventNoise) -> Iterator[_Piece]:
    wire_of = {qubit: wire for wire, qubit in enumerate(group.qubits)}
    # By wire, the error that is still to follow its perfect gates, in each run.
    gathered: dict[int, Array] = {}
    in_ground = set(wire_of.values())
    for qubit, wire in wire_of.items():
        yield _Piece(f"X_ERROR({noise.start_error(qubit)}) {wire}")
    for event in group.events:
        wires, condition = tuple(wire_of[qubit] for qubit in event.qubits), event.condition
        for qubit, wire, wait in zip(event.qubits, wires, event.waits, strict=True):
            if wait[0] and wire not in in_ground:
                gathered[wire] = noise.wait(qubit, *wait) @ gathered.get(wire, np.eye(4))
        if event.kind == "zz":
            yield _Piece(_twirled(phase_matrix(event.operation)[None], wires))
            continue
        is_gathered = event.kind == "gate" and len(wires) == 1 and condition is None
        for wire in () if is_gathered else wires:
            if wire in gathered:
                yield _Piece(_twirled(gathered.pop(wire), (wire,)))
        if event.kind == "measure":
            yield _Piece(f"M {wires[0]}", condition, event)
        elif event.kind == "reset":
            failure = sum(noise.reset_failures(event)) / 2
            yield _Piece(f"R {wires[0]}\nX_ERROR({failure}) {wires[0]}", condition)
            in_ground.update(wires if condition is None else ())
        else:
            for name, places in _clifford_of(event.operation) or ():
                yield _Piece(f"{name} {' '.join(str(wires[k]) for k in places)}", condition)
            noisy, undone = noise.gate(event), ideal_matrix(event.operation).T
            if is_gathered:
                gathered[wires[0]] = noisy @ gathered.get(wires[0], np.eye(4)) @ undone
            else:
                yield _Piece(_twirled(noisy @ undone, wires), condition)
            if event.operation.name not in DIAGONAL_GATES:
                in_ground.difference_update(wires)


def _twirled(errors: Array, wires: Qubits) -> str:
    """Stim's line for the Pauli twirl of an error's mean over the runs."""
    signs = reduce(np.kron, [SIGNS] * len(wires))
    chances = (signs @ errors.mean(axis=0).diagonal() / len(signs)).clip(0)[1:]
    # Stim takes the highest digit of a Pauli's number for its first target.
    targets = " ".join(map(str, reversed(wires)))
    return f"PAULI_CHANNEL_{len(wires)}({','.join(map(str, chances.tolist()))}) {targets}"
