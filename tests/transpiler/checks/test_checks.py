"""Checks on gates and readouts, judged on the rough device, which shares no code with them."""

import json
import warnings
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import Clbit, ForLoopOp, Parameter
from qiskit.quantum_info import Clifford
from qiskit.transpiler import InstructionProperties, PassManager
from reference import GATE_SETS, snapshot
from waiting import assert_ibm_moves_nothing, assert_native_and_aligned, device, placed, record

import qiskit_robust_qec as rq
from benchmarks import rough
from benchmarks.judging import distance_and_kept, kept_distribution

ROUGH = rough.Effects(zz=4e3, runs="pair")
# Good gates beside poor readouts make many checks pay.
POOR_READOUTS = {"readout": (1.1e-6, 0.02), "dt": 4e-9}
TARGET = device(7, **POOR_READOUTS)


def ghz(width=3):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, width):
        circuit.cx(qubit - 1, qubit)
    circuit.measure_all()
    return circuit


def random_circuit(seed):
    """Mostly Cliffords, so that long checks exist, with rotations and feed-forward between."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 5)
    kinds = ["h", "s", "sx", "cx", "cx", "cx", "cz", "t", "ry", "free", "measure", "reset", "if"]
    for count in range(rng.integers(5, 30)):
        kind, qubit, bit = rng.choice(kinds), int(rng.integers(3)), int(rng.integers(2))
        if kind in ("cx", "cz"):
            getattr(circuit, kind)(*rng.permutation([1, qubit // 2 * 2]))
        elif kind in ("ry", "free"):
            circuit.ry(0.7, qubit) if kind == "ry" else circuit.rz(Parameter(f"t{count}"), qubit)
        elif kind == "measure":
            circuit.measure(qubit, bit)
        elif kind == "if":
            with circuit.if_test((bit, 1)):
                getattr(circuit, rng.choice(["x", "z", "h"]))(qubit)
        else:
            getattr(circuit, kind)(qubit)
    circuit.measure(range(3), [4, 2, 3])
    return circuit


def assert_nothing_changes(original, protected, target, seed=0):
    """With no noise every shot is kept, and each outcome keeps its chance."""
    values = np.random.default_rng(seed).uniform(-3, 3, original.num_parameters)
    original, protected = (one.assign_parameters(values) for one in (original, protected))
    expected = defaultdict(float, rough.distribution(original, target, effects=rough.NOISELESS))
    found = kept_distribution(protected, target, rough.NOISELESS)
    keys = sorted({*expected, *found})
    np.testing.assert_allclose([found[k] for k in keys], [expected[k] for k in keys], atol=1e-9)
    assert_native_and_aligned(protected, target)
    return protected


def protected_quietly(circuit, target, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.NoiseWarning)
        return rq.protect_circuit(circuit, target, checks=True, **options)


def assert_checks_are_valid(seed, gate):
    target = device(7, gate=gate, **POOR_READOUTS)
    original = placed(random_circuit(seed), target, [2, 3, 4])
    protected = protected_quietly(original, target)
    assume(record(protected)["checks"])  # Hypothesis fails the test if that is seldom so.
    assert_ibm_moves_nothing(assert_nothing_changes(original, protected, target, seed), target)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["cz", "ecr", "cx"]))
def test_with_no_noise_no_shot_is_discarded_and_no_outcome_changes(seed, gate):
    assert_checks_are_valid(seed, gate)


@pytest.mark.slow
@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from(["cz", "ecr", "cx"]))
def test_that_holds_for_many_more_circuits(seed, gate):
    assert_checks_are_valid(seed, gate)


@pytest.mark.parametrize(
    "gates",
    [{"basis": "u", "gate": "cx"}, {"dynamic": False}]
    + [options for name, options in GATE_SETS.items() if name != "iswap"],
    ids=str,
)
def test_every_gate_set_that_codes_take_gets_checks(gates):
    target = device(5, **POOR_READOUTS | gates)
    original = placed(ghz(), target, [1, 2, 3])
    protected = protected_quietly(original, target)
    assert record(protected)["checks"]
    assert_nothing_changes(original, protected, target)


def test_the_gain_and_the_acceptance_are_as_estimated():
    original = placed(ghz(), TARGET, [2, 3, 4])
    ideal = {"000": 0.5, "111": 0.5}
    found = {}
    for name, options in (("decoupled", {}), ("protected", {"checks": True})):
        circuit = rq.protect_circuit(original, TARGET, **options)
        found[name], kept = distance_and_kept(circuit, TARGET, ideal, ROUGH)
        assert record(circuit)["total_error"][name] == pytest.approx(found[name], rel=0.2)
    assert found["protected"] < found["decoupled"] / 2
    assert record(circuit)["acceptance"] == pytest.approx(kept, abs=0.005)


def test_a_readout_in_mid_circuit_is_checked():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1.2, 0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.reset(0)
    circuit.measure(1, 1)
    original = placed(circuit, TARGET, [1, 5])
    protected = rq.protect_circuit(original, TARGET, checks=True)
    assert any(["c", 0] in check["bits"] for check in record(protected)["checks"])
    assert_nothing_changes(original, protected, TARGET)


def test_no_check_tests_for_the_answer_alone():
    """Each check has a gate, and none that reads the user's bits needs the start too."""
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.cx(0, 1)
    circuit.measure([0, 1], [0, 1])
    protected = rq.protect_circuit(placed(circuit, TARGET, [2, 3]), TARGET, checks=True)
    checks = record(protected)["checks"]
    assert checks and all(check["sites"] for check in checks)
    other_start = protected.copy_empty_like()
    other_start.sx([2, 3])
    other_start.compose(protected, inplace=True)
    on_bits = [check for check in checks if any(name == "c" for name, _ in check["bits"])]
    other_start.metadata = {"protection": {"checks": on_bits}}
    assert sum(kept_distribution(other_start, TARGET, rough.NOISELESS).values()) == pytest.approx(1)


