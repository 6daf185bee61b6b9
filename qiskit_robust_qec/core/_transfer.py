"""Pauli transfer matrices of noisy operations, and the states that those matrices act on.

A *wire* is one of the simulated qubits, numbered from 0. A *state* is a real array of coefficients
in the Pauli basis, with one axis of length 4 (I, X, Y, Z) for each wire.

The simulated circuit stores one qubit, whose initial density matrix is the *input*. To cover every
input at once, a state has one more axis, which comes last. Index ``k`` on that axis holds the
result for Pauli ``k`` as the input. The result for any other input is a linear combination.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from ._linalg import Array

#: I, X, Y and Z. Up to a phase, the product of Paulis ``i`` and ``j`` is Pauli ``i ^ j``.
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_TWO_QUBIT_PAULIS = np.kron(PAULIS, PAULIS)
#: ``SIGNS[i, j]`` is 1 if Paulis ``i`` and ``j`` commute, and -1 if they anticommute.
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
#: The state |0⟩ of one wire.
GROUND = np.array([1.0, 0, 0, 1])
#: Contracting a wire's axis with this vector traces that wire out.
DISCARDED = np.array([1.0, 0, 0, 0])
#: A product of independent channels, as a sequence of pairs (wires, transfer matrix). In each pair,
#: the first wire is the most significant in the matrix's indices. The matrix may be sparse.
FactoredChannel = Sequence[tuple[tuple[int, ...], Any]]


def transfer_matrix(unitary: Array) -> Array:
    """The Pauli transfer matrix of a unitary on one or two qubits."""
    paulis = PAULIS if len(unitary) == 2 else _TWO_QUBIT_PAULIS
    turned = unitary @ paulis @ unitary.conj().T
    return np.einsum("pij,qji->pq", paulis, turned).real / len(unitary)


def relaxation(t1: float, t2: float, duration: float) -> Array:
    """The transfer matrix of one idling qubit."""
    population, coherence = np.exp(-duration / t1), np.exp(-duration / t2)
    matrix = np.diag([1, coherence, coherence, population])
    matrix[3, 0] = 1 - population
    return matrix


def gate_error(times: Sequence[tuple[float, float]], error: float, duration: float) -> Array:
    """Return the transfer matrix of a gate's noise: depolarisation, followed by relaxation.

    ``times`` holds (T1, T2) for each of the gate's qubits, the least significant first. ``error``
    is the calibrated average gate infidelity. If relaxation alone causes less than ``error``, the
    depolarisation adds the rest. This is the model of Aer's ``NoiseModel.from_backend``.
    """
    decay = _joint_relaxation(times, duration)
    shrink = depolarising_part(times, error, duration)
    return np.asarray(decay * np.array([1] + (len(decay) - 1) * [shrink]))


def depolarising_part(times: Sequence[tuple[float, float]], error: float, duration: float) -> float:
    """Return the factor by which a gate's depolarisation scales every Pauli except the identity.

    The arguments are those of :func:`gate_error`. The factor is 1 if relaxation alone already
    causes an infidelity of ``error`` or more.
    """
    size = 2 ** len(times)
    fidelity = (_joint_relaxation(times, duration).trace() / size + 1) / (size + 1)
    excess = max(min(error, size / (size + 1)) - (1 - fidelity), 0.0)
    return float(1 - min(size * excess / (size * fidelity - 1), size**2 / (size**2 - 1)))


def _joint_relaxation(times: Sequence[tuple[float, float]], duration: float) -> Array:
    return reduce(np.kron, [relaxation(*pair, duration) for pair in reversed(times)])


@cache
def _orders(wires: tuple[int, ...], axes: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the order of axes that puts ``wires`` first, and the inverse of that order."""
    order = (*wires, *(axis for axis in range(axes) if axis not in wires))
    return order, tuple(np.argsort(order).tolist())


def apply_matrix(state: Array, wires: tuple[int, ...], matrix: Any) -> tuple[Array, Array]:
    """Apply a transfer matrix to some wires of a state.

    Returns:
        The new state, and the old state as a matrix. That matrix has one row for each Pauli string
        on ``wires``.
    """
    order, inverse = _orders(wires, state.ndim)
    before = state.transpose(order).reshape(matrix.shape[0], -1)
    after = (matrix @ before).reshape([state.shape[axis] for axis in order])
    return after.transpose(inverse), before


def apply_channel(state: Array, storage: FactoredChannel, *, backwards: bool = False) -> Array:
    """Apply the channel ``storage`` to a state.

    With ``backwards``, apply the channel's transpose, as the backpropagation of a gradient needs.
    """
    for wires, matrix in storage:
        state = apply_matrix(state, wires, matrix.T if backwards else matrix)[0]
    return state


def bit_states(chances_of_one: Sequence[float]) -> Array:
    """Return, for each probability p, the one-wire state ``(1 - p)|0⟩⟨0| + p|1⟩⟨1|``."""
    return np.array([[1, 0, 0, 1 - 2 * chance] for chance in chances_of_one], float)


def on_one_wire(width: int, data: int, others: Array) -> Array:
    """Return a product state of ``width`` wires, in which wire ``data`` holds the input.

    At index ``k`` of the last axis, wire ``data`` holds Pauli ``k``. ``others`` gives the states of
    the remaining wires. It is either one vector that they all share, or an array of shape
    ``(width, 4)`` whose row ``data`` is ignored.
    """
    others = np.broadcast_to(others, (width, 4))
    columns = [[row if w == data else others[w] for w in range(width)] for row in np.eye(4)]
    return np.stack([reduce(np.multiply.outer, column) for column in columns], axis=-1)


def rotation_matrices(axis: Sequence[float], angles: Array) -> Array:
    """Return the transfer matrix of a rotation about the unit vector ``axis``, for each angle."""
    x, y, z = axis
    cross = np.array([[0, 0, 0, 0], [0, 0, -z, y], [0, z, 0, -x], [0, -y, x, 0]], float)
    angles = np.asarray(angles)[..., None, None]
    return np.asarray(np.eye(4) + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross))
