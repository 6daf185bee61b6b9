"""The forms of the readout model agree with Qiskit's measurement of a state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Pauli, random_density_matrix
from qiskit.transpiler import InstructionProperties

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices._readout import ReadoutConfusion


@given(zero=st.floats(0, 0.4), one=st.floats(0, 0.4), seed=st.integers(0, 1000))
def test_every_form_gives_the_same_chances(zero, one, seed):
    state, error = random_density_matrix(2, seed=seed), ReadoutConfusion(zero, one)
    bloch = np.array([state.expectation_value(Pauli(letter)).real for letter in "IXYZ"])
    ground, excited = state.probabilities()
    reads_one = ground * zero + excited * (1 - one)
    for reading, chance in enumerate([1 - reads_one, reads_one]):
        assert error.effect(reading) @ bloch == pytest.approx(chance)
        assert (error.collapse(reading) @ bloch)[0] == pytest.approx(chance)
        assert [ground, excited] @ error.confusion[:, reading] == pytest.approx(chance)


def test_a_snapshots_directed_errors_reach_other_processes():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    listed = backend.properties().qubit_property(2)
    wanted = listed["prob_meas1_prep0"][0], listed["prob_meas0_prep1"][0]
    assert ReadoutConfusion.of(Chip(backend).detached(), 2) == pytest.approx((*wanted, 0))
    assert abs(wanted[0] - wanted[1]) > 0.01
    backend.target.update_instruction_properties("measure", (2,), InstructionProperties(1e-6, 0.2))
    assert ReadoutConfusion.of(Chip(backend), 2).mean == pytest.approx(0.2)