def test_a_helper_may_check_an_earlier_helper():
    target, circuit = device(5), QuantumCircuit(3, 3)
    for layer in range(60):
        circuit.h(layer % 3)
        circuit.sx(range(3))
        circuit.cz(layer % 2, layer % 2 + 1)
    circuit.barrier()
    circuit.compose(Clifford(circuit).adjoint().to_circuit(), inplace=True)
    circuit.measure(range(3), range(3))
    original = placed(circuit, target, [0, 1, 2])
    protected = rq.protect_circuit(original, target, checks=True)
    first, second = record(protected)["checks"]
    assert (first["helper"], second["helper"]) == (3, 4)
    assert {site["qubit"] for site in second["sites"]} == {3}
    assert_nothing_changes(original, protected, target)


def waits_and_reads():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(1.1, [0, 1])
    circuit.cx(0, 1)
    circuit.delay(12, 0, unit="us")
    circuit.u(0.3, 0.5, 0.7, 0)
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize(("most_helpers", "least_kept"), [(1, 0.5), (3, 0.5), (9, 0.5), (9, 0.93)])
def test_codes_and_checks_share_one_budget(most_helpers, least_kept):
    original = placed(waits_and_reads(), TARGET, [3, 4])
    limits = {"max_helpers": most_helpers, "min_acceptance": least_kept}
    codes, both = (record(rq.protect_circuit(original, TARGET, checks=c, **limits)) for c in (0, 1))
    assert len(both["helpers"]) <= most_helpers and both["acceptance"] >= least_kept
    assert both["total_error"]["protected"] <= codes["total_error"]["protected"]
    if (most_helpers, least_kept) == (9, 0.5):
        assert both["checks"] and any(wait["rounds"] for wait in both["waits"])


def test_only_checks_add_their_register_and_the_record_is_plain_data():
    original = placed(ghz(), TARGET, [2, 3, 4])
    assert len(rq.protect_circuit(original, TARGET).cregs) == 1
    assert len(rq.protect_circuit(original, TARGET, checks=True, min_acceptance=1).cregs) == 1
    protected = PassManager([rq.ProtectIdleQubits(TARGET, checks=True)]).run(original)
    assert [register.name for register in protected.cregs] == ["meas", "checks"]
    assert json.loads(json.dumps(protected.metadata)) == protected.metadata
    assert [entry["qubit"] for entry in record(protected)["qubits"]] == [2, 3, 4]


