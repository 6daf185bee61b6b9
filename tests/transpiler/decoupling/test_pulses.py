"""The choice of pulses, against the phases that a sum over every tick gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from waiting import device

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices.idling._device_noise import DeviceNoise
from qiskit_robust_qec.schedules._clock import Clock
from qiskit_robust_qec.schedules._pauli_noise import PauliNoise
from qiskit_robust_qec.schedules._time_spans import Span, TimeSpans
from qiskit_robust_qec.schedules._wait_noise import WaitNoise
from qiskit_robust_qec.schedules._waits import Harm, Wait
from qiskit_robust_qec.transpiler.decoupling._pulses import choose_pulses

DT, PULSE = 4e-9, 8


def pulses_for(*waits, zz=3e4, fences=()):
    chip = Chip(device(3, dt=DT))
    pauli = PauliNoise(chip, DeviceNoise.checked(chip, zz, None))
    clock = Clock(chip, QuantumCircuit(3), on_grid=True)
    noise = WaitNoise(pauli, clock, {wait.qubit for wait in waits})
    chosen = choose_pulses(waits, [], noise, TimeSpans(fences))
    return [chosen.get(wait, []) for wait in waits]


def signs(starts, ticks):
    return (-1) ** np.searchsorted(np.array(starts) + PULSE / 2, ticks + 0.5)


@given(st.integers(0, 3000), st.integers(1000, 9000))
def test_pulses_lie_inside_their_wait_and_cancel_a_detuning(start, length):
    (starts,) = pulses_for(Wait(0, start, start + length, Harm.ALL, 0))
    assert len(starts) == 2  # With no neighbour, more would only add their errors.
    assert start <= starts[0] <= starts[1] - PULSE <= start + length - 2 * PULSE
    assert abs(signs(starts, np.arange(start, start + length)).sum()) <= 2


@pytest.mark.parametrize("span", [(0, 5000), (1200, 3900), (2000, 7000)])
def test_neighbours_are_staggered_so_that_their_zz_cancels(span):
    first, second = pulses_for(Wait(0, 0, 5000, Harm.ALL, 0), Wait(1, *span, Harm.ALL, 0))
    shared = np.arange(span[0], min(span[1], 5000))
    assert abs((signs(first, shared) * signs(second, shared)).mean()) < 0.1


def test_stronger_zz_beside_a_neighbour_that_often_changes_takes_more_pulses():
    waits = [Wait(0, 0, 9000, Harm.ALL, 0)]
    waits += [Wait(1, start, start + 300, Harm.ALL, 0) for start in range(1500, 9000, 2100)]
    weak, strong = (len(pulses_for(*waits, zz=zz)[0]) for zz in (1e2, 1e5))
    assert weak == 2 < strong


def test_a_known_one_is_flipped_at_both_ends():
    assert pulses_for(Wait(0, 100, 4000, Harm.FLIPS, 0, holds_one=True)) == [[100, 4000 - PULSE]]


@pytest.mark.parametrize(("length", "harm"), [(12, Harm.ALL), (100, Harm.ALL), (500, Harm.FLIPS)])
def test_pulses_that_would_cost_more_than_they_save_are_left_out(length, harm):
    assert pulses_for(Wait(0, 0, length, harm, 0)) == [[]]


@pytest.mark.parametrize("fence", [Span(1250, 1250), Span(1200, 1500), Span(3740, 3760)])
def test_an_echo_steps_around_a_fence_and_stays_balanced(fence):
    wait = Wait(0, 0, 5000, Harm.ALL, 0)
    (free,), (starts,) = pulses_for(wait), pulses_for(wait, fences=[fence])
    assert starts != free and starts[1] - starts[0] == 2500
    assert all(start + PULSE <= fence.start or start >= fence.end for start in starts)
