"""Find a short encoder for a stabiliser code, by a beam search over two-qubit Clifford gates.

A *wire* is a qubit of the circuit. The search works backwards from the encoded state. It applies
gates until the data is on the lowest wires, and each remaining wire is unentangled. The encoder
first applies a Clifford to the data and prepares the state of each unentangled wire. It then
applies the inverse of the gates that the search found.

The search tracks only the code's *group*, which consists of all the stabilisers and logical Paulis,
without their signs. A group is stored as an array with a row for each Pauli and a column for each
wire. Each entry is a *letter*: 0, 1, 2 or 3 for I, X, Z or Y. With this numbering, the product of
two letters is their exclusive or.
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
# The maximum number of entries in the encoding's matrix. For a matrix with N entries,
# `_stabilizer_group` builds a table with N**2 entries.
_LARGEST_STATE = 2**10
# Entry [a, b] says whether the letters a and b anticommute.
_ANTICOMMUTES = np.array([[a != b and a > 0 and b > 0 for b in range(4)] for a in range(4)])
# A move (a, b, p, q) is a generalised controlled gate. It applies the letter q to wire b if wire a
# is in the -1 eigenstate of the letter p. For example, p = Z and q = X give a CX.
Move = tuple[int, int, int, int]


def _stabilizer_group(goal: SynthesisGoal) -> Array | None:
    """Return the code's group, with the stabilisers first, or None if the encoding is not Clifford.

    The encoding's matrix, flattened and normalised, is its Choi state. That state is on the code's
    wires and on one reference qubit for each logical qubit. The encoding is Clifford if the Choi
    state is a stabiliser state.

    Each stabiliser of the Choi state is a product P ⊗ Q, with P on the wires and Q on the reference
    qubits. The group consists of all the P. If Q is the identity, P is a stabiliser of the code.
    Otherwise P is a logical Pauli.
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
    """Search for a short list of moves that unentangles all the wires except the data wires.

    The data wires are the lowest ``logical`` wires. The moves act only on ``pairs``. The result is
    None if the search fails.
    """
    width = group.shape[1]
    checks = 2 ** (width - logical)
    moves = np.array([(*pair, p, q) for pair in pairs for p in (1, 2, 3) for q in (1, 2, 3)])
    # The search maximises the sum of 0.3**weight over the group, which favours Paulis of low
    # weight. Each letter other than I adds about 1 to the weight, except on a data wire. On a data
    # wire it adds about 1.5 for a stabiliser, and 0.5 for a logical Pauli. This bias pushes the
    # stabilisers off the data wires, and draws the logical Paulis onto the data wires.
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
    """Return a circuit of Clifford gates that implements the encoding ``goal.matrix``.

    The result is None if the encoding is not Clifford or is too large, or if the search fails.
    """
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
