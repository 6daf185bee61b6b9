"""IBM's rules for dynamic circuits, against the examples in its guide."""

from types import SimpleNamespace

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction
from qiskit.circuit.classical import expr
from reference import line_target

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices._dynamic_rules import broadcasts, refusals
from qiskit_robust_qec.experiments.jobs._job_planner import JobPlanner
from qiskit_robust_qec.experiments.jobs._jobs import JobRunner
from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings


def flip_if(circuit, condition):
    with circuit.if_test(condition):
        circuit.x(0)


def rounds(count):
    circuit = QuantumCircuit(1, 1)
    for _ in range(count):
        circuit.measure(0, 0)
        flip_if(circuit, (0, 1))
    return circuit


def conditional(fill):
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        fill(circuit)
    return circuit


def test_bits_are_broadcast_again_only_after_they_change():
    circuit = QuantumCircuit(1, 1)
    for value in (0, 1):
        flip_if(circuit, (0, value))
    assert (broadcasts(circuit), broadcasts(rounds(7)), broadcasts(QuantumCircuit(1))) == (1, 7, 0)


def test_sixty_bits_cost_eight_broadcasts():
    first, second = ClassicalRegister(30), ClassicalRegister(30)
    circuit = QuantumCircuit(QuantumRegister(1), first, second)
    flip_if(circuit, expr.equal(first, second))
    assert broadcasts(circuit) == 2400 / 300


@pytest.mark.parametrize(
    ("fill", "words"),
    [
        (lambda c: c.reset(0), "a reset"),
        (lambda c: c.measure(0, 0), "a measurement"),
        (lambda c: c.append(Instruction("measure_2", 1, 1, []), [0], [0]), "a measurement"),
        (lambda c: flip_if(c, (0, 0)), "an if_test inside"),
        (lambda c: c.for_loop(range(2), None, QuantumCircuit(1), [0], []), "a for_loop"),
    ],
)
def test_each_refusal_is_named_once_and_only_for_ibm(chip, fill, words):
    circuits = [conditional(fill)] * 2
    (sentence,) = refusals(circuits, Chip(chip))
    assert sentence.startswith(f"IBM's devices refuse {words}")
    assert not refusals(circuits, Chip(line_target([(1e-4, 1e-4)], basis="r")).detached())


@pytest.mark.parametrize(
    ("size", "condition", "words"),
    [
        (32, lambda bits: (bits, 15), None),
        (33, lambda bits: (bits, 15), "more than 32 bits"),
        (33, lambda bits: expr.less(bits, 15), "more than 32 bits"),
        (50, lambda bits: (bits[5], 1), None),
        (50, lambda bits: expr.index(bits, 5), None),
        (3, lambda bits: expr.equal(expr.add(bits, 1), 2), "arithmetic"),
    ],
)
def test_operands(chip, size, condition, words):
    circuit = QuantumCircuit(1, size)
    flip_if(circuit, condition(circuit.cregs[0]))
    assert [words in s for s in refusals([circuit], Chip(chip))] == [True] * bool(words)


def test_the_limit_is_for_a_whole_job_and_the_planner_keeps_to_it(chip):
    device, circuits = Chip(chip), [rounds(800)] * 5
    assert not refusals(circuits[:3], device)
    assert "several jobs" in refusals(circuits, device)[0]
    for settings, sizes in (SamplerSettings(), [2, 2, 1]), (SamplerSettings(is_local=True), [5]):
        planner = JobPlanner(device, circuits, settings)
        jobs = planner.divided(planner.pubs(10))
        assert [len(job) for job in jobs] == sizes
        assert all(map(planner.fits, jobs))
        assert planner.fits(planner.pubs(10)) == settings.is_local


def test_a_real_device_gets_no_refused_circuit_and_a_rehearsal_warns(chip):
    def run(pubs, *, shots):
        raise KeyboardInterrupt

    def start(service):
        sampler = SimpleNamespace(run=run, backend=SimpleNamespace(service=service))
        runner, circuits = JobRunner(Chip(chip), sampler), [conditional(lambda c: c.reset(0))]
        runner.run(runner.plan(circuits, 10), circuits, lambda: None)

    with pytest.raises(rq.InputError, match=r"refuse a reset.*not submitted"):
        start(service=object())
    with pytest.warns(rq.NoiseWarning, match="refuse a reset"), pytest.raises(KeyboardInterrupt):
        start(service=None)