def test_a_bit_that_no_register_returns_is_in_no_parity():
    circuit = QuantumCircuit(7)
    circuit.add_bits([Clbit()])
    circuit.sx(3)
    circuit.rz(0.3, 3)
    circuit.sx(3)
    circuit.measure(3, 0)
    assert not record(rq.protect_circuit(circuit, TARGET, checks=True))["checks"]


def test_a_register_named_checks_is_refused_only_with_checks():
    circuit = QuantumCircuit(1)
    circuit.add_register(ClassicalRegister(1, "checks"))
    circuit.measure(0, 0)
    assert rq.protect_circuit(circuit, TARGET).cregs == circuit.cregs
    with pytest.raises(rq.InputError, match="register named 'checks'"):
        rq.protect_circuit(circuit, TARGET, checks=True)


def test_a_loop_gets_no_checks_and_a_warning():
    target, circuit = device(3, **POOR_READOUTS), QuantumCircuit(3, 1)
    target.add_instruction(ForLoopOp, name="for_loop")
    with circuit.for_loop(range(2)):
        circuit.sx(1)
    circuit.measure(1, 0)
    with pytest.warns(rq.NoiseWarning, match="No check can be added"):
        assert not record(rq.protect_circuit(circuit, target, checks=True))["checks"]


def test_a_helper_with_a_lopsided_readout_does_not_bias_an_even_outcome():
    target = device(2)
    backend = type("Backend", (), {"target": target, "properties": lambda self: properties})()
    entry = lambda name, value: type("Entry", (), {"name": name, "value": value})  # noqa: E731
    lopsided = [entry("prob_meas1_prep0", 1e-3), entry("prob_meas0_prep1", 5e-2)]
    properties = type("Properties", (), {"qubits": [[], lopsided]})
    circuit = QuantumCircuit(1, 1)
    circuit.ry(1.5, 0)
    circuit.measure(0, 0)
    original = placed(circuit, target, [0])
    target.update_instruction_properties("measure", (1,), InstructionProperties(1.1e-6, 0.0255))
    assert record(rq.protect_circuit(original, target, checks=True))["checks"]
    assert not record(rq.protect_circuit(original, backend, checks=True))["checks"]


def test_a_given_layout_is_kept_and_a_search_finds_free_neighbours():
    given_layout = rq.protect_circuit(ghz(), TARGET, checks=True, initial_layout=[0, 1, 2])
    assert given_layout.layout.initial_index_layout(filter_ancillas=True) == [0, 1, 2]
    searched = rq.protect_circuit(ghz(), TARGET, checks=True)
    errors = [record(one)["total_error"]["protected"] for one in (searched, given_layout)]
    assert errors[0] < errors[1]
    with pytest.raises(rq.InputError, match="laid out already"):
        rq.protect_circuit(placed(ghz(), TARGET, [0, 1, 2]), TARGET, initial_layout=[0, 1, 2])
    for layout in ([0, 1], [0, 1, 99], [0, 0, 1], "abc"):
        with pytest.raises(rq.InputError, match="initial_layout"):
            rq.protect_circuit(ghz(), TARGET, initial_layout=layout)


@pytest.mark.slow
def test_later_checks_catch_errors_that_hide_each_other(measured_data):
    backend = snapshot("FakeKingston")
    from benchmarks import clifford_checks

    circuit, layout = clifford_checks.published_circuit(measured_data / "flagged")
    circuit = clifford_checks.with_stabiliser_measured(circuit)
    circuit = transpile(circuit, backend, initial_layout=layout, optimization_level=1)
    protected = rq.protect_circuit(circuit, backend, checks=True, max_helpers=4, min_acceptance=0.1)
    # A search that sees only the errors that fail no earlier check leaves 0.10.
    assert clifford_checks.error_and_kept(protected, backend.target, 14, 20_000)[0] < 0.06
