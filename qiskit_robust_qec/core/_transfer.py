"""Noisy operations as real matrices in the Pauli basis, and the states that they act on.

A state has one axis for each wire, and a last one for the logical Pauli that was put in.
"""

from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from ._linalg import Array

#: I, X, Y and Z. As the numbers 0 to 3, they multiply by exclusive or.
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_TWO_QUBIT_PAULIS = np.kron(PAULIS, PAULIS)
#: 1 where two Paulis commute, and -1 where they do not.
SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
#: A wire in its ground state, and a wire that is discarded.
GROUND, DISCARDED = np.array([1.0, 0, 0, 1]), np.array([1.0, 0, 0, 0])
#: Independent factors of one channel: the wires of each, the highest first, and its matrix, which
#: may be sparse.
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
    """Relaxation during a gate, after the depolarising that makes up its calibrated error.

    This is the model of Aer's ``NoiseModel.from_backend``.
    """
    decay = _joint_relaxation(times, duration)
    shrink = depolarising_part(times, error, duration)
    return np.asarray(decay * np.array([1] + (len(decay) - 1) * [shrink]))


def depolarising_part(times: Sequence[tuple[float, float]], error: float, duration: float) -> float:
    """The factor by which a gate shrinks every Pauli, besides relaxing."""
    size = 2 ** len(times)
    fidelity = (_joint_relaxation(times, duration).trace() / size + 1) / (size + 1)
    excess = max(min(error, size / (size + 1)) - (1 - fidelity), 0.0)
    return float(1 - min(size * excess / (size * fidelity - 1), size**2 / (size**2 - 1)))


def _joint_relaxation(times: Sequence[tuple[float, float]], duration: float) -> Array:
    return reduce(np.kron, [relaxation(*pair, duration) for pair in reversed(times)])


@cache
def _orders(wires: tuple[int, ...], axes: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    order = (*wires, *(axis for axis in range(axes) if axis not in wires))
    return order, tuple(np.argsort(order).tolist())


def apply_matrix(state: Array, wires: tuple[int, ...], matrix: Any) -> tuple[Array, Array]:
    """The new state, and the old one as the matrix that was multiplied."""
    order, inverse = _orders(wires, state.ndim)
    before = state.transpose(order).reshape(matrix.shape[0], -1)
    after = (matrix @ before).reshape([state.shape[axis] for axis in order])
    return after.transpose(inverse), before


def apply_channel(state: Array, storage: FactoredChannel, *, backwards: bool = False) -> Array:
    """The state after a channel, or a costate before it."""
    for wires, matrix in storage:
        state = apply_matrix(state, wires, matrix.T if backwards else matrix)[0]
    return state


def bit_states(chances_of_one: Sequence[float]) -> Array:
    """For each chance, the state of a wire that is in |1⟩ that often, and else in |0⟩."""
    return np.array([[1, 0, 0, 1 - 2 * chance] for chance in chances_of_one], float)


def on_one_wire(width: int, data: int, others: Array) -> Array:
    """Each logical Pauli on the wire ``data``. ``others`` is one state, or one for each wire."""
    others = np.broadcast_to(others, (width, 4))
    columns = [[row if w == data else others[w] for w in range(width)] for row in np.eye(4)]
    return np.stack([reduce(np.multiply.outer, column) for column in columns], axis=-1)


def rotation_matrices(axis: Sequence[float], angles: Array) -> Array:
    """The transfer matrix of a turn about a unit vector, for each of the angles."""
    x, y, z = axis
    cross = np.array([[0, 0, 0, 0], [0, 0, -z, y], [0, z, 0, -x], [0, -y, x, 0]], float)
    angles = np.asarray(angles)[..., None, None]
    return np.asarray(np.eye(4) + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross))
