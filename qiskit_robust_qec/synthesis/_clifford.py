"""Short encoders for stabiliser codes, by a beam search over two-qubit Clifford gates."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford

from ..codes._circuits import evolve
from ..core._linalg import Array, complete_to_unitary, polar
from ..devices._calibration import Pair
from ._goal import SynthesisGoal

_BEAM = 40
_LARGEST_STATE = 2**10
# A Pauli letter is two bits, x + 2z, so that letters multiply by exclusive or.
_ANTICOMMUTES = np.array([[a != b and a > 0 and b > 0 for b in range(4)] for a in range(4)])
Move = tuple[int, int, int, int]


def _stabilizer_group(goal: SynthesisGoal) -> Array | None:
    """The letters, on the code wires, of each Pauli that fixes ``vec(C)``. Signs are not needed.

    Rows whose Pauli leaves the logical index alone come first. None if the state has fewer such
    Paulis than a stabiliser state has.
    """
    state = goal.matrix.reshape(-1) / np.sqrt(goal.matrix.shape[1])
    index = np.arange(len(state))
    shifted = state[index[:, None] ^ index].conj() * state
    expectations = shifted @ scipy.linalg.hadamard(len(state))
    x, z = np.nonzero(np.abs(expectations) > 1 - 1e-13)
    if len(x) != len(state):
        return None
    order = np.argsort((x | z) % goal.matrix.shape[1], kind="stable")
    shifts = goal.inputs + np.arange(goal.width)
    return ((x[order, None] >> shifts & 1) + 2 * (z[order, None] >> shifts & 1)).astype(np.uint8)


def _moved(group: Array, moves: Array) -> Array:
    """The group after each move: the gate that applies Q to wire b where P on wire a is -1."""
    a, b, p, q = moves.T
    result, each = np.repeat(group[None], len(moves), axis=0), np.arange(len(moves))
    result[each, :, a] ^= (_ANTICOMMUTES[group[:, b], q] * p).T.astype(np.uint8)
    result[each, :, b] ^= (_ANTICOMMUTES[group[:, a], p] * q).T.astype(np.uint8)
    return result


def _disentangle(group: Array, logical: int, pairs: Sequence[Pair]) -> list[Move] | None:
    """Few moves after which every wire above the logical ones is in a state of its own."""
    width = group.shape[1]
    checks = 2 ** (width - logical)
    moves = np.array([(*pair, p, q) for pair in pairs for p in (1, 2, 3) for q in (1, 2, 3)])
    # A group scores by its light elements. Stabilisers belong off the logical wires, and the
    # logical operators on them.
    costs = np.ones(group.shape)
    costs[:checks, :logical], costs[checks:, :logical] = 1.5, 0.5
    costs *= 1 + 1e-3 * np.sqrt(np.arange(width))
    beam: list[tuple[Array, list[Move]]] = [(group, [])]
    seen = set[float]()
    for _ in range(width**2):
        options = []
        for current, path in beam:
            if (
                not current[:checks, :logical].any()
                and (np.count_nonzero(current[:checks], axis=1) == 1).sum() == width - logical
            ):
                return path
            if len(moves):
                scores = (0.3 ** ((_moved(current, moves) > 0) * costs).sum(axis=2)).sum(axis=1)
                options += [(s, k, current, path) for k, s in enumerate(scores.round(11).tolist())]
        beam = []
        for score, k, current, path in sorted(options, key=lambda option: -option[0]):
            if score not in seen and len(beam) < _BEAM:
                seen.add(score)
                moved = _moved(current, moves[k : k + 1])[0]
                beam.append((moved, [*path, tuple(moves[k].tolist())]))
    return None


def clifford_encoder(goal: SynthesisGoal, pairs: Sequence[Pair] | None) -> QuantumCircuit | None:
    """An encoder of Clifford gates, or None if the encoding is not a Clifford isometry."""
    if goal.matrix.size > _LARGEST_STATE or (group := _stabilizer_group(goal)) is None:
        return None
    width, logical = goal.width, goal.inputs
    everywhere = list(itertools.combinations(range(width), 2))
    path = None if pairs is None else _disentangle(group, logical, pairs)
    if path is None and (path := _disentangle(group, logical, everywhere)) is None:
        return None
    undo = QuantumCircuit(width)
    for a, b, p, q in path:
        to_z = QuantumCircuit(width)
        for wire, letter in ((a, p), (b, q)):
            if letter != 2:
                (to_z.h if letter == 1 else to_z.sx)(wire)
        undo.compose(to_z, inplace=True)
        undo.cz(a, b)
        undo.compose(to_z.inverse(), inplace=True)
    circuit, rest = QuantumCircuit(width), evolve(undo, goal.matrix)
    for wire in reversed(range(logical, width)):
        state = np.linalg.svd(rest.reshape(2, -1), full_matrices=False)[0][:, :1]
        circuit.unitary(complete_to_unitary(state), wire)
        rest = state.conj().T @ rest.reshape(2, -1)
    data = Clifford.from_matrix(polar(rest.reshape(2**logical, -1))).to_circuit()
    return circuit.compose(data, range(logical)).compose(undo.inverse())
