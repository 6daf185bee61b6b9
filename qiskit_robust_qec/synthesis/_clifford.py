"""Find a short encoder for a stabiliser code, by a beam search over two-qubit Clifford gates.

The search works backwards from the encoded state. It applies gates until the data is on the lowest
*wires* (the circuit's qubits), and every other wire is unentangled. The encoder is the inverse of
those gates, preceded by the gates that prepare each unentangled wire and the data's basis.

The search tracks only the code's *group*, which here means all its stabilisers and logical Paulis,
without their signs. A group is an array with a row for each Pauli and a column for each wire. Each
entry is a *letter*: 0, 1, 2 or 3 for I, X, Z or Y. The product of two letters is then their
exclusive or.
"""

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

# The number of partial circuits that the search keeps after each gate.
_BEAM = 40
# The maximum number of entries in the encoding's matrix. Finding the group takes a table whose size
# is the square of that number.
_LARGEST_STATE = 2**10
# Entry [a, b] says whether the letters a and b anticommute.
_ANTICOMMUTES = np.array([[a != b and a > 0 and b > 0 for b in range(4)] for a in range(4)])
# A move (a, b, p, q) is a generalised controlled gate. It applies the letter q to wire b if wire a
# is in the -1 eigenstate of the letter p. For example, p = Z and q = X give a CX.
Move = tuple[int, int, int, int]


def _stabilizer_group(goal: SynthesisGoal) -> Array | None:
    """Return the code's group, with the stabilisers first, or None if the encoding is not Clifford.

    The flattened encoding is a state of the code's wires and of reference qubits that index the
    codewords. The encoding is Clifford if that state is a stabiliser state. The group consists of
    that state's stabilisers, restricted to the code's wires. Those that act as the identity on the
    reference qubits are the stabilisers of the code.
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
    """Apply each of ``moves`` separately to the group, and return the stack of resulting groups."""
    a, b, p, q = moves.T
    result, each = np.repeat(group[None], len(moves), axis=0), np.arange(len(moves))
    result[each, :, a] ^= (_ANTICOMMUTES[group[:, b], q] * p).T.astype(np.uint8)
    result[each, :, b] ^= (_ANTICOMMUTES[group[:, a], p] * q).T.astype(np.uint8)
    return result


def _disentangle(group: Array, logical: int, pairs: Sequence[Pair]) -> list[Move] | None:
    """Search for a short list of moves that unentangles every wire above the lowest ``logical``.

    The moves act only on ``pairs``. The result is None if the search finds no such list.
    """
    width = group.shape[1]
    checks = 2 ** (width - logical)
    moves = np.array([(*pair, p, q) for pair in pairs for p in (1, 2, 3) for q in (1, 2, 3)])
    # A group's score is the sum of 0.3**weight over its Paulis, so low weights score best. In that
    # weight, a letter on a data wire counts more for a stabiliser and less for a logical Pauli. The
    # search therefore moves the stabilisers off the data wires, and the logical Paulis onto them.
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
