"""Sample a wide Clifford circuit with Stim, replacing each error by its Pauli twirl.

Dynamical decoupling cannot cancel an error that has already been twirled, so the twirl is
postponed. The errors of a qubit's waits and one-qubit gates accumulate exactly, until the qubit's
next two-qubit gate, measurement, reset or conditional gate. The accumulated error is then averaged
over the *runs*, and twirled. A run is one choice for the unknown signs of the detunings and pulse
errors.

The twirl loses two effects: coherent errors no longer add up across two-qubit gates, and relaxation
no longer favours |0⟩. A twirled relaxation would even excite a qubit in |0⟩. So a wait adds no
error while the qubit is known to be in |0⟩, at the start or after a reset. Readout errors are not
twirled, so 0 and 1 keep their separate probabilities of being misread.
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
    """Some lines of a Stim circuit, with the classical condition under which they run.

    A measurement is always a separate piece, and ``readout`` then holds its event.
    """

    text: str
    condition: Condition | None = None
    readout: Event | None = None


def is_clifford(events: Iterable[Event]) -> bool:
    """Return whether all gates in ``events`` are Clifford gates. Parameters must be bound."""
    gates = (event.operation for event in events if event.kind == "gate")
    return all(_clifford_of(gate) is not None for gate in gates)


def _clifford_of(gate: Gate) -> tuple[tuple[str, Qubits], ...] | None:
    """Return a gate as a sequence of Stim's (name, targets), or None if it is not Clifford."""
    unitary = gate.to_matrix() if hasattr(gate, "__array__") else matrix_of(gate)
    return None if unitary is None else _stim_gates(unitary.astype(complex).tobytes(), len(unitary))


@lru_cache(maxsize=256)
def _stim_gates(entries: bytes, size: int) -> tuple[tuple[str, Qubits], ...] | None:
    unitary = np.frombuffer(entries, complex).reshape(size, size)
    # Stim would round a nearly Clifford gate, so test first that the gate is exactly Clifford.
    transfer = transfer_matrix(unitary)
    if not np.allclose(transfer, transfer.round(), rtol=0, atol=1e-7):
        return None
    circuit = stim.Tableau.from_unitary_matrix(unitary, endian="little").to_circuit()
    return tuple((line.name, tuple(t.value for t in line.targets_copy())) for line in circuit)


def sample_stabilizer(
    group: QubitGroup, noise: EventNoise, shots: int, generator: np.random.Generator
) -> dict[int, Array]:
    """Draw the shots, and map each classical bit's number to its value in every shot."""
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
    """Sample a circuit with classical conditions, one shot at a time.

    Stim's faster sampler for many shots cannot be used. It supports only conditional Pauli gates,
    and its conditions would not see the readout errors, which this module adds outside Stim.
    """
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
    # Maps a qubit's index in Stim to its accumulated error, as a transfer matrix for each run. The
    # error acts after the perfect gates that have been written so far.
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
    """Average an error's transfer matrices over the runs, and return the twirl as a Stim line."""
    signs = reduce(np.kron, [SIGNS] * len(wires))
    chances = (signs @ errors.mean(axis=0).diagonal() / len(signs)).clip(0)[1:]
    # Stim lists the most significant qubit first, whereas ``wires`` lists it last.
    targets = " ".join(map(str, reversed(wires)))
    return f"PAULI_CHANNEL_{len(wires)}({','.join(map(str, chances.tolist()))}) {targets}"
