"""What a circuit has to do, and how far a circuit is from doing it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from ..codes._circuits import evolve
from ..core._linalg import Array, dagger, polar
from ..design._design import Design, stacked_recovery


@dataclass(frozen=True)
class SynthesisGoal:
    """An isometry from the lowest wires, up to a unitary on the discarded (highest) outputs.

    Attributes:
        matrix: The isometry, with a row for each state of all the wires.
        kept: The dimension of the outputs that matter. For an encoder that is all of them, and
            the freedom left is a global phase.
    """

    matrix: Array
    kept: int

    @classmethod
    def encoder(cls, design: Design) -> SynthesisGoal:
        """The goal of the encoder: the isometry C, up to a global phase."""
        return cls(design.encoding.data, design.encoding.dim[1])

    @classmethod
    def recovery(cls, design: Design) -> SynthesisGoal:
        """The goal of the recovery: R, the stacked R_r. Only the data and any flag must match."""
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
        """Matrices of the goal's shape, with one row for each state of the discarded wires."""
        return matrices.reshape(*matrices.shape[:-2], len(self.matrix) // self.kept, -1)

    def residual(self, matrix: Array) -> Array:
        """The nearest isometry that meets the goal, less ``matrix``."""
        wanted, actual = self.by_discarded(self.matrix), self.by_discarded(matrix)
        return (polar(actual @ dagger(wanted)) @ wanted - actual).reshape(matrix.shape)

    def in_phase(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit that meets the goal, with its global phase set, which a control would show."""
        if self.kept < len(self.matrix):
            return circuit
        output = evolve(circuit, np.eye(*self.matrix.shape, dtype=complex))
        result = circuit.copy()
        result.global_phase += float(np.angle(np.vdot(output, self.matrix)))
        return result

    def distance(self, circuit: QuantumCircuit) -> float:
        """The root-mean-square error of an output state. Its square is the infidelity."""
        output = evolve(circuit, np.eye(*self.matrix.shape, dtype=complex))
        return float(np.linalg.norm(self.residual(output)) / np.sqrt(self.matrix.shape[1]))
