"""Errors that keep their sign through a shot, and the pulses that cancel them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, Operator
from reference import GATE_SETS, line_target

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices.idling._decoupling import Pulse, echo, no_pulses, storage_circuit
from qiskit_robust_qec.devices.idling._device_noise import storage_turn
from qiskit_robust_qec.devices.idling._steady import SteadyErrors, best_axes, steady_runs


@given(width=st.integers(1, 7), is_echoed=st.booleans())
def test_any_two_signs_are_independent(width, is_echoed):
    pattern = echo() * width if is_echoed else no_pulses(width)
    signs = np.array(steady_runs(1.0, 1.0, pattern)).reshape(2 * width, -1)
    assert signs @ signs.T / signs.shape[1] == pytest.approx(np.eye(2 * width))
    assert is_echoed or len({tuple(run) for run in signs[::2].T}) == 2**width


@pytest.mark.parametrize("kind", ["iqm", "rigetti", "ions rzz"])
def test_the_turn_that_is_left_is_that_of_the_native_pulses(kind):
    chip = Chip(line_target([(1e-4, 1e-4)] * 2, **GATE_SETS[kind]))
    pulses = tuple(map(Pulse, (0.1, 0.35, 0.6, 0.9), (0, 0.5, 1, 0.5)))
    rough = QuantumCircuit(1)
    for item in storage_circuit(chip, [0], 1e-5, (pulses,)).data:
        operation = item.operation
        if item.name == "delay":
            rough.p(-2 * np.pi * 9e3 * item.params[0], 0)
            continue
        if item.name != "rz":
            operation = type(operation)(1.03 * item.params[0], *item.params[1:])
        rough.append(operation, [0])
    errors = SteadyErrors(np.array([9e3]), np.array([0.03]))
    turn = storage_turn(chip, 0, 1e-5, pulses, errors)[0]
    assert turn == pytest.approx(PTM(Operator(rough)).data.real, abs=1e-9)


@given(count=st.sampled_from([2, 4, 8, 16]), detuning=st.floats(0, 1e4))
def test_the_chosen_axes_do_not_add_up_pulse_errors(count, detuning):
    starts, errors = (np.arange(count) + 0.5) / count * 1e-5, SteadyErrors.corners(detuning, 0.01)
    axes = best_axes(starts, 1e-5, detuning)
    infidelity = 1 - errors.left_by(starts, axes, 1e-5).mean(axis=0).trace() / 4
    assert infidelity < (0.01 * np.pi / 2) ** 2 / 4  # A quarter of that of one pulse.
