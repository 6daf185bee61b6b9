import numpy as np
import pytest
from qiskit.quantum_info import Kraus, Pauli
from reference import random_isometry

import qiskit_robust_qec as rq


@pytest.mark.parametrize(
    "make",
    [rq.codes.five_qubit, rq.codes.steane, pytest.param(rq.codes.shor, marks=pytest.mark.slow)],
)
def test_the_standard_recovery_corrects_any_error_on_one_qubit(make):
    code = make()
    for qubit in (0, code.num_qubits - 2):
        unitaries = [np.eye(2)] * code.num_qubits
        unitaries[qubit] = random_isometry(2, 2, seed=qubit)
        noise = rq.noise.from_product([[unitary] for unitary in unitaries])
        design = rq.optimize_recovery(noise, code, method="standard", tol=1e-3)
        assert design.fidelity == pytest.approx(1, abs=1e-12)
        assert design.recovery_ancillas == 0


def test_codewords():
    leung = np.asarray(rq.codes.leung())
    assert [np.flatnonzero(word).tolist() for word in leung.T] == [[0, 15], [3, 12]]
    np.testing.assert_array_equal(rq.codes.repetition(3).encoding.data, np.eye(8)[:, [0, 7]])


def test_dfs4_ignores_collective_errors():
    unitary = random_isometry(2, 2, seed=0)
    design = rq.optimize_recovery(
        rq.noise.from_product([Kraus([unitary])] * 4), rq.codes.dfs4(), method="decode"
    )
    assert design.fidelity == pytest.approx(1, abs=1e-12)


def test_stabilisers_follow_qiskits_order_and_signs():
    labels = ["-IIYZ", "XZII"]
    words = np.asarray(rq.codes.from_stabilizers(labels))
    assert words.shape == (16, 4)
    for label in labels:
        np.testing.assert_allclose(Pauli(label).to_matrix() @ words, words, atol=1e-14)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["XII", "ZII"], {}, "do not commute"),
        (["ZZI", "ZZ"], {}, "length"),
        (["ZZI", "-ZZI"], {}, "contradict"),
        (["ZZ", "XX"], {}, "leave none"),
        (["ZQI"], {}, "I, X, Y and Z"),
        (["iZZI"], {}, "Hermitian"),
        ("ZZI", {}, "list"),
        ([], {}, "empty"),
        (["ZZ"], {"logical_x": ["ZI"]}, "does not span"),
    ],
)
def test_bad_stabilisers_are_named(labels, options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.codes.from_stabilizers(labels, **options)
