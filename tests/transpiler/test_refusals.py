"""Circuits and devices that cannot be protected, or only in part."""

import contextlib
import gc
import math

import made_up
import pytest
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from waiting import bell, device, memory, placed, record

import qiskit_robust_qec as rq

TARGET = device(4)


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (QuantumCircuit(ClassicalRegister(1, "flags")), {}, "register named 'flags'"),
        (placed(bell(), device(5), [0, 1]), {}, "it has 5 qubits, and this device 4"),
        (placed(bell(), device(4, gate="ecr"), [0, 1]), {}, "this device has no ecr on"),
        (QuantumCircuit(9), {}, "has 9 qubits, and the device 4"),
        ("bell.qasm", {}, "must be a QuantumCircuit or a list"),
        ([bell(), None], {}, "but has None"),
        (bell(), {"min_acceptance": 80}, "min_acceptance must be above 0 and at most 1"),
        (bell(), {"max_helpers": -1}, "max_helpers must be an integer"),
    ],
)
def test_bad_input_names_its_cause(circuit, options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.protect_circuit(circuit, TARGET, **options)


@pytest.mark.parametrize("min_acceptance", [0.5, 1])
def test_a_protected_circuit_is_refused(min_acceptance):
    protected = rq.protect_circuit(memory(), TARGET, min_acceptance=min_acceptance)
    with pytest.raises(rq.InputError, match="protected already"):
        rq.protect_circuit(protected, TARGET)


@pytest.mark.parametrize("fault", ["dead gate", "no T1", "no readout error", "in use"])
def test_with_no_free_neighbour_it_decouples_and_says_why(fault):
    target, circuit = device(2, dead=[0] * (fault == "dead gate")), memory()
    if fault == "no T1":
        target.qubit_properties = [target.qubit_properties[0], QubitProperties(t2=1e-4)]
    if fault == "no readout error":
        target.update_instruction_properties("measure", (1,), InstructionProperties(1e-6))
    original = placed(circuit, target, [0])
    if fault == "in use":
        original.x(1)
        original.reset(1)
    with pytest.warns(rq.NoiseWarning, match="no free neighbour"):
        protected = rq.protect_circuit(original, target)
    assert [wait["method"] for wait in record(protected)["waits"]] == ["decoupled"]


@pytest.mark.parametrize(
    ("times", "cause"), [((1e-4, None), "Qubit 0 has no T2"), ((-1e-4, 1e-4), "T1 of qubit 0 must")]
)
def test_a_qubit_with_no_valid_times_is_not_taken_for_a_perfect_one(times, cause):
    target = device(4)
    target.qubit_properties = [QubitProperties(*times), *target.qubit_properties[1:]]
    with pytest.warns(rq.NoiseWarning, match=f"{cause}.* The waits of qubits 0 are"):
        protected = rq.protect_circuit(placed(bell(), target, [0, 1]), target)
    assert [wait["qubit"] for wait in record(protected)["waits"]] == [1]


@pytest.mark.parametrize("qubit", range(3))
def test_the_layout_avoids_a_qubit_with_no_t2(qubit):
    target = device(3)
    properties = list(target.qubit_properties)
    properties[qubit] = QubitProperties(t1=1e-4)
    target.qubit_properties = properties
    protected = rq.protect_circuit(memory(), target, min_acceptance=1)
    assert protected.layout.final_index_layout() != [qubit]


def test_a_gate_with_no_listed_error_is_avoided_or_else_named():
    target = device(3)
    target.update_instruction_properties("cz", (1, 0), InstructionProperties(68e-9))
    chosen, given = rq.protect_circuit(
        [bell(), placed(bell(), target, [0, 1])], target, min_acceptance=1
    )
    assert sorted(chosen.layout.final_index_layout()) == [1, 2] and not record(chosen)["remarks"]
    assert "none is listed for cz on pair 1-0" in record(given)["remarks"][0]


def test_a_qubit_that_never_decays_is_still_protected_from_dephasing():
    target = device(4)
    properties = list(target.qubit_properties)
    properties[1] = QubitProperties(math.inf, 1e-4)
    target.qubit_properties = properties
    protected = rq.protect_circuit(placed(bell(), target, [1, 2]), target)
    assert record(protected)["waits"][0]["rounds"][0]["helpers"] == [0]


def test_a_device_with_no_delay_is_refused():
    target = Target(num_qubits=4, qubit_properties=TARGET.qubit_properties)
    for name in ("rz", "sx", "cz", "measure"):
        target.add_instruction(TARGET.operation_from_name(name), dict(TARGET[name]))
    with pytest.raises(rq.InputError, match="offers no delay"):
        rq.protect_circuit(bell(), target)


def test_a_gate_of_unknown_length_is_refused():
    target = device(4)
    target.update_instruction_properties("cz", (1, 0), InstructionProperties(error=1e-3))
    with pytest.raises(rq.InputError, match="no cz duration for"):
        rq.protect_circuit(placed(bell(), target, [0, 1]), target)


def test_a_vendors_file_needs_its_gates_lengths_but_not_its_readouts(tmp_path):
    path = made_up.written(tmp_path, made_up.iqm(), "device.json")
    with pytest.raises(rq.InputError, match="one_qubit_duration="):
        rq.protect_circuit(memory(2), rq.load_device(path))
    backend = rq.load_device(path, one_qubit_duration=2e-8, two_qubit_duration=4e-8)
    protected = rq.protect_circuit(memory(2), backend)
    assert record(protected)["waits"][0]["method"] != "plain"
    assert set(protected.count_ops()) <= {"r", "cz", "delay", "measure"}


def test_a_device_with_no_noise_is_refused():
    with pytest.raises(rq.InputError, match="aer_simulator lists no T1 and T2"):
        rq.protect_circuit(bell(), AerSimulator())


@pytest.mark.parametrize("name", ["reset", "if_else"])
def test_a_reset_of_unknown_length_is_left_as_it_is(name):
    target, circuit = device(4), bell()
    target.update_instruction_properties("reset", (0,), None)
    with circuit.if_test((0, 1)) if name == "if_else" else contextlib.nullcontext():
        circuit.reset(0)
    with pytest.warns(rq.NoiseWarning, match=f"length of {name} is not known"):
        protected = rq.protect_circuit(placed(circuit, target, [0, 1], level=0), target)
    assert record(protected)["helpers"] and protected.count_ops()[name] == 1


@pytest.mark.parametrize("shares_the_branch", [True, False])
def test_a_wait_inside_a_branch_is_counted_and_named(shares_the_branch, recwarn):
    circuit = QuantumCircuit(4, 2)
    circuit.sx([0, 3])
    circuit.measure(3, 1)
    circuit.sx(3)
    with circuit.if_test((circuit.clbits[1], 1)):
        circuit.delay(20, 3, unit="us")
        if shares_the_branch:
            circuit.x(0)
    circuit.barrier(0, 3)
    circuit.sx([0, 3])
    circuit.barrier(0, 3)
    circuit.measure([0, 3], [0, 1])
    found = record(rq.protect_circuit(circuit, TARGET))
    (warning,) = recwarn
    assert f"qubits {'0, ' * shares_the_branch}3 wait long in one" in str(warning.message)
    assert found["estimated_error"]["plain"] > 0.25


def test_the_layout_avoids_an_rzz_whose_angles_may_be_limited():
    target = device(4)
    pairs = {pair: InstructionProperties(68e-9, 1e-4) for pair in target["cz"]}
    target.add_instruction(RZZGate(Parameter("angle")), pairs)
    assert "rzz" not in rq.protect_circuit(bell(), target).count_ops()


@pytest.mark.slow
def test_layouts_that_qiskit_cannot_translate_are_skipped():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeCairoV2()
    assert record(rq.protect_circuit(bell(20), backend, max_helpers=3))["waits"]


def test_a_long_branch_on_one_qubit_is_not_told_to_split_by_qubit():
    circuit = QuantumCircuit(4, 1)
    circuit.sx(0)
    with circuit.if_test((0, 0)):
        circuit.delay(20, 0, unit="us")
    with pytest.warns(rq.NoiseWarning, match="moving their delays in front of it") as caught:
        rq.protect_circuit(circuit, TARGET)
    assert "of their own" not in str(caught[0].message)


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_planning_leaves_the_garbage_collector_as_it_was(switch):
    try:
        switch()
        rq.protect_circuit(memory(2), TARGET, min_acceptance=1)
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
