"""Circuits on which protection would do harm, or promise what it cannot keep."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from waiting import bell, device, placed, record

import qiskit_robust_qec as rq
from benchmarks import rough
from benchmarks.judging import distance_and_kept
from qiskit_robust_qec.transpiler.planning._folding import with_rotations_folded

TARGET = device(7, dt=4e-9)


@pytest.mark.parametrize("gate", ["cz", "ecr", "cx"])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_qubits_that_a_gate_leaves_in_zero_get_no_pulses(gate, level):
    target, circuit = device(4, gate=gate), QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.delay(20, unit="us")
    circuit.measure_all()
    original = placed(circuit, target, [1, 2], level)
    protected = rq.protect_circuit(original, target)
    assert not record(protected)["waits"]
    assert all(protected.count_ops().get(n) == original.count_ops().get(n) for n in ("x", "sx"))


def test_syndrome_rounds_on_zeros_promise_no_gain():
    circuit = QuantumCircuit(5, 5)
    for _ in range(3):
        circuit.cx([0, 2], [1, 3])
        circuit.cx([2, 4], [1, 3])
        circuit.measure([1, 3], [1, 3])
        circuit.reset([1, 3])
    circuit.measure([0, 2, 4], [0, 2, 4])
    found = record(rq.protect_circuit(placed(circuit, TARGET, [1, 2, 3, 4, 5]), TARGET))
    assert not found["helpers"] and len(set(found["total_error"].values())) == 1


def test_thirty_waits_in_a_row_cost_no_shots():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    for _ in range(30):
        circuit.delay(20, 0, unit="us")
        circuit.x(0)
    circuit.h(0)
    circuit.measure(0, 0)
    found = record(rq.protect_circuit(placed(circuit, TARGET, [3]), TARGET))
    assert found["acceptance"] == 1 and "too long to save" in found["remarks"][0]


def gates_and_a_wait(layers):
    circuit = QuantumCircuit(3, 3)
    for _ in range(layers):
        circuit.u(1, 0.4, 0.2, range(3))
        circuit.cz([0, 1], [1, 2])
    circuit.delay(2, 0, unit="us")
    circuit.u(1, 0.4, 0.2, range(3))
    circuit.measure(range(3), range(3))
    return placed(circuit, TARGET, [3, 4, 5])


@pytest.mark.parametrize(
    ("layers", "reason"), [(2, None), (35, "less than 5%"), (900, "lost anyway")]
)
def test_a_wait_is_encoded_only_if_the_whole_result_gains(layers, reason):
    found = record(rq.protect_circuit(gates_and_a_wait(layers), TARGET))
    assert bool(found["helpers"]) == (reason is None)
    assert reason is None or reason in found["remarks"][0]


def test_a_circuit_with_no_measurement_is_only_decoupled_by_the_plugin():
    circuit = bell(20).remove_final_measurements(inplace=False)
    found = record(transpile(circuit, target=TARGET, scheduling_method="protect"))
    assert not found["helpers"] and {wait["method"] for wait in found["waits"]} == {"decoupled"}
    original = placed(circuit, TARGET, [3, 4])
    with pytest.warns(rq.NoiseWarning, match="meant for an Estimator"):
        rq.protect_circuit(original, TARGET)
    with pytest.warns(rq.NoiseWarning, match="meant for an Estimator"):
        rq.ProtectIdleQubits(TARGET)(original)


@given(st.integers(0, 10**6), st.sampled_from(["cz", "ecr"]))
def test_folding_rotations_keeps_the_unitary_and_the_pulses(seed, gate):
    circuit = random_circuit(3, 4, max_operands=2, seed=seed)
    original = placed(circuit, device(3, gate=gate), [0, 1, 2], level=2)
    folded = with_rotations_folded(original)
    assert Operator(folded).equiv(Operator(original), atol=1e-6)
    assert [i for i in folded.data if i.name != "rz"] == [
        i for i in original.data if i.name != "rz"
    ]


def test_a_bit_that_is_probably_zero_gets_no_echo():
    circuit = QuantumCircuit(1, 1)
    circuit.ry(0.1, 0)
    circuit.delay(20, 0, unit="us")
    circuit.measure(0, 0)
    assert "x" not in rq.protect_circuit(circuit, TARGET, min_acceptance=1).count_ops()


@pytest.mark.parametrize(("tested", "methods"), [(1, []), (0, ["decoupled"])])
def test_an_active_reset_leaves_a_known_bit(tested, methods):
    circuit = QuantumCircuit(1, 2)
    circuit.ry(1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, tested)):
        circuit.x(0)
    circuit.delay(20, 0, unit="us")
    circuit.measure(0, 1)
    waits = record(rq.protect_circuit(placed(circuit, TARGET, [3]), TARGET))["waits"]
    assert [wait["method"] for wait in waits if wait["end"] > 1e-5] == methods


def test_a_state_that_feed_forward_prepares_is_the_result():
    circuit = QuantumCircuit(3, 1)
    circuit.h([0, 2])
    circuit.cx([0, 2], 1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(2)
    circuit.delay(16, [0, 2], unit="us")
    options = {"target": TARGET, "scheduling_method": "protect", "initial_layout": [2, 3, 4]}
    found = record(transpile(circuit, **options))
    assert {
        w["qubit"] for w in found["waits"] if w["end"] > 1e-5 and w["method"] == "decoupled"
    } == {2, 4}
    assert not found["helpers"] and "no final measurement" in found["remarks"][0]


def test_uniform_outcomes_cost_no_shots():
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    circuit.delay(20, unit="us")
    circuit.measure_all()
    found = record(rq.protect_circuit(circuit, TARGET, checks=True))
    assert not found["helpers"] and "No error changes the distribution" in found["remarks"][-1]
    assert not rq.protect_circuit(QuantumCircuit(2), TARGET, checks=True).size()


def test_relaxation_does_not_bias_a_random_bit():
    circuit = QuantumCircuit(1, 1)
    circuit.h(0)
    circuit.delay(40, unit="us")
    circuit.measure(0, 0)
    protected = rq.protect_circuit(placed(circuit, TARGET, [0]), TARGET)
    error, kept = distance_and_kept(protected, TARGET, {"0": 0.5, "1": 0.5}, rough.ROUGH)
    assert kept == pytest.approx(1) and error < 0.005  # With no pulses it is (1 - exp(-0.2)) / 2.
