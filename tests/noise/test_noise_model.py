import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Kraus, Operator, SuperOp
from qiskit_aer import noise as aer
from reference import random_kraus

import qiskit_robust_qec as rq

A, B, PAIR = (Kraus(random_kraus(size, 2, seed, 0.3)) for seed, size in enumerate((2, 2, 4)))


def assert_same(system, channel):
    np.testing.assert_allclose(SuperOp(system.to_channel()).data, SuperOp(channel).data, atol=1e-12)


@pytest.fixture
def model():
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.QuantumError(A), "id")
    model.add_quantum_error(aer.QuantumError(B), "id", [40], warnings=False)
    model.add_quantum_error(aer.QuantumError(PAIR), "cx", [3, 40])
    return model


def test_a_local_error_replaces_the_shared_one_and_stays_local(model):
    system = rq.noise.from_noise_model(model, [40, 3])
    assert len(system.factors) == 2
    assert_same(system, A.tensor(B))


def test_a_circuit_with_a_correlated_error(model):
    circuit = QuantumCircuit(3)
    circuit.cx(2, 0)
    circuit.barrier()
    circuit.id(1)
    expected = SuperOp(Operator(np.eye(8))).compose(A, [1])
    expected = expected.compose(SuperOp(CXGate()).compose(PAIR), [2, 0])
    assert_same(rq.noise.from_noise_model(model, [40, 7, 3], circuit=circuit), expected)


def test_a_delay_on_a_backends_model():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    model = aer.NoiseModel.from_backend(backend)
    expected = rq.noise.from_backend(backend, [4, 1], duration=2e-6).to_channel()
    assert_same(rq.noise.from_noise_model(model, [4, 1], duration=2e-6), expected)
    with pytest.raises(rq.InputError, match="unknown"):
        rq.noise.from_noise_model(model, [4, 9], duration=2e-6)


def test_no_noise_names_the_gates_that_have_some(model):
    with pytest.warns(rq.NoiseWarning, match=r"no noise on qubits \[0, 1\].*\['cx', 'id'\]"):
        rq.noise.from_noise_model(model, [0, 1], duration=1e-6)


def test_a_fixed_delay_error_is_flagged(model):
    model.add_all_qubit_quantum_error(aer.QuantumError(B), "delay")
    with pytest.warns(rq.NoiseWarning, match="whatever the duration"):
        assert_same(rq.noise.from_noise_model(model, [0], duration=1e-6), B)


def test_bad_input_is_named(model):
    measured = QuantumCircuit(1, 1)
    measured.measure(0, 0)
    for options, message in [
        ({"duration": -1}, "negative"),
        ({"duration": 1, "circuit": QuantumCircuit(1)}, "not both"),
        ({"circuit": QuantumCircuit(2)}, "one wire for each"),
        ({"circuit": measured}, "measurements"),
    ]:
        with pytest.raises(rq.InputError, match=message):
            rq.noise.from_noise_model(model, [0], **options)
    with pytest.raises(rq.InputError, match="repeated"):
        rq.noise.from_noise_model(model, [1, 1])
