"""A device's two-qubit gates, and other gates in terms of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.synthesis import TwoQubitBasisDecomposer, TwoQubitWeylDecomposition

from ...core._linalg import Array, dagger, product_factors
from ._matrices import bound, free_parameters, matrix_of

# The angles at which gates such as rzz and cp entangle fully.
_FULL_ANGLES = (np.pi / 2, np.pi)
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TwoQubitGate:
    """A native gate that entangles fully.

    Attributes:
        gate: The gate, with any angle set.
        matrix: Its unitary.
        like_cx: Whether one-qubit gates alone turn it into a CX. If not, as for iSWAP, a CX takes
            two of it.
    """

    gate: Gate
    matrix: Array
    like_cx: bool

    @property
    def name(self) -> str:
        """The gate's name in the ``Target``."""
        return str(self.gate.name)

    @property
    def diagonal(self) -> bool:
        """Whether Z rotations pass through it."""
        return bool(np.abs(self.matrix - np.diag(self.matrix.diagonal())).max() < _ROUNDING)

    def dressing(self, wanted: Array) -> tuple[list[Array], list[Array]]:
        """The unitaries on its two qubits, before and after, that make it a gate like ``wanted``.

        Both gates must be like a CX.
        """
        goal, own = TwoQubitWeylDecomposition(wanted), TwoQubitWeylDecomposition(self.matrix)
        before = [dagger(own.K2r) @ goal.K2r, dagger(own.K2l) @ goal.K2l]
        return before, [goal.K1r @ dagger(own.K1r), goal.K1l @ dagger(own.K1l)]

    @cached_property
    def cancelling(self) -> list[Array]:
        """The unitaries on its two qubits that, between two of it, make the pair do nothing."""
        return product_factors(dagger(self.matrix @ self.matrix))

    @cached_property
    def _decomposer(self) -> TwoQubitBasisDecomposer:
        return TwoQubitBasisDecomposer(UnitaryGate(self.matrix), euler_basis="U")

    def decomposition(self, unitary: Array) -> QuantumCircuit:
        """A two-qubit unitary as ``u`` gates and as few of this gate as it takes."""
        found = self._decomposer(unitary, approximate=False)
        circuit = QuantumCircuit(2)
        for item in found.data:
            wires = [found.find_bit(qubit).index for qubit in item.qubits]
            circuit.append(self.gate if len(wires) == 2 else item.operation, wires)
        return circuit


def entanglers_among(gates: Iterable[Gate]) -> list[list[TwoQubitGate]]:
    """The gates to build circuits from, by kind, the preferred kind first.

    Those like a CX come before the others, and fixed gates before those with an angle: IBM offers
    ``rzz`` beside ``cz`` only on request, and not together with all of its other features.
    """
    kinds: dict[tuple[bool, int], list[TwoQubitGate]] = {}
    for gate in gates:
        if gate.num_qubits == 2 and (entangler := _as_entangler(gate)):
            kinds.setdefault((not entangler.like_cx, free_parameters(gate)), []).append(entangler)
    return [kinds[kind] for kind in sorted(kinds)]


def _as_entangler(gate: Gate) -> TwoQubitGate | None:
    count = free_parameters(gate)
    options = [[angle, *[0.0] * (count - 1)] for angle in _FULL_ANGLES] if count else [[]]
    for angles in options:
        fixed = bound(gate, angles)
        if (matrix := matrix_of(fixed)) is None:
            return None
        weyl = TwoQubitWeylDecomposition(matrix)
        if abs(weyl.a - np.pi / 4) < _ROUNDING and abs(weyl.c) < _ROUNDING:
            return TwoQubitGate(fixed, matrix, abs(weyl.b) < _ROUNDING)
    return None
