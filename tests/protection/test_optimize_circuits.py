import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Kraus, Operator, Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from reference import line_target, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._patch import QubitPatch
from qiskit_robust_qec.protection.search._noisy_gates import noisy_gate_set
from qiskit_robust_qec.protection.search._unitary_starts import repetition_starts
from qiskit_robust_qec.protection.search._unitary_tuning import (
    UnitaryRecoveryObjective,
    optimize_angles,
)
from qiskit_robust_qec.schedules._conditions import factored_channel

DEPHASING = line_target([(1e-3, 1e-4)] * 3)
UNEQUAL = [(1e-3, 1e-4), (4e-4, 8e-5), (7e-4, 1.3e-4)]
TIMED = {"pulse": (40e-9, 4e-4), "length": 200e-9, "error": 3e-3}


def members():
    return [
        rq.noise.from_product([random_kraus(4, 2, seed, 0.1), random_kraus(2, 2, seed + 5, 0.2)])
        for seed in range(2)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_seven_gates_beat_the_bare_qubit(seed):
    result = rq.optimize_circuits(
        DEPHASING, range(3), duration=1e-5, max_two_qubit_gates=8, seed=seed
    )
    assert 1 - result.bare_fidelity == pytest.approx(5.007e-2, abs=1e-5)
    assert result.infidelity <= 2.67e-2
    assert (result.two_qubit_gates, result.fidelity) in result.curve
    assert result.two_qubit_gates <= 8
    verdict = rq.assess(result, DEPHASING, range(3), duration=1e-5)
    assert verdict.noisy_fidelity == pytest.approx(result.fidelity, abs=1e-6)
    assert verdict.pays
    assert verdict.message.startswith("Encoding pays")


@pytest.mark.parametrize("weights", [np.array([0.25, 0.75]), None])
def test_the_gradient_matches_finite_differences(weights):
    device = QubitPatch(line_target(UNEQUAL, gate="ecr", **TIMED), [2, 1, 0])
    ansatz = max(repetition_starts(device), key=lambda ansatz: len(ansatz.gates))
    simulation = UnitaryRecoveryObjective(
        noisy_gate_set(device, list(map(factored_channel, members())), weights), ansatz
    )
    angles, direction = np.random.default_rng(0).normal(size=(2, ansatz.angles.size))
    ahead, behind = (simulation(angles + step * direction)[0] for step in (1e-6, -1e-6))
    assert simulation(angles)[1] @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("gate", ["cz", "cx", "ecr"])
def test_the_starting_circuit_is_the_exact_majority_vote(gate):
    device = QubitPatch(line_target(UNEQUAL, error=0, gate=gate), range(3))
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    gate_set = noisy_gate_set(
        device, [factored_channel(rq.noise.from_product([flip] * 3))], np.ones(1)
    )
    best = max(
        optimize_angles(gate_set, ansatz, 0).fidelity for ansatz in repetition_starts(device)
    )
    assert best == pytest.approx(0.9**3 + 3 * 0.9**2 * 0.1, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("gate", "basis"), [("ecr", "sx"), ("cx", "u")])
def test_aer_confirms_timed_gates_and_an_ensemble(gate, basis):
    target = line_target(UNEQUAL, gate=gate, basis=basis, **TIMED)
    noise = [rq.noise.from_relaxation([90] * 3, t2, duration=1) for t2 in ([4, 3, 5], [5, 4, 3])]
    options = {"noise": noise, "objective": "worst", "max_two_qubit_gates": 7, "trials": 2}
    result = rq.optimize_circuits(target, [2, 0, 1], duration=2e-5, seed=0, **options)
    assert result.two_qubit_gates == 7
    assert rq.verify(result, noise, backend=target).fidelity == pytest.approx(
        result.fidelity, abs=1e-6
    )


def test_correlated_noise_keeps_its_wire_order():
    target = line_target(UNEQUAL, **TIMED)
    options = {"noise": members(), "max_two_qubit_gates": 2, "trials": 2, "seed": 0}
    result = rq.optimize_circuits(target, range(3), duration=0, **options)
    check = rq.verify(result, members(), backend=target)
    assert check.fidelity == pytest.approx(result.fidelity, abs=1e-6)


@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize(
    "name", ["FakeGuadalupeV2", pytest.param("FakeKingston", marks=pytest.mark.slow)]
)
def test_the_prediction_matches_the_whole_devices_noise_model(name):
    backend = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    qubits = list(rq.scan_device(backend, duration=1e-5)[0].qubits)
    flip = [np.sqrt(0.8) * np.eye(2), np.sqrt(0.2) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "trials": 0, "seed": 0}
    result = rq.optimize_circuits(backend, qubits, duration=0, max_two_qubit_gates=7, **options)
    assert result.two_qubit_gates == 7
    # The reference is the last qubit, which no noisy instruction touches.
    circuit, reference = QuantumCircuit(backend.num_qubits + 1), backend.num_qubits
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    circuit.unitary(Operator(bell), [qubits[result.input_qubit], reference], label="bell")
    for part in (result.encoder, result.recovery):
        fitted = transpile(part, backend, initial_layout=qubits, optimization_level=0)
        assert dict(fitted.count_ops()) == dict(part.count_ops())
        circuit.compose(part, qubits, inplace=True)
        for qubit in qubits if part is result.encoder else ():
            circuit.append(Kraus(flip), [qubit])
    simulator = AerSimulator(method="density_matrix", noise_model=NoiseModel.from_backend(backend))
    circuit.save_density_matrix([qubits[result.output_qubit], reference])
    state = simulator.run(circuit).result().data(0)["density_matrix"]
    simulated = 1 - state_fidelity(Statevector(bell), state, validate=False)
    assert result.infidelity == pytest.approx(simulated, rel=1e-4)


@pytest.mark.slow
def test_an_optimised_code_is_shortened_for_damping():
    """No repetition code helps here. The optimum with perfect gates halves the bare infidelity."""
    target, noise = line_target(UNEQUAL, error=1e-4), rq.noise.amplitude_damping(0.05, 3)
    options = {"noise": noise, "duration": 0, "max_two_qubit_gates": 14, "seed": 0}
    result = rq.optimize_circuits(target, range(3), trials=50, **options)
    assert 1.267e-2 < result.infidelity < 0.7 * (1 - result.bare_fidelity)
    assert result.best_code == (result.two_qubit_gates, result.fidelity)
    check = rq.verify(result, noise, backend=target)
    assert check.fidelity == pytest.approx(result.fidelity, abs=1e-6)


def test_a_code_that_loses_is_still_reported():
    target = line_target([(1e-3, 1e-4)] * 3, error=0.01)
    result = rq.optimize_circuits(
        target, range(3), duration=1e-5, max_two_qubit_gates=7, seed=0, trials=0
    )
    assert result.two_qubit_gates == 0
    assert result.best_code[0] == 7
    assert result.best_code[1] < result.bare_fidelity
    assert "nearest code, of 7 gates" in rq.assess(result, target, range(3), duration=1e-5).message


def test_bad_gates_leave_the_bare_qubit():
    target = line_target(UNEQUAL, error=0.2)
    result = rq.optimize_circuits(
        target, range(3), duration=1e-6, max_two_qubit_gates=3, seed=0, trials=3
    )
    assert (result.two_qubit_gates, result.input_qubit, result.output_qubit) == (0, 2, 2)
    expected = (1 + np.exp(-1e-6 / 7e-4) + 2 * np.exp(-1e-6 / 1.3e-4)) / 4
    assert result.fidelity == result.bare_fidelity == pytest.approx(expected, abs=1e-12)
    assert not rq.assess(result, target, range(3), duration=1e-6).pays


@pytest.mark.parametrize(
    ("target", "qubits", "budget", "message"),
    [
        (DEPHASING, [0, 2], 4, "not connected"),
        (line_target(UNEQUAL, dead=[0]), [0, 1, 2], 4, r"dead coupling 0-1.*\[\[0\], \[1, 2\]\]"),
        (DEPHASING, [0, 1], -1, "max_two_qubit_gates.*-1"),
        (line_target(UNEQUAL, pulse=(0, 1)), [0, 1], 4, "Qubit 0 has a dead sx"),
    ],
)
def test_bad_input_is_named(target, qubits, budget, message):
    with pytest.raises(rq.InputError, match=message):
        rq.optimize_circuits(target, qubits, duration=1e-6, max_two_qubit_gates=budget)


def test_a_scan_ranks_dephasing_groups_first_and_skips_dead_parts():
    times = [(1e-4, 2e-4)] * 2 + [(1e-3, 1e-4)] * 4 + [(None, None)]
    scores = rq.scan_device(line_target(times, dead=[4]), duration=1e-5)
    assert scores[0].qubits == (2, 3, 4)
    assert {score.qubits for score in scores} == {(0, 1, 2), (1, 2, 3), (2, 3, 4)}
    assert scores[0].gain > scores[0].net_gain > 1 > scores[-1].net_gain
