"""The idle model, against a direct integration of its master equation."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SuperOp, process_fidelity
from reference import line_target

import qiskit_robust_qec as rq

TIMES = [(90e-6, 70e-6), (40e-6, 60e-6), (150e-6, 50e-6)]
LOWER, Z, X = np.array([[0, 1], [0, 0]]), np.diag([1, -1]), np.eye(2)[::-1]


def on(wire, matrix):
    return Operator(np.eye(8)).compose(Operator(matrix), [wire]).data


def generator(times, zz, detunings):
    excited = [on(wire, np.diag([0, 1])) for wire in range(3)]
    h = 2 * np.pi * sum(value * excited[a] @ excited[b] for (a, b), value in zz.items())
    h = h + 2 * np.pi * sum(d * n for d, n in zip(detunings, excited, strict=True))
    total = -1j * (np.kron(np.eye(8), h) - np.kron(h.T, np.eye(8)))
    for wire, (t1, t2) in enumerate(times):
        for jump in (on(wire, LOWER) / t1**0.5, on(wire, Z) * (0.5 / t2 - 0.25 / t1) ** 0.5):
            loss = jump.conj().T @ jump
            total += np.kron(jump.conj(), jump)
            total -= (np.kron(np.eye(8), loss) + np.kron(loss.T, np.eye(8))) / 2
    return total


@given(first=st.floats(-8e4, 8e4), second=st.floats(1e3, 8e4), detuning=st.floats(0, 2e4))
def test_zz_and_detuning_match_the_master_equation(first, second, detuning):
    options = {"zz": {(0, 1): first, (2, 1): second}, "detuning": detuning}
    noise = rq.noise.from_backend(line_target(TIMES), [2, 0, 1], duration=1e-5, **options)
    times, zz = [TIMES[q] for q in (2, 0, 1)], {(1, 2): first, (0, 2): second}
    corners = itertools.product((detuning, -detuning), repeat=3)
    expected = np.mean([scipy.linalg.expm(1e-5 * generator(times, zz, d)) for d in corners], axis=0)
    np.testing.assert_allclose(SuperOp(noise.to_channel()).data, expected, atol=1e-12)


def test_staggered_pulses_match_it_too():
    options = {"zz": 2e4, "detuning": 5e3, "decouple": True}
    noise = rq.noise.from_backend(line_target(TIMES), range(3), duration=1e-5, **options)
    quarter = scipy.linalg.expm(2.5e-6 * generator(TIMES, {(0, 1): 2e4, (1, 2): 2e4}, [5e3] * 3))
    ends, middle = (SuperOp(Operator(u)).data for u in (on(0, X) @ on(2, X), on(1, X)))
    options = [
        np.linalg.matrix_power(b @ quarter @ a @ quarter, 2)
        for a, b in ((ends, middle), (middle, ends))
    ]
    found = SuperOp(noise.to_channel()).data
    assert min(np.abs(found - expected).max() for expected in options) < 1e-12


@pytest.mark.parametrize("all_pairs", [False, True])
def test_pulses_cancel_zz_on_any_graph(all_pairs):
    target = line_target([(1e3, 1e3)] * 4, all_pairs=all_pairs)
    options = {"duration": 2e-5, "zz": 7e3, "detuning": 3e3}
    plain, echoed = (
        process_fidelity(
            rq.noise.from_backend(target, range(4), decouple=d, **options).to_channel()
        )
        for d in (False, True)
    )
    assert plain < 0.6
    assert echoed == pytest.approx(1, abs=1e-6)


def test_each_pulse_has_its_error():
    target = line_target([(1e3, 1e3)], pulse=(40e-9, 1e-3))
    noise = rq.noise.from_backend(target, [0], duration=1e-6, decouple=True)
    assert process_fidelity(noise.to_channel()) == pytest.approx((1 + 3 * 0.998**2) / 4)
    with pytest.raises(rq.InputError, match="too short for 2 pulses"):
        rq.noise.from_backend(target, [0], duration=5e-8, decouple=True)


def test_a_snapshots_own_zz_is_used_and_an_unknown_one_is_named():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    listed = {item.name: item.value * 1e9 for item in backend.properties().general}
    own, given = (
        rq.noise.from_backend(
            backend.target if isinstance(zz, dict) else backend, [2, 1], duration=3e-6, zz=zz
        )
        for zz in (True, {(1, 2): -listed["zz_12"]})
    )
    assert SuperOp(own.to_channel()) == SuperOp(given.to_channel())
    with pytest.warns(rq.NoiseWarning, match="ZZ of pairs 2-1 is unknown"):
        rq.noise.from_backend(backend.target, [2, 1], duration=3e-6, zz=True)


@pytest.mark.parametrize(
    "zz", ["5kHz", float("nan"), {0: 5e3}, {(0, 9): 5e3}, {(0, 1): 1, (1, 0): 2}]
)
def test_a_bad_zz_is_refused(zz):
    with pytest.raises(rq.InputError):
        rq.noise.from_backend(line_target(TIMES), [0, 1], duration=1e-6, zz=zz)
