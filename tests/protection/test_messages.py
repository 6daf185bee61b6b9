"""Slips in the arguments are named for what they are."""

import pytest
from reference import line_target

import qiskit_robust_qec as rq


@pytest.mark.parametrize(
    "call",
    [
        lambda chip, _: rq.protect(chip, duration=20, max_qubits=1),
        lambda chip, _: rq.scan_device(chip, duration=20, size=2),
        lambda chip, _: rq.optimize_circuits(chip, [0], duration=20, max_two_qubit_gates=0),
        lambda chip, _: rq.noise.from_backend(chip, [0, 1], duration=20),
        lambda chip, _: rq.noise.from_backend(chip, [0, 1], duration=20, zz=1e3),
        lambda *_: rq.noise.from_relaxation([1e-4], [1e-4], duration=20),
        lambda chip, protected: protected.evaluate(chip, duration=20),
    ],
)
def test_microseconds_given_as_seconds_draw_a_remark(call, chip, protected):
    with pytest.warns(rq.NoiseWarning, match="for 20 us, give 2e-05"):
        call(chip, protected)


def test_qubits_that_cannot_form_a_group_are_told_why(chip):
    with pytest.raises(
        rq.InputError, match=r"\[0, 3\] are neighbours. Their neighbours are \[1, 2\]"
    ):
        rq.protect(chip, duration=1e-5, qubits=[0, 3])
    with pytest.raises(rq.InputError, match="4 qubits, too few for a group of 5"):
        rq.scan_device(chip, duration=1e-5, size=5)
    with pytest.raises(rq.InputError, match="is dead"):
        rq.protect(line_target([(1e-4, 1e-4)] * 2, 1.0), duration=1e-5)


def test_trained_circuits_are_assessed_on_their_own_qubits(chip, protected):
    stated = rq.assess(protected, chip, protected.qubits, duration=protected.duration)
    assert rq.assess(protected, chip) == stated
    design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 3), rq.codes.repetition(3))
    with pytest.raises(rq.InputError, match="no qubits and no idle time"):
        rq.assess(design, chip)
