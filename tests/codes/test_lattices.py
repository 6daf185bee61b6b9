import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import PauliList, random_clifford

import qiskit_robust_qec as rq
from qiskit_robust_qec.cli._codes import read_code
from qiskit_robust_qec.core._bits import independent


def distance(code, letter):
    """The lightest error of one letter that no check sees and that is no stabiliser."""
    masks = {"X": [], "Z": []}
    for label in code.stabilizers:
        masks[max(label)].append(sum(1 << k for k, p in enumerate(label) if p != "I"))
    checks, own = masks["Z" if letter == "X" else "X"], masks[letter]
    for weight in itertools.count(1):
        for qubits in itertools.combinations(range(code.num_qubits), weight):
            error = sum(1 << qubit for qubit in qubits)
            is_unseen = not any((error & check).bit_count() % 2 for check in checks)
            if is_unseen and error in independent([*own, error])[len(own) :]:
                return weight


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (3, 3), (4, 3), (2, 5), (5, 5)])
def test_a_surface_code_has_the_distances_of_its_sides(rows, columns):
    code = rq.codes.surface(rows, columns)
    assert code.num_qubits == rows * columns == len(code.stabilizers) + 1
    assert (distance(code, "X"), distance(code, "Z")) == (rows, columns)


@pytest.mark.parametrize(
    ("size", "qubits", "octagons"),
    [(3, 7, 0), (5, 17, 1), pytest.param(7, 31, 3, marks=pytest.mark.slow)],
)
def test_a_colour_code_has_its_distance_and_faces(size, qubits, octagons):
    code = rq.codes.color(size)
    weights = [len(label.replace("I", "")) for label in code.stabilizers]
    assert code.num_qubits == qubits == len(weights) + 1
    assert set(weights) <= {4, 8} and weights.count(8) == 2 * octagons
    assert distance(code, "X") == size


def test_bad_sizes_are_refused():
    with pytest.raises(rq.InputError, match="odd"):
        rq.codes.color(4)
    with pytest.raises(rq.InputError, match="rows"):
        rq.codes.surface(1, 3)
    with pytest.raises(rq.TooLargeError, match="at most 62 qubits"):
        rq.codes.surface(10**6, 10**6)
    with pytest.raises(rq.TooLargeError, match="Listing the codewords"):
        np.asarray(rq.codes.color(7))


@pytest.mark.parametrize(
    ("name", "qubits"), [("surface_4x3", 12), ("surface-3", 9), ("color_5", 17)]
)
def test_the_command_takes_them_by_name(name, qubits):
    assert read_code("--fixed-code", name, None, 1).num_qubits == qubits


@given(st.integers(2, 6), st.integers(1, 2), st.integers(0, 10**6))
def test_codewords_are_the_projected_basis_states_in_order(width, logical, seed):
    stabilizers = random_clifford(width, seed).to_labels(mode="S")[min(logical, width - 1) :]
    projector = np.eye(2**width)
    for matrix in PauliList(stabilizers).to_matrix():
        projector = (projector + matrix @ projector) / 2
    firsts = [k for k, column in enumerate(projector.T) if column.any() and not column[:k].any()]
    expected = projector[:, firsts] / np.linalg.norm(projector[:, firsts], axis=0)
    assert np.allclose(np.asarray(rq.codes.from_stabilizers(stabilizers)), expected, atol=1e-15)
