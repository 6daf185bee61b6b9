"""A circuit that is scheduled and nothing more, and how a scheduled circuit is recognised."""

import io

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter

from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.schedules._plain import has_written_waits, plainly_scheduled
from qiskit_robust_qec.schedules._schedule import Schedule


def waiting_circuit():
    circuit = QuantumCircuit(4, 2)
    circuit.sx([0, 1])
    circuit.rz(Parameter("angle"), 1)
    circuit.cz(1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    return circuit


def test_every_wait_becomes_a_delay_with_the_latency(chip):
    plain = plainly_scheduled(waiting_circuit(), Chip(chip), 1e-6)
    assert {**plain.count_ops(), "delay": 0} == {**waiting_circuit().count_ops(), "delay": 0}
    schedule = Schedule.as_written(Chip(chip), plain)
    readout, branch = (
        next(step for step in schedule.steps if step.item.name == name)
        for name in ("measure", "if_else")
    )
    assert 1e-6 <= schedule.clock.seconds(branch.start - readout.end) < 1.1e-6


def test_a_schedule_is_recognised_after_binding_and_qpy(chip):
    plain = plainly_scheduled(waiting_circuit(), Chip(chip), 1e-6).assign_parameters([0.3])
    assert has_written_waits(plain, Chip(chip))
    if chip.dt:  # QPY cannot hold a delay in seconds.
        qpy.dump(plain, file := io.BytesIO())
        assert has_written_waits(qpy.load(io.BytesIO(file.getvalue()))[0], Chip(chip))


def test_one_delay_does_not_make_a_schedule(chip):
    circuit = waiting_circuit()
    assert not has_written_waits(circuit, Chip(chip))
    circuit.delay(1, 1, "us")
    assert not has_written_waits(circuit, Chip(chip))
