import made_up
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CZGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Operator, random_clifford, random_unitary
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from reference import GATE_SETS, line_target

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._patch import QubitPatch

UNEQUAL = [(1e-3, 1e-4), (4e-4, 8e-5), (7e-4, 1.3e-4)]
TIMED = {"pulse": (40e-9, 4e-4), "length": 200e-9, "error": 3e-3}
PHASE_FLIP = rq.codes.from_stabilizers(["XXI", "IXX"])
TRAINABLE = [name for name in GATE_SETS if name != "iswap"]
MORE = {
    "old ibm": {"basis": "u1 u2 u3", "gate": "cx"},
    "general": {"basis": "u", "gate": "ecr"},
    "no z": {"basis": "rx ry", "gate": "cp"},
}


def assert_native(circuit, target, qubits):
    for item in circuit.data:
        on = tuple(qubits[circuit.find_bit(qubit).index] for qubit in item.qubits)
        assert item.name == "barrier" or target.instruction_supported(item.name, on)


@pytest.mark.parametrize("name", [*GATE_SETS, *MORE])
@given(seed=st.integers(0, 2**20))
def test_any_circuit_keeps_its_operator(name, seed):
    target, rng = line_target(UNEQUAL, **(GATE_SETS | MORE)[name]), np.random.default_rng(seed)
    circuit = QuantumCircuit(3)
    for pair in ((0, 1), (2, 0), (1, 0)):
        circuit.unitary(random_unitary(2, seed=rng), pair[0])
        circuit.unitary(random_clifford(1, seed=rng).to_matrix(), pair[1])
        circuit.cx(*pair)
    circuit.swap(0, 2)
    circuit.y(1)
    native = QubitPatch(target, [1, 2, 0]).native(circuit)
    assert_native(native, target, [1, 2, 0])
    assert Operator(native).equiv(Operator(circuit), atol=1e-10, rtol=0)


@pytest.mark.parametrize("name", GATE_SETS)
def test_synthesis_the_verdict_and_the_scan(name):
    target = line_target(UNEQUAL, **GATE_SETS[name], **TIMED)
    qubits = [1, 2, 0]
    noise = rq.noise.from_backend(target, qubits, duration=1e-5)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")
    circuits = rq.synthesize(design, backend=target, qubits=qubits)
    for circuit in (circuits.encoder, circuits.recovery):
        assert_native(circuit, target, qubits)
    assert circuits.encoder_gates == (4 if name == "iswap" else 2)
    verdict = rq.assess(design, target, qubits, duration=1e-5)
    assert verdict.perfect_fidelity == pytest.approx(design.fidelity, abs=1e-9)
    cost = (verdict.perfect_fidelity - verdict.noisy_fidelity) / verdict.two_qubit_gates
    assert 0.3 * TIMED["error"] < cost < 2 * TIMED["error"]
    assert rq.scan_device(target, duration=1e-5)[0].gate_error == pytest.approx(TIMED["error"])


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINABLE)
def test_training_reaches_the_majority_vote(name):
    target = line_target([(1e-3, 1e-4)] * 3, **GATE_SETS[name])
    options = {"max_two_qubit_gates": 8, "trials": 20, "seed": 0}
    result = rq.optimize_circuits(target, range(3), duration=1e-5, **options)
    assert result.infidelity <= 2.7e-2
    verdict = rq.assess(result, target, range(3), duration=1e-5)
    assert verdict.noisy_fidelity == pytest.approx(result.fidelity, abs=1e-6)


@pytest.mark.parametrize("name", [*TRAINABLE, "old ibm"])
def test_aer_confirms_the_cost_of_pulses(name):
    target = line_target(UNEQUAL, **(GATE_SETS | MORE)[name], **TIMED)
    noise = rq.noise.from_relaxation([90] * 3, [4, 3, 5], duration=1)
    options = {"noise": noise, "max_two_qubit_gates": 7, "trials": 0, "seed": 0}
    result = rq.optimize_circuits(target, [2, 0, 1], duration=0, **options)
    assert result.two_qubit_gates > 3
    assert_native(result.recovery, target, [2, 0, 1])
    check = rq.verify(result, noise, backend=target)
    assert check.fidelity == pytest.approx(result.fidelity, abs=1e-6)


def test_iswap_is_not_trained():
    with pytest.raises(rq.InputError, match="iswap is not one"):
        target = line_target(UNEQUAL, **GATE_SETS["iswap"])
        rq.optimize_circuits(target, [0, 1], duration=1e-6, max_two_qubit_gates=2)


