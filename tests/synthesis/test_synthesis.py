import io
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.quantum_info import (
    Kraus,
    Operator,
    partial_trace,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig
from reference import line_target, random_isometry, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.synthesis._goal import SynthesisGoal
from qiskit_robust_qec.synthesis._synthesis import shortest


def damped(code, **options):
    qubits = len(np.asarray(code)).bit_length() - 1
    return rq.optimize_recovery(rq.noise.amplitude_damping(0.1, qubits), code, **options)


def infidelity(circuit, encoding):
    columns = Operator(circuit).data[:, : encoding.shape[1]]
    return 1 - abs(np.vdot(encoding, columns) / encoding.shape[1]) ** 2


def pairs_of(circuit):
    wires = ([circuit.find_bit(q).index for q in item.qubits] for item in circuit.data)
    return [tuple(on) for on in wires if len(on) == 2]


def assert_recovers(circuit, design):
    state = random_statevector(2**design.num_qubits, seed=1)
    wide = type(state)(np.pad(state.data, (0, 2**circuit.num_qubits - state.dim)))
    output = partial_trace(wide.evolve(circuit), range(design.logical_qubits, circuit.num_qubits))
    images = [operator @ state.data for operator in design.recovery.data]
    np.testing.assert_allclose(output.data, sum(np.outer(v, v.conj()) for v in images), atol=1e-9)


@pytest.mark.parametrize(("qubits", "most"), [(4, 15), (5, 32)])
@pytest.mark.parametrize("seed", range(2))
def test_generic_encoders_on_a_line(qubits, most, seed):
    encoding = random_isometry(2**qubits, 2, seed)
    line = [(k, k + 1) for k in range(qubits - 1)]
    circuit, _ = shortest(SynthesisGoal(encoding, len(encoding)), line, "auto")
    assert len(pairs_of(circuit)) <= most
    assert all(abs(a - b) == 1 for a, b in pairs_of(circuit))
    assert infidelity(circuit, encoding) < 1e-12


def test_the_five_qubit_code_has_short_circuits():
    design = damped(rq.codes.five_qubit(), method="standard")
    circuits = rq.synthesize(design)
    assert (circuits.encoder_method, circuits.recovery_method) == ("clifford", "syndrome")
    assert circuits.encoder_gates <= 10
    assert circuits.recovery_gates <= 42
    assert infidelity(circuits.encoder, design.encoding.data) < 1e-12
    assert_recovers(circuits.recovery, design)


@pytest.mark.parametrize(("qubits", "d"), [(3, 2), (4, 4), (5, 2)])
def test_random_clifford_encoders(qubits, d):
    encoding = random_clifford(qubits, seed=qubits).to_matrix()[:, :d]
    circuit, method = shortest(SynthesisGoal(encoding, len(encoding)), None, "clifford")
    assert method == "clifford"
    assert infidelity(circuit, encoding) < 1e-12


@pytest.mark.parametrize("method", ["quick", "isometry"])
@pytest.mark.parametrize("distance", [1e-9, 3e-8, 1e-7, 3e-7, 1e-5])
def test_encoders_near_a_stabiliser_code(distance, method):
    near = np.asarray(rq.codes.five_qubit()) + distance * random_isometry(32, 2, seed=1)
    left, _, right = np.linalg.svd(near, full_matrices=False)
    circuit, _ = shortest(SynthesisGoal(left @ right, 32), None, method)
    assert infidelity(circuit, left @ right) < 1e-12


def test_the_isometry_that_qiskit_gets_wrong(measured_data):
    encoding = np.load(measured_data / "near_stabilizer_isometry.npy")
    assert infidelity(rq.synthesize(damped(encoding)).encoder, encoding) < 1e-12


@pytest.mark.parametrize(("ancillas", "share"), [(0, 0.8), (1, 0.52)])
def test_the_discarded_qubits_shorten_a_recovery(ancillas, share):
    design = damped(rq.codes.five_qubit(), recovery_ancillas=ancillas)
    circuits = rq.synthesize(design, method="quick")
    assert design.recovery_ancillas == ancillas
    whole = QuantumCircuit(5 + ancillas)
    whole.unitary(random_unitary(2**whole.num_qubits, seed=0), whole.qubits)
    generic = transpile(whole, basis_gates=["u", "cx"], optimization_level=1).count_ops()["cx"]
    assert circuits.recovery_gates <= share * generic
    assert_recovers(circuits.recovery, design)


@pytest.mark.parametrize("method", ["auto", "quick", "unitary"])
def test_circuits_fit_a_backend_and_leave_the_data_in_place(method):
    target, qubits = line_target([(1, 1)] * 5, gate="ecr"), [3, 1, 2, 4]
    design = rq.optimize_recovery(Kraus(random_kraus(8, 30, 0)), random_isometry(8, 2, 1))
    circuits = rq.synthesize(design, backend=target, qubits=qubits, method=method)
    for circuit in (circuits.encoder, circuits.recovery):
        for item in circuit.data:
            on = tuple(qubits[circuit.find_bit(q).index] for q in item.qubits)
            assert target.instruction_supported(item.name, on)
    assert infidelity(circuits.encoder, design.encoding.data) < 1e-12
    assert_recovers(circuits.recovery, design)


@pytest.mark.parametrize("dynamic", [False, True])
def test_circuits_survive_qpy_and_openqasm(dynamic):
    noise = rq.noise.from_product([random_kraus(2, 2, seed, 0.2) for seed in range(4)])
    options = {"method": "standard", "target": random_isometry(2, 2, 0)}
    design = rq.optimize_recovery(noise, rq.codes.leung(), **options)
    circuits = rq.synthesize(design, dynamic=dynamic, coupling_map=CouplingMap.from_line(4))
    assert ("if_else" in circuits.recovery.count_ops()) == dynamic
    stream = io.BytesIO()
    qpy.dump([circuits.encoder, circuits.recovery], stream)
    stream.seek(0)
    texts = [qasm3.loads(qasm3.dumps(c)) for c in (circuits.encoder, circuits.recovery)]
    for loaded in (qpy.load(stream), texts):
        check = rq.verify(design, noise, circuits=rq.Circuits(*loaded, "", ""))
        assert check.fidelity == pytest.approx(design.fidelity, abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": line_target([(1, 1)] * 5), "qubits": [0, 1, 3]}, "not connected"),
        ({"backend": line_target([(1, 1)] * 3, dead=[1])}, "dead coupling 1-2"),
        ({"backend": line_target([(1, 1)] * 3), "qubits": [0, 1]}, "needs 3 qubits"),
        ({"coupling_map": [(0, 1)]}, "not connected"),
        ({"qubits": [0, 1, 2]}, "needs a backend"),
        ({"dynamic": True}, "syndrome"),
        ({"method": "magic"}, "'auto'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.synthesize(damped(random_isometry(8, 2, 0), recovery_ancillas=0), **options)


def test_qutrits_and_large_codes_have_no_circuits():
    with pytest.raises(rq.InputError, match="need qubits"):
        rq.synthesize(rq.optimize_recovery(Kraus(random_kraus(3, 2, 0)), np.eye(3, 2)))
    with pytest.raises(rq.TooLargeError, match="two-qubit gates"):
        rq.synthesize(damped(rq.codes.repetition(9), tol=1e-3))


@pytest.mark.parametrize("method", [None, "quick", "fit", "clifford", "isometry", "unitary"])
def test_the_gates_transpile(method):
    design = damped(random_isometry(8, 2, seed=3))
    config = method and HLSConfig(qec_encoder=[method], qec_recovery=[method])
    options = {"basis_gates": ["u", "cx"], "hls_config": config, "optimization_level": 1}
    results = []
    for gate in (rq.EncoderGate(design), rq.RecoveryGate(design)):
        circuit = QuantumCircuit(gate.num_qubits)
        circuit.append(gate, circuit.qubits)
        results.append(transpile(circuit, qubits_initially_zero=False, **options))
    assert infidelity(results[0], design.encoding.data) < 1e-12
    assert_recovers(results[1], design)
    assert (len(pairs_of(results[0])) > 10) == (method in ("unitary", "clifford"))


@pytest.mark.slow
def test_an_unrelated_transpile_imports_nothing_heavy():
    script = """
import sys
from qiskit import QuantumCircuit, transpile
import qiskit_robust_qec.transpiler._synthesis_plugins
# The plugins of the optional packages may bring these in below.
assert not {"qiskit_aer", "cvxpy"} & set(sys.modules)
transpile(QuantumCircuit(2), basis_gates=["u", "cx"])
print([name for name in sys.modules if name.startswith("qiskit_robust_qec.core")])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"
