"""Circuits for a design that uses no code, and only stores the data on bare qubits.

The data enters and leaves on the circuit's lowest qubits, but the least noisy qubits may be
elsewhere. So the encoder moves the data to the least noisy qubits, and the recovery moves the data
back. A :class:`SynthesisGoal` holds the isometry that each circuit must implement.
"""

import numpy as np
from qiskit import QuantumCircuit

from ..codes._circuits import evolve
from ..core._linalg import dagger, polar
from ..solvers._bare import bare_wires, moves_home
from ._goal import SynthesisGoal


def bare_encoder(goal: SynthesisGoal) -> QuantumCircuit | None:
    """Return an encoder that only moves the data, or None if the encoding does more than that.

    Moving a qubit takes two CX gates, because the destination starts in ``|0⟩``.
    """
    if (chosen := bare_wires(goal.matrix)) is None:
        return None
    circuit = QuantumCircuit(goal.width)
    for pair in reversed(moves_home(chosen, swaps=False)):
        circuit.cx(*pair)
    return circuit


def bare_recovery(
    goal: SynthesisGoal, encoder: QuantumCircuit, *, swaps: bool
) -> QuantumCircuit | None:
    """Return a candidate recovery that moves the data back and then applies a unitary to the data.

    A move takes two CX gates, or is a full swap of three CX gates if ``swaps`` is true. The unitary
    is chosen to match the goal as closely as possible. The circuit may still be wrong, so the
    caller must test it against the goal.

    The result is None in three cases: ``encoder`` does more than move the data, the recovery has
    ancillas, or the recovery discards no qubit.
    """
    if goal.inputs != goal.width or goal.kept == len(goal.matrix):
        return None
    words = evolve(encoder, np.eye(len(goal.matrix), goal.kept, dtype=complex))
    if (chosen := bare_wires(words.round(9))) is None:
        return None
    circuit = QuantumCircuit(goal.width)
    for pair in moves_home(chosen, swaps=swaps):
        circuit.cx(*pair)
    left = goal.matrix @ dagger(evolve(circuit, np.eye(len(goal.matrix), dtype=complex)))
    blocks = left[:, : goal.kept].reshape(-1, goal.kept, goal.kept)
    circuit.unitary(polar(max(blocks, key=np.linalg.norm)), range(len(chosen)))
    return circuit