def test_a_gate_is_known_by_its_matrix():
    class Vendors(Gate):
        def __init__(self):
            super().__init__("entangle", 2, [])

        def __array__(self, dtype=None, copy=None):
            return CZGate().to_matrix()

    targets = [line_target(UNEQUAL, gate=gate) for gate in ("cz", "swap")]
    pairs = {(q + 1, q): InstructionProperties(0, 1e-3) for q in range(2)}
    targets[1].add_instruction(Vendors(), pairs)
    noise = rq.noise.from_backend(targets[0], range(3), duration=1e-5)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")
    known, own = (rq.verify(design, noise, backend=target).fidelity for target in targets)
    assert own == pytest.approx(known, abs=1e-12)


@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("gates", ["cz prx", "cz rx rz", "ms gpi gpi2", "zz gpi2", "iswap rx rz"])
def test_both_experiments(tmp_path, gates):
    pair, *singles = gates.split()
    text = made_up.ions().replace('"GPI", "GPI2", "ZZ"', str([pair, *singles])[1:-1])
    device = rq.load_device(made_up.written(tmp_path, text.replace("'", '"')))
    qubits, options = [3, 1, 7], {"duration": 0.1, "shots": 3000}
    noise = rq.noise.from_backend(device, qubits, duration=0.1)
    run = rq.design_by_tomography(
        device, qubits, max_shots=3000, fixed_code=PHASE_FLIP, method="standard", seed=0, **options
    )
    assert run.validation.held_out_fidelity == pytest.approx(run.design.evaluate(noise), abs=0.03)
    sampler = BackendSamplerV2(backend=device, options={"seed_simulator": 1})
    result = rq.memory_experiment(run.design, sampler, device, qubits, confidence=0.999, **options)
    exact = rq.verify(run.design, noise, backend=device, qubits=qubits).fidelity
    assert result.interval[0] < exact < result.interval[1]
    assert_native(result.circuits[0], device.target, range(12))


def test_equal_ions_are_scanned_once(tmp_path):
    device = rq.load_device(made_up.written(tmp_path, made_up.ions()))
    assert [group.qubits for group in rq.scan_device(device, duration=0.1)] == [(0, 1, 2)]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (None, "no cz (error|duration) for pair 1-0"),
        (InstructionProperties(duration=1e-7), "no cz error for pair 1-0"),
        (InstructionProperties(1e-7, float("nan")), "no cz error for pair 1-0"),
        (InstructionProperties(error=1e-3), "no cz duration for pair 1-0"),
    ],
)
def test_a_missing_figure_is_not_zero(entry, message):
    target = line_target(UNEQUAL)
    target.update_instruction_properties("cz", (1, 0), entry)
    noise = rq.noise.from_backend(target, range(3), duration=1e-5)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")
    assert rq.synthesize(design, backend=target).encoder_gates == 2
    for call in (
        lambda: rq.assess(design, target, range(3), duration=1e-5),
        lambda: rq.verify(design, noise, backend=target),
        lambda: rq.optimize_circuits(target, range(3), duration=1e-5, max_two_qubit_gates=4),
    ):
        with pytest.raises(rq.InputError, match=message):
            call()
    assert [group.qubits for group in rq.scan_device(target, size=2, duration=1e-5)] == [(1, 2)]


def test_a_negative_error_is_refused():
    with pytest.raises(rq.InputError, match=r"cz error of pair 1-0 cannot be -0\.1"):
        rq.scan_device(line_target(UNEQUAL, error=-0.1), duration=1e-5)


def test_kinds_of_gate_can_be_mixed():
    target = line_target(UNEQUAL, gate="iswap")
    target.add_instruction(CZGate(), {(0, 1): InstructionProperties(0, 1e-2)})
    gates = QubitPatch(target, range(3)).gates
    assert {on: gate.name for on, gate in gates.items()} == {(0, 1): "cz", (2, 1): "iswap"}
    target = line_target(UNEQUAL, gate="rzz")
    target.add_instruction(CZGate(), {(0, 1): None, (1, 2): None})
    assert QubitPatch(target, range(3)).gate_errors() == [1e-3, 1e-3]


def test_an_ideal_simulator_still_gets_circuits():
    design = rq.optimize_recovery(rq.noise.amplitude_damping(0.1, 3), PHASE_FLIP)
    assert rq.synthesize(design, backend=AerSimulator()).encoder_gates == 2
