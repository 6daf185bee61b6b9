"""Find a device's fully entangling gates, and build other two-qubit unitaries from them.

A gate is *fully entangling* here if its Weyl coordinates are (π/4, b, 0) for some b. Examples are
CX, CZ and iSWAP. If b = 0, the gate equals a CX up to one-qubit gates, and is called *like a CX*.
"""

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

# The angles in radians at which parametrised gates are fully entangling: π/2 for rzz, π for cp.
_FULL_ANGLES = (np.pi / 2, np.pi)
# The tolerance for comparing Weyl coordinates and matrix elements.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TwoQubitGate:
    """A fully entangling native gate.

    Attributes:
        gate: The gate, with all its parameters bound.
        matrix: The gate's unitary.
        like_cx: Whether the gate equals a CX up to one-qubit gates. If not, as for iSWAP, the gate
            must be applied twice to make a CX.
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
        """Whether the gate's matrix is diagonal, so that the gate commutes with Z rotations."""
        return bool(np.abs(self.matrix - np.diag(self.matrix.diagonal())).max() < _ROUNDING)

    def dressing(self, wanted: Array) -> tuple[list[Array], list[Array]]:
        """Return the one-qubit unitaries that convert this gate into the unitary ``wanted``.

        Both this gate and ``wanted`` must be like a CX. The result is (unitaries before the gate,
        unitaries after the gate). Each of the two lists is ordered as (qubit 0, qubit 1).
        """
        goal, own = TwoQubitWeylDecomposition(wanted), TwoQubitWeylDecomposition(self.matrix)
        before = [dagger(own.K2r) @ goal.K2r, dagger(own.K2l) @ goal.K2l]
        return before, [goal.K1r @ dagger(own.K1r), goal.K1l @ dagger(own.K1l)]

    @cached_property
    def cancelling(self) -> list[Array]:
        """The one-qubit unitaries to put between two copies of this gate, to make them cancel.

        The cancellation is exact only if the gate's square is a product of one-qubit unitaries, as
        for CX, CZ, ECR and iSWAP. The list is ordered as (qubit 0, qubit 1).
        """
        return product_factors(dagger(self.matrix @ self.matrix))

    @cached_property
    def _decomposer(self) -> TwoQubitBasisDecomposer:
        return TwoQubitBasisDecomposer(UnitaryGate(self.matrix), euler_basis="U")

    def decomposition(self, unitary: Array) -> QuantumCircuit:
        """Decompose a two-qubit unitary into ``u`` gates and the fewest copies of this gate."""
        found = self._decomposer(unitary, approximate=False)
        circuit = QuantumCircuit(2)
        for item in found.data:
            wires = [found.find_bit(qubit).index for qubit in item.qubits]
            circuit.append(self.gate if len(wires) == 2 else item.operation, wires)
        return circuit


def entanglers_among(gates: Iterable[Gate]) -> list[list[TwoQubitGate]]:
    """Group the fully entangling ``gates`` by kind, and return the groups in order of preference.

    Gates of one *kind* have the same ``like_cx`` and the same number of free parameters. Kinds that
    are like a CX come first, and ties go to the kind with fewer parameters. The parametrised
    ``rzz`` is a poor choice: IBM offers it only on request, and some IBM features exclude it.
    """
    kinds: dict[tuple[bool, int], list[TwoQubitGate]] = {}
    for gate in gates:
        if gate.num_qubits == 2 and (entangler := _as_entangler(gate)):
            kinds.setdefault((not entangler.like_cx, free_parameters(gate)), []).append(entangler)
    return [kinds[kind] for kind in sorted(kinds)]


def _as_entangler(gate: Gate) -> TwoQubitGate | None:
    """Return the gate as a :class:`TwoQubitGate`, or None if it is not fully entangling.

    The first free parameter, if any, is tried at each of ``_FULL_ANGLES``. Any others are set to 0.
    """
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
