"""A protected circuit does what the original does, on any device and with anything in it."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3, transpile
from qiskit.circuit import ForLoopOp, Parameter, WhileLoopOp
from qiskit.circuit.classical import expr
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from reference import GATE_SETS
from waiting import (
    assert_native_and_aligned,
    assert_same_outcomes,
    bell,
    device,
    memory,
    placed,
    record,
)

import qiskit_robust_qec as rq
from qiskit_robust_qec.transpiler.waits import _placing
from qiskit_robust_qec.transpiler.waits._codes import CODES

pytestmark = pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
# Lengths of 64, 136 and 2200 dt, of which two are off a grid of 16.
ON_A_GRID = device(7, dt=5e-10, grid=16)
KINDS = ["u", "x", "cx", "cp", "free", "delay", "barrier", "measure", "reset", "if", "if_z", "else"]


def random_circuit(seed):
    rng = np.random.default_rng(seed)
    first, second = ClassicalRegister(1, "first"), ClassicalRegister(2, "second")
    circuit = QuantumCircuit(QuantumRegister(2, "a"), QuantumRegister(1, "b"), first, second)
    for qubit in rng.permutation(3)[:2]:
        circuit.u(*rng.uniform(0, 3, 3), qubit)
    for count, kind in enumerate(rng.choice(KINDS, 14)):
        qubit, bit, angle = int(rng.integers(3)), circuit.clbits[rng.integers(3)], rng.uniform(0, 3)
        other = 1 if qubit != 1 else int(rng.choice([0, 2]))
        if kind == "u":
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        elif kind in ("x", "reset"):
            getattr(circuit, kind)(qubit)
        elif kind == "cx":
            circuit.cx(qubit, other)
        elif kind == "cp":
            for _ in range(6):
                circuit.crz(angle, qubit, other)
                circuit.rz(Parameter(f"z{len(circuit.data)}"), qubit)
        elif kind == "free":
            circuit.ry(2 * Parameter(f"t{count}"), qubit)
        elif kind == "delay":
            circuit.delay(rng.uniform(0.1, 25), qubit, unit="us")
        elif kind == "barrier":
            circuit.barrier(qubit, other)
        elif kind == "measure":
            circuit.measure(qubit, bit)
        elif kind == "if_z":
            with circuit.if_test((bit, 1)):
                circuit.p(angle, qubit)
        elif kind == "if":
            with circuit.if_test(expr.logic_not(bit)):
                circuit.cx(qubit, other)
                circuit.delay(333, qubit, unit="ns")
                circuit.rx(Parameter(f"t{count}"), qubit)
        else:
            with circuit.if_test((second, 1)) as otherwise:
                circuit.h(qubit)
            with otherwise:
                circuit.measure(qubit, first[0])
    circuit.h(range(3))
    circuit.measure([2, 0], second)
    return circuit


seeds_and_acceptances = given(st.integers(0, 10**6), st.sampled_from([0.3, 0.9, 1]))


@settings(max_examples=10)
@seeds_and_acceptances
def test_with_no_noise_nothing_changes_and_all_is_on_the_grid(seed, min_acceptance):
    assert_protection_changes_nothing(seed, min_acceptance)


@pytest.mark.slow
@settings(max_examples=50)
@seeds_and_acceptances
def test_that_holds_for_many_more_circuits(seed, min_acceptance):
    assert_protection_changes_nothing(seed, min_acceptance)


def assert_protection_changes_nothing(seed, min_acceptance):
    original = placed(random_circuit(seed), ON_A_GRID, [2, 3, 4])
    before = original.copy()
    with warnings.catch_warnings():  # Of waits in branches, or with no free neighbour.
        warnings.simplefilter("ignore", rq.NoiseWarning)
        protected = rq.protect_circuit(original, ON_A_GRID, min_acceptance=min_acceptance)
    assert original == before and not original.metadata
    assert protected.layout == original.layout
    assert record(protected)["acceptance"] >= min_acceptance
    values = np.random.default_rng(seed).uniform(0, 3, original.num_parameters)
    original, bound = (c.assign_parameters(values) for c in (original, protected))
    assert_same_outcomes(original, bound, ON_A_GRID)
    assert_native_and_aligned(bound, ON_A_GRID)


@pytest.mark.parametrize("code", CODES)
def test_every_code_gives_the_state_back(code, monkeypatch):
    monkeypatch.setattr(_placing, "CODES", [code])
    monkeypatch.setattr("qiskit_robust_qec.transpiler.waits._options._MAX_ERROR_LEFT", 9)
    monkeypatch.setattr(
        _placing.PlacedCode, "costs", lambda s, n: 1e-6 * np.multiply.outer(n > 0, s.fixed)
    )
    target = device(4, all_pairs=True, gate="ecr", dynamic=False)
    original = placed(unmeasured_wait(), target, [1])
    with pytest.warns(rq.NoiseWarning, match="meant for an Estimator"):
        protected = rq.protect_circuit(original, target)
    assert len(record(protected)["helpers"]) == code.width - 1
    found = Statevector(protected.remove_final_measurements(inplace=False))
    assert found.equiv(Statevector(original))


def unmeasured_wait():
    circuit = QuantumCircuit(1)
    circuit.u(1.1, 0.4, 0, 0)
    circuit.delay(20, 0, unit="us")
    return circuit


@pytest.mark.parametrize(
    "gates",
    [{"gate": "ecr"}, {"gate": "cx"}, {"basis": "u", "gate": "cx"}, {"dynamic": False}]
    + [options for name, options in GATE_SETS.items() if name != "iswap"],
    ids=str,
)
def test_it_encodes_with_every_gate_set_that_training_takes(gates):
    target = device(6, **gates)
    original = placed(bell(), target, [2, 3])
    protected = rq.protect_circuit(original, target)
    assert record(protected)["helpers"]
    assert_same_outcomes(original, protected, target)
    assert_native_and_aligned(protected, target)


@pytest.mark.parametrize(
    ("gate", "pulse_length", "rz_length", "too_short"),
    [("cz", 32e-9, 1e-7, 0.6), ("ecr", 3e-7, 0, 1.5)],
)
def test_slow_one_qubit_gates_fit_into_their_round(gate, pulse_length, rz_length, too_short):
    target = device(2, gate=gate, pulse=(pulse_length, 1e-5))
    target.qubit_properties = [QubitProperties(3e-4, 1e-5), target.qubit_properties[1]]
    for qubit in range(2):
        target.update_instruction_properties("rz", (qubit,), InstructionProperties(rz_length, 0))
    for microseconds in (too_short, 3):
        original = placed(memory(microseconds), target, [0])
        protected = rq.protect_circuit(original, target)
        assert_same_outcomes(original, protected, target)
        assert_native_and_aligned(protected, target)
    assert record(protected)["helpers"]


def test_with_iswap_it_decouples_and_says_why():
    target = device(4, **GATE_SETS["iswap"])
    original = placed(memory(), target, [1])
    with pytest.warns(rq.NoiseWarning, match="only decoupled. Codes need a Clifford gate"):
        protected = rq.protect_circuit(original, target)
    assert [wait["method"] for wait in record(protected)["waits"]] == ["decoupled"]
    assert_same_outcomes(original, protected, target)


def test_the_record_is_plain_data_beside_the_users_own():
    target, circuit = device(), bell()
    circuit.metadata = {"mine": 1}
    protected = rq.protect_circuit(placed(circuit, target, [3, 4]), target)
    assert json.loads(json.dumps(protected.metadata)) == protected.metadata
    assert protected.metadata["mine"] == 1
    found = record(protected)
    assert found["helpers"] == [0, 1, 2, 5, 6, 7]
    assert [(wait["qubit"], wait["method"]) for wait in found["waits"]] == [
        (3, "encoded"),
        (4, "encoded"),
    ]
    errors = found["estimated_error"]
    assert errors["protected"] < errors["decoupled"] / 5 < errors["plain"] / 10


def test_a_list_gives_a_list_and_a_circuit_with_no_layout_gets_one():
    target = device(dt=5e-10, grid=48)
    first, second = rq.protect_circuit((bell(), memory()), target)
    # Only there do both qubits have three helpers.
    assert sorted(first.layout.final_index_layout()) == [3, 4]
    assert len(second.layout.final_index_layout()) == 1
    assert rq.protect_circuit([], target) == []
    assert rq.protect_circuit(QuantumCircuit(2), target).size() == 0


def test_physical_qubits_in_openqasm_stay_where_they_are():
    target = device(dt=4e-9)
    loaded = qasm3.loads(qasm3.dumps(placed(bell(), target, [2, 1])))
    protected = rq.protect_circuit(loaded, target)
    assert protected.num_qubits == 8
    assert [entry["qubit"] for entry in record(protected)["qubits"]] == [1, 2]


def test_a_circuit_that_qiskit_scheduled_still_has_free_qubits():
    target = device(dt=4e-9)
    scheduled = transpile(bell(), target=target, initial_layout=[3, 4], scheduling_method="alap")
    protected = rq.protect_circuit(scheduled, target)
    assert len(record(protected)["helpers"]) == 6
    assert_same_outcomes(scheduled, protected, target)


def test_loops_are_left_as_they_are():
    target = device(5, dt=4e-9)
    target.add_instruction(WhileLoopOp, name="while_loop")
    target.add_instruction(ForLoopOp, name="for_loop")
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.measure(1, 1)
    circuit.delay(9, 0, unit="us")
    with circuit.while_loop((circuit.clbits[1], 1)):
        circuit.h(1)
        circuit.measure(1, 1)
    with circuit.for_loop(range(2)):
        circuit.x(1)
    circuit.delay(9, 0, unit="us")
    with circuit.if_test((circuit.clbits[1], 1)):
        circuit.z(0)
    circuit.h(0)
    circuit.measure(0, 0)
    original = placed(circuit, target, [3, 4])
    with pytest.warns(rq.NoiseWarning, match="for_loop, while_loop is not known"):
        protected = rq.protect_circuit(original, target)
    assert protected.get_instructions("while_loop") == original.get_instructions("while_loop")
    rounds = [one for wait in record(protected)["waits"] for one in wait["rounds"]]
    assert sum(one["end"] - one["start"] for one in rounds) > 15e-6
    (outcome,) = AerSimulator(seed_simulator=1).run(protected, shots=40).result().get_counts()
    assert "1" not in outcome


def test_a_users_delay_and_barrier_keep_their_times():
    target = device(5, dt=4e-9)
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(1000, 0)
    circuit.barrier(0, label="mine")
    circuit.delay(1500, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    protected = rq.protect_circuit(placed(circuit, target, [0]), target)
    (wait,) = record(protected)["waits"]
    assert (wait["start"], wait["end"], len(wait["rounds"])) == (32e-9, 10.032e-6, 1)
    timed = zip(protected.data, protected.op_start_times, strict=True)
    assert [(item.label, start) for item, start in timed if item.label] == [("mine", 1008)]


def test_a_variable_is_stored_after_its_measurement_and_before_its_use():
    target, circuit = device(3), QuantumCircuit(3, 1)
    circuit.sx([0, 1])
    circuit.measure(0, 0)
    seen = circuit.add_var("seen", expr.lift(circuit.clbits[0]))
    with circuit.if_test(seen):
        circuit.rz(0.4, 1)
    circuit.sx(1)
    circuit.measure(1, 0)
    with pytest.warns(rq.NoiseWarning, match="length of store is not known"):
        protected = rq.protect_circuit(circuit, target, min_acceptance=1)
    names = [item.name for item in protected.data if item.name in ("measure", "store", "if_else")]
    assert names == ["measure", "store", "if_else", "measure"]
