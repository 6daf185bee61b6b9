"""Circuits for a design that leaves its data bare."""

import numpy as np
from qiskit import QuantumCircuit

from ..codes._circuits import evolve
from ..core._linalg import dagger, polar
from ..solvers._bare import bare_wires, moves_home
from ._goal import SynthesisGoal


def bare_encoder(goal: SynthesisGoal) -> QuantumCircuit | None:
    """Two CX for each qubit that must move, or None if the encoding does more than move them."""
    if (chosen := bare_wires(goal.matrix)) is None:
        return None
    circuit = QuantumCircuit(goal.width)
    for pair in reversed(moves_home(chosen, swaps=False)):
        circuit.cx(*pair)
    return circuit


def bare_recovery(
    goal: SynthesisGoal, encoder: QuantumCircuit, *, swaps: bool
) -> QuantumCircuit | None:
    """The moves back and the nearest turn of the data, which may or may not meet the goal."""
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
