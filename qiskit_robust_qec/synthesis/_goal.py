"""The isometry that a synthesised circuit must implement, and a circuit's distance from it.

A *wire* is a qubit of the circuit, and wire 0 is the least significant bit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from ..codes._circuits import evolve
from ..core._linalg import Array, dagger, polar
from ..design._design import Design, stacked_recovery


@dataclass(frozen=True)
class SynthesisGoal:
    """An isometry that a circuit must implement, up to a unitary on the discarded wires.

    The input enters on the lowest wires, and the other wires start in ``|0⟩``. At the end, the
    lowest wires hold the output, and any higher wires are discarded.

    Attributes:
        matrix: The isometry. It has a row for each basis state of all the wires, and a column for
            each basis state of the input.
        kept: The dimension of the output, which is 2**k if k wires are kept. An encoder keeps all
            its wires, so its circuit may differ from ``matrix`` only by a global phase.
    """

    matrix: Array
    kept: int

    @classmethod
    def encoder(cls, design: Design) -> SynthesisGoal:
        """Return the goal of a design's encoder, which is the matrix of the encoding."""
        return cls(design.encoding.data, design.encoding.dim[1])

    @classmethod
    def recovery(cls, design: Design) -> SynthesisGoal:
        """Return the goal of a design's recovery, which is its Kraus operators stacked vertically.

        The output is the data. If the recovery may reject shots, the output also includes the qubit
        that marks a rejected shot.
        """
        return cls(*stacked_recovery(design))

    @property
    def width(self) -> int:
        """The number of wires."""
        return len(self.matrix).bit_length() - 1

    @property
    def inputs(self) -> int:
        """The number of wires that do not start in ``|0⟩``."""
        return self.matrix.shape[1].bit_length() - 1

    def by_discarded(self, matrices: Array) -> Array:
        """Reshape each matrix so that it has one row for each basis state of the discarded wires.

        Each matrix must have the shape of ``self.matrix``. After the reshaping, a unitary on the
        discarded wires acts by multiplication from the left.
        """
        return matrices.reshape(*matrices.shape[:-2], len(self.matrix) // self.kept, -1)

    def residual(self, matrix: Array) -> Array:
        """Return the difference U·G - ``matrix``, where G is the goal's isometry.

        U is the unitary on the discarded wires that makes the difference smallest.
        """
        wanted, actual = self.by_discarded(self.matrix), self.by_discarded(matrix)
        return (polar(actual @ dagger(wanted)) @ wanted - actual).reshape(matrix.shape)

    def in_phase(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a copy of the circuit, with its global phase adjusted to match the goal.

        The circuit must already implement the goal up to that phase. The phase matters if the user
        makes a controlled gate from the circuit. If the goal discards wires, the circuit is
        returned unchanged.
        """
        if self.kept < len(self.matrix):
            return circuit
        output = evolve(circuit, np.eye(*self.matrix.shape, dtype=complex))
        result = circuit.copy()
        result.global_phase += float(np.angle(np.vdot(output, self.matrix)))
        return result

    def distance(self, circuit: QuantumCircuit) -> float:
        """Return the root-mean-square error of the circuit's output states, over the basis inputs.

        When the distance is small, its square is approximately the infidelity.
        """
        output = evolve(circuit, np.eye(*self.matrix.shape, dtype=complex))
        return float(np.linalg.norm(self.residual(output)) / np.sqrt(self.matrix.shape[1]))
