import math

import numpy as np
import pytest
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SuperOp
from qiskit.transpiler import Target
from qiskit_aer.noise import amplitude_damping_error, thermal_relaxation_error

import qiskit_robust_qec as rq

TIMES = [(100e-6, 30e-6), (50e-6, 90e-6), (40e-6, 200e-6), (None, None)]
TARGET = Target(num_qubits=4, qubit_properties=[QubitProperties(*pair) for pair in TIMES])


def assert_same(system, error):
    expected = SuperOp(error).data
    np.testing.assert_allclose(SuperOp(system.to_channel()).data, expected, atol=1e-12)


def test_a_backend_matches_aer_in_the_order_of_the_qubits():
    first, second = (thermal_relaxation_error(*TIMES[q], 5e-6) for q in (1, 0))
    assert_same(rq.noise.from_backend(TARGET, [1, 0], duration=5e-6), second.tensor(first))


def test_an_unphysical_t2_is_clamped_with_a_warning():
    with pytest.warns(rq.NoiseWarning, match="Qubit 2.*clamped"):
        system = rq.noise.from_backend(TARGET, [2], duration=5e-6)
    assert_same(system, thermal_relaxation_error(40e-6, 80e-6, 5e-6))


@pytest.mark.parametrize("gamma", [0, 0.3, 1])
def test_amplitude_damping(gamma):
    assert_same(rq.noise.amplitude_damping(gamma, 1), amplitude_damping_error(gamma))


def test_an_infinite_t1_is_pure_dephasing():
    system = rq.noise.from_relaxation([math.inf], [2.0], duration=1)
    assert_same(system, thermal_relaxation_error(math.inf, 2.0, 1))


@pytest.mark.parametrize(
    ("qubits", "duration", "message"),
    [
        ([0, 7], 1e-6, "Qubit 7 is unknown"),
        ([0, 1, 0], 1e-6, "Qubit 0 is repeated"),
        ([-1], 1e-6, "at least 0"),
        ([], 1e-6, "empty"),
        (3, 1e-6, "list"),
        ([3], 1e-6, "Qubit 3 has no T1"),
        ([0], -1e-6, "negative"),
        ([0], math.nan, "finite"),
    ],
)
def test_bad_input_is_named(qubits, duration, message):
    with pytest.raises(rq.InputError, match=message):
        rq.noise.from_backend(TARGET, qubits, duration=duration)
