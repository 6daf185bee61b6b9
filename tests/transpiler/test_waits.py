"""What is done with each wait, judged on the rough device, which shares no code with it."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit import Instruction
from qiskit.circuit.library import XGate
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from reference import bare_fidelity
from waiting import assert_same_outcomes, bell, device, memory, placed, record

import qiskit_robust_qec as rq
from benchmarks import rough

ROUGH = rough.Effects(zz=4e3)
STEADY_ONLY = rough.Effects(gate_errors=False, relaxation=False, readout=None, zz=2e4)


def methods(circuit):
    return [(wait["qubit"], wait["method"]) for wait in record(circuit)["waits"]]


@pytest.mark.parametrize(("microseconds", "helpers"), [(4, 2), (20, 3), (60, 3)])
def test_the_estimate_matches_the_process_on_the_rough_device(microseconds, helpers):
    target, circuit = device(4), QuantumCircuit(4)
    # The judge feeds in every state. A tiny rotation makes the planner expect any state too.
    circuit.sx(0)
    circuit.rz(1e-4, 0)
    circuit.delay(microseconds, 0, unit="us")
    circuit.rz(np.pi, 0)
    circuit.sx(0)
    circuit.rz(np.pi, 0)
    with pytest.warns(rq.NoiseWarning, match="meant for an Estimator"):
        protected = rq.protect_circuit(circuit, target, min_acceptance=0.3, max_helpers=helpers)
    width, found = protected.num_clbits, record(protected)
    decoder = {f"{k:0{width}b}": None if k else "I" for k in range(2**width)}
    figures = rough.memory_figures(protected, range(4), 0, 0, decoder, target, effects=ROUGH)
    errors = found["estimated_error"]
    assert figures.infidelity == pytest.approx(errors["protected"] + errors["gates"], rel=0.2)
    assert -np.log(figures.acceptance) == pytest.approx(-np.log(found["acceptance"]), rel=0.03)


def test_it_beats_qiskits_decoupling_and_plain_waiting():
    target = device(6, dt=4e-9)
    plain = placed(bell(), target, [2, 3])
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate()] * 2)
    theirs = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(plain)
    decoupled, protected = (rq.protect_circuit(plain, target, min_acceptance=a) for a in (1, 0.7))
    assert not decoupled.cregs[1:] and methods(decoupled) == [(2, "decoupled"), (3, "decoupled")]
    wrong, kept = zip(
        *(
            rough.wrong_and_kept(circuit, target, "00", effects=ROUGH)
            for circuit in (plain, theirs, decoupled, protected)
        ),
        strict=True,
    )
    assert list(wrong) == sorted(wrong, reverse=True)
    assert wrong[3] < 0.6 * wrong[2] and kept[3] > 0.7


def test_pulses_cancel_zz_between_waits_that_overlap_in_part():
    target, circuit = device(3), QuantumCircuit(3, 3)
    for qubit, (before, during) in enumerate([(0, 12), (3, 5), (1, 9)]):
        circuit.delay(before, qubit, unit="us")
        circuit.h(qubit)
        circuit.delay(during, qubit, unit="us")
        circuit.h(qubit)
        circuit.delay(12 - before - during, qubit, unit="us")
    circuit.measure(range(3), range(3))
    plain = placed(circuit, target, [0, 1, 2])
    decoupled = rq.protect_circuit(plain, target, min_acceptance=1, zz=2e4)
    assert rough.wrong_and_kept(plain, target, "000", effects=STEADY_ONLY)[0] > 0.2
    assert rough.wrong_and_kept(decoupled, target, "000", effects=STEADY_ONLY)[0] < 3e-3


def test_an_echo_reaches_across_a_controls_many_gates():
    target, circuit = device(2), QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.x(1)
    for _ in range(25):
        circuit.crz(0.3, 0, 1)
        circuit.rz(-0.15, 0)
    circuit.h(0)
    circuit.measure(0, 0)
    plain = placed(circuit, target, [1, 0])
    decoupled = rq.protect_circuit(plain, target, min_acceptance=1)
    assert_same_outcomes(plain, decoupled, target)
    effects = rough.Effects(gate_errors=False, relaxation=False, readout=None, zz=0, pulse_error=0)
    before, after = (
        rough.wrong_and_kept(c, target, "0", effects=effects)[0] for c in (plain, decoupled)
    )
    assert before > 0.02 and after < before / 4
    on_control = [wait for wait in record(decoupled)["waits"] if wait["qubit"] == 1]
    assert [wait["method"] for wait in on_control] == ["decoupled", "decoupled"]


def test_qubits_in_zero_or_no_longer_needed_are_left_alone():
    target, circuit = device(), QuantumCircuit(3, 1)
    circuit.delay(20, 0, unit="us")
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.h(2)
    circuit.delay(20, [1, 2], unit="us")
    circuit.reset([2])
    circuit.measure(0, 0)
    circuit.delay(20, 0, unit="us")
    original = placed(circuit, target, [3, 4, 5], level=0)
    protected = rq.protect_circuit(original, target)
    assert not methods(protected)
    assert protected.count_ops().keys() - {"barrier"} == original.count_ops().keys()


@pytest.mark.parametrize("gate", ["cx", "ecr"])
@pytest.mark.parametrize("start", ["id", "x"])
def test_a_control_stays_a_known_bit(gate, start):
    target, circuit = device(2, gate=gate), QuantumCircuit(2, 1)
    if start == "x":
        circuit.x(1)
    circuit.sx(0)
    getattr(circuit, gate)(1, 0)
    is_one = Statevector(circuit).probabilities([1])[1] > 0.5
    circuit.delay(50, 1, unit="us")
    circuit.measure(1, 0)
    protected = rq.protect_circuit(circuit, target, min_acceptance=1)
    assert methods(protected) == [(1, "decoupled")] * int(is_one)
    # An unknown bit would be wrong in a tenth of the shots.
    assert rough.wrong_and_kept(protected, target, str(int(is_one)), effects=ROUGH)[0] < 0.01


def test_a_measurement_that_resets_ends_a_wait_and_leaves_a_zero():
    target, circuit = device(2), QuantumCircuit(2, 2)
    measure_reset = Instruction("measure_reset", 1, 1, [])
    target.add_instruction(measure_reset, {(0,): InstructionProperties(2e-6, 5e-3)})
    circuit.sx(0)
    circuit.rz(0.3, 0)
    circuit.sx(0)
    for bit in range(2):
        circuit.delay(50, 0, unit="us")
        circuit.append(measure_reset, [0], [bit])
    (wait,) = record(rq.protect_circuit(circuit, target))["waits"]
    assert (wait["start"], wait["method"]) == (64e-9, "encoded")


def test_a_known_one_waits_as_a_zero():
    target, circuit = device(2), QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.delay(50, 0, unit="us")
    circuit.measure(0, 0)
    protected = rq.protect_circuit(placed(circuit, target, [0]), target)
    wrong, kept = rough.wrong_and_kept(protected, target, "1", effects=ROUGH)
    assert kept == pytest.approx(1) and wrong < 8e-3


def test_a_long_wait_is_cut_into_rounds_on_two_sets_in_turn():
    target = device(7)
    protected = rq.protect_circuit(placed(memory(80), target, [3]), target, min_acceptance=0.2)
    (wait,) = record(protected)["waits"]
    helpers = [frozenset(one["helpers"]) for one in wait["rounds"]]
    assert len(helpers) > 2 and set(helpers[::2]) ^ set(helpers[1::2]) == {
        frozenset({0, 1, 2}),
        frozenset({4, 5, 6}),
    }
    assert protected.cregs[-1].size == 3 * len(helpers)


def test_helpers_that_serve_many_waits_are_read_once():
    target, circuit = device(4), QuantumCircuit(1, 1)
    for _ in range(3):
        circuit.u(1, 0.3, 0.2, 0)
        circuit.delay(4, 0, unit="us")
    circuit.sx(0)
    circuit.measure(0, 0)
    protected = rq.protect_circuit(placed(circuit, target, [0]), target)
    assert methods(protected) == [(0, "encoded")] * 3
    assert protected.cregs[-1].size == len(record(protected)["helpers"])
    assert "reset" not in protected.count_ops()


def test_more_shots_or_helpers_never_leave_more_error():
    target = device()
    original = placed(bell(25), target, [3, 4])
    by_shots = [rq.protect_circuit(original, target, min_acceptance=a) for a in (1, 0.85, 0.7, 0.3)]
    by_helpers = [rq.protect_circuit(original, target, max_helpers=n) for n in (0, 1, 3, 4)]
    for circuits in (by_shots, by_helpers):
        errors = [record(circuit)["estimated_error"]["protected"] for circuit in circuits]
        assert (np.diff(errors) < 0).all()
    assert [len(record(circuit)["helpers"]) for circuit in by_helpers] == [0, 1, 3, 4]


def test_short_waits_are_not_encoded():
    target = device()
    protected = rq.protect_circuit(placed(bell(0.5), target, [3, 4]), target)
    assert not record(protected)["helpers"]
    assert "No wait is encoded" in record(protected)["remarks"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "qubits", "answer", "most_wrong", "least_kept"),
    [
        ("reuse", [22, 23], "10111011", 0.043, 0.7),
        ("bell", [22, 23], "00", 0.0135, 0.75),
        ("fourier", [75, 107, 80, 22], "1011", 0.038, 0.8),
        ("phase", [36, 21, 22, 20], "101", 0.1, 0.8),
    ],
)
def test_whole_algorithms(measured_data, name, qubits, answer, most_wrong, least_kept):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeBoston()
    circuit = qasm3.load(measured_data / "circuits" / f"{name}.qasm")
    options = {"initial_layout": qubits, "optimization_level": 2, "seed_transpiler": 1}
    limits = {"min_acceptance": least_kept, "max_helpers": 9 - len(qubits)}
    protected = rq.protect_circuit(transpile(circuit, backend, **options), backend, **limits)
    wrong, kept = rough.wrong_and_kept(protected, backend, answer)
    assert wrong <= most_wrong and kept >= least_kept


def test_a_state_that_is_lost_anyway_costs_no_shots():
    target = device(4)
    found = record(rq.protect_circuit(placed(memory(600), target, [0]), target))
    t1, t2 = target.qubit_properties[0].t1, target.qubit_properties[0].t2
    assert not found["helpers"]
    exact = 1 - bare_fidelity(t1, t2, 600e-6)
    assert found["estimated_error"]["decoupled"] == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_the_acceptance_holds_beside_a_neighbour_with_strong_zz():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeSherbrooke()
    original = placed(bell(40), backend.target, [49, 50])
    protected = rq.protect_circuit(original, backend, min_acceptance=0.8, max_helpers=3)
    assert 0.8 <= rough.wrong_and_kept(protected, backend, "00")[1] < 0.9


@pytest.mark.slow
def test_one_qubit_that_waits_a_hundred_microseconds():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeBoston()
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(100, 0, unit="us")
    circuit.sxdg(0)
    circuit.measure(0, 0)
    protected = rq.protect_circuit(
        placed(circuit, backend.target, [22]), backend, min_acceptance=0.35
    )
    wrong, kept = rough.wrong_and_kept(protected, backend, "0")
    assert wrong <= 0.0175 and kept >= 0.35


def test_a_wait_that_is_too_long_to_save_is_called_that():
    target = device(4)
    (remark,) = record(rq.protect_circuit(placed(memory(600), target, [0]), target))["remarks"]
    assert "qubits 0 are too long to save" in remark


@pytest.mark.parametrize("has_gate", [True, False])
def test_a_first_wait_counts_where_qubits_may_not_start_in_zero(has_gate):
    target, circuit = device(3, dt=4e-9), QuantumCircuit(1)
    circuit.delay(20, 0, unit="us")
    if has_gate:
        circuit.sx(0)
    options = {"target": target, "scheduling_method": "protect", "initial_layout": [0]}
    assert not methods(transpile(circuit, **options))
    protected = transpile(circuit, qubits_initially_zero=False, **options)
    assert methods(protected) == [(0, "decoupled")] and not record(protected)["helpers"]


def test_the_estimate_follows_the_models_keywords():
    target = device(4)
    original = placed(bell(20), target, [1, 2])

    def errors(**model):
        return record(rq.protect_circuit(original, target, **model))["estimated_error"]

    usual = errors()
    smooth = errors(zz=False, detuning=0)
    assert smooth["plain"] == smooth["decoupled"] < usual["decoupled"]
    assert errors(zz={(2, 1): 6e3})["plain"] > usual["plain"] > errors(detuning=1e3)["plain"]
    assert errors(pulse_error=0.05)["decoupled"] > usual["decoupled"]
    protected = rq.protect_circuit(original, target, preparation_error=0.02)
    effects = rough.Effects(zz=4e3, preparation_error=0.02)
    _, kept = rough.wrong_and_kept(protected, target, "00", effects=effects)
    assert record(protected)["acceptance"] == pytest.approx(kept, abs=0.004)
