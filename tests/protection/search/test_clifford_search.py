import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, Pauli
from reference import GATE_SETS, line_target, random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._patch import QubitPatch
from qiskit_robust_qec.devices._readout import ReadoutConfusion
from qiskit_robust_qec.devices._usable import UsableSubgraph
from qiskit_robust_qec.devices.idling._decoupling import no_pulses
from qiskit_robust_qec.devices.idling._device_noise import DeviceNoise
from qiskit_robust_qec.protection.search._candidates import (
    Candidate,
    bare_candidate,
    native_circuits,
)
from qiskit_robust_qec.protection.search._clifford_annealing import EncoderAnnealer, relabelled
from qiskit_robust_qec.protection.search._clifford_ansatz import mirrored_ansatz
from qiskit_robust_qec.protection.search._clifford_batch import CliffordBatch, five_qubit_code
from qiskit_robust_qec.protection.search._clifford_costs import PauliCostTable
from qiskit_robust_qec.protection.search._clifford_estimate import estimate_encoders
from qiskit_robust_qec.protection.search._measured_tuning import (
    GateAndReadoutNoise,
    MeasuredRecoveryObjective,
)
from qiskit_robust_qec.protection.search._noisy_gates import noisy_gate_set
from qiskit_robust_qec.schedules._conditions import StorageConditions, factored_channel
from qiskit_robust_qec.schedules._decoding import best_decoder

TIMES = [(1e-3, 1e-4), (4e-4, 8e-5), (7e-4, 1.3e-4)]
TIMED = {"pulse": (40e-9, 4e-4), "length": 200e-9, "error": 3e-3, "readout": (1e-6, 0.02)}
KINDS = {name: gates for name, gates in GATE_SETS.items() if name != "iswap"}
KINDS |= {"ibm": {}, "ecr": {"gate": "ecr"}, "general": {"gate": "cx", "basis": "u"}}
EVERY_WIRE = {wire: wire for wire in range(3)}


def random_encoder(target, seed):
    device = QubitPatch(target, range(3))
    conditions = StorageConditions((device.chip,), 1e-5, DeviceNoise(detuning=1e3))
    usable, readouts = UsableSubgraph(conditions.chips), conditions.readouts(range(3))
    cost_table = PauliCostTable.of(conditions, usable, readouts)
    annealer = EncoderAnnealer(
        cost_table.costs([(0, 1, 2)]), 0.8, np.random.default_rng(seed), np.inf
    )
    return device, conditions, annealer, annealer.random(np.zeros(1, int), 4)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 2**20))
def test_any_encoder_is_undone_and_its_estimate_is_near(kind, seed):
    device, conditions, annealer, encoder = random_encoder(
        line_target(TIMES, **KINDS[kind], **TIMED), seed
    )
    pattern = conditions.patterns(device, range(3))[0]
    ansatz = mirrored_ansatz(device, encoder, EVERY_WIRE, trimmed=True)
    candidate = Candidate.of(conditions, device, ansatz, pattern)
    whole = Operator(candidate.native.encoder.compose(candidate.native.recovery)).data
    data = candidate.native.inputs[0]
    assert abs(whole[0, 0] + whole[1 << data, 1 << data]) == pytest.approx(2, abs=1e-9)
    exact = 1 - candidate.at(1, conditions).fidelity
    found = estimate_encoders(annealer.costs, encoder, 1)
    assert found.infidelity[0] == pytest.approx(exact, rel=0.12)
    assert found.gates[0] == len(ansatz.gates)


@given(seed=st.integers(0, 2**20), order=st.permutations(range(3)))
def test_relabelling_equal_wires_changes_nothing(seed, order):
    target = line_target(TIMES[:1] * 3, all_pairs=True, **TIMED)
    _, _, annealer, encoder = random_encoder(target, seed)
    moved = relabelled(encoder, np.array([order]))
    assert annealer.energies(moved) == pytest.approx(annealer.energies(encoder))


@pytest.mark.parametrize("weights", [np.array([0.3, 0.7]), None])
def test_the_gradient_matches_finite_differences(weights):
    device, _, _, encoder = random_encoder(line_target(TIMES, gate="ecr", **TIMED), 3)
    members = [
        GateAndReadoutNoise(
            noisy_gate_set(
                device, [factored_channel(rq.noise.from_kraus(random_kraus(8, 2, k, 0.3)))], None
            ),
            [
                ReadoutConfusion(0.01, 0.03),
                ReadoutConfusion(0.05, 0.02),
                ReadoutConfusion(0.1, 0.1),
            ],
            np.full((3, 4), [1, 0.9, 0.9, 0.95]),
        )
        for k in range(2)
    ]
    ansatz = mirrored_ansatz(device, encoder, EVERY_WIRE)
    simulation, decoder = (
        MeasuredRecoveryObjective(members, weights, ansatz, 0.9),
        np.array([0, -1, 2, 3]),
    )
    angles, direction = np.random.default_rng(0).normal(size=(2, ansatz.angles.size))
    ahead, behind = (
        simulation.loss(angles + step * direction, decoder)[0] for step in (1e-6, -1e-6)
    )
    slope = simulation.loss(angles, decoder)[1] @ direction
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


@given(seed=st.integers(0, 2**20), least=st.floats(0.05, 1))
def test_a_decoder_meets_its_acceptance_and_beats_the_greedy_one(seed, least):
    table = np.random.default_rng(seed).dirichlet(np.full(32, 0.3)).reshape(1, 8, 4)
    found, right, chance = best_decoder(table, np.ones(1), least), table[0].max(1), table[0].sum(1)
    kept = found.decoder >= 0
    assert found.acceptance == pytest.approx(chance[kept].sum())
    assert found.acceptance >= least
    assert found.fidelity == pytest.approx(right[kept].sum() / chance[kept].sum())
    order = np.argsort(-right / chance)
    greedy = next(order[:k] for k in range(1, 9) if chance[order[:k]].sum() >= least - 1e-12)
    assert found.fidelity >= right[greedy].sum() / chance[greedy].sum() - 1e-10


def test_the_phase_flip_code_is_found_with_its_closed_form():
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    target = line_target(TIMES, error=0)
    correcting = rq.optimize_circuits(target, range(3), duration=0, measure=True, seed=0, **options)
    assert correcting.fidelity == pytest.approx(0.9**3 + 3 * 0.9**2 * 0.1)
    detecting = rq.optimize_circuits(
        target, range(3), duration=0, min_acceptance=0.7, seed=0, **options
    )
    assert detecting.acceptance == pytest.approx(0.9**3 + 0.1**3)
    assert detecting.fidelity == pytest.approx(0.9**3 / detecting.acceptance)


def test_damping_is_detected_on_two_qubits():
    """The code of 01 and 10 loses 5% of its shots, and the rest are perfect."""
    options = {"noise": rq.noise.amplitude_damping(0.05, 2), "max_two_qubit_gates": 2, "seed": 0}
    target = line_target(TIMES, error=0)
    result = rq.optimize_circuits(
        target, [0, 1], duration=0, min_acceptance=0.94, trials=50, **options
    )
    assert (result.fidelity, result.acceptance) == pytest.approx((1, 0.95), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "feed_forward"), [*((k, False) for k in KINDS), ("ibm", True)])
def test_aer_confirms_measured_recoveries_under_measured_noise(kind, feed_forward):
    target = line_target(TIMES, dynamic=True, **KINDS[kind], **TIMED)
    noise = [
        rq.noise.from_product([random_kraus(4, 2, seed, 0.08), random_kraus(2, 2, seed + 5, 0.1)])
        for seed in range(2)
    ]
    options = {"noise": noise, "objective": "worst", "min_acceptance": 0.75, "seed": 0, "trials": 0}
    result = rq.optimize_circuits(
        target, [2, 0, 1], duration=0, max_two_qubit_gates=4, feed_forward=feed_forward, **options
    )
    check = rq.verify(result, noise, backend=target)
    assert result.measured_qubits
    assert 0.75 <= result.acceptance < 1
    assert check.acceptance == pytest.approx(result.acceptance, abs=1e-6)
    assert check.fidelity == pytest.approx(result.fidelity, abs=1e-5)


def test_the_curve_does_not_depend_on_the_budget():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    options = {"duration": 5e-6, "trials": 5, "seed": 0}
    curves = [
        dict(rq.optimize_circuits(backend, [0, 1, 2], max_two_qubit_gates=b, **options).curve)
        for b in (2, 4)
    ]
    assert sorted(curves[1]) == [0, 1, 2, 3, 4]
    assert curves[0][1] == pytest.approx(curves[1][1], abs=1e-6)
    # One idle gate costs the bare qubit less than the gate's own error.
    assert 0 < curves[0][0] - curves[0][1] < backend.target["cx"][0, 1].error


@pytest.mark.parametrize(
    ("model", "misreadings"),
    [
        (DeviceNoise(detuning=2e4, during_gates=True), (0.02, 0.02)),
        (DeviceNoise(detuning=1.0, pulse_error=0.02, during_gates=True), (0.02, 0.02)),
        (DeviceNoise(detuning=1.0), (0.002, 0.038)),
        (DeviceNoise(detuning=1.0), (0.038, 0.002)),
    ],
)
def test_the_estimate_sees_what_acts_during_the_gates(model, misreadings):
    """The qubits are so good that little else is left, and the exact table is the reference."""
    target = line_target([(5e-3, 5e-3)] * 3, **(TIMED | {"error": 3e-4, "pulse": (40e-9, 4e-5)}))
    device = QubitPatch(target, range(3))
    device.chip.misreadings = dict.fromkeys(range(3), misreadings)
    conditions = StorageConditions((device.chip,), 1e-4, model)
    table = PauliCostTable.of(
        conditions, UsableSubgraph(conditions.chips), conditions.readouts(range(3))
    )
    encoder = CliffordBatch(
        group=np.array([0]),
        data=np.array([1]),
        pairs=np.array([[0, 2]]),
        axes=np.array([[[1, 3], [1, 1]]]),
        turns=np.zeros((1, 3), int),
    )
    ansatz = mirrored_ansatz(device, encoder, EVERY_WIRE)
    pattern = conditions.patterns(device, range(3))[0]
    exact = Candidate.of(conditions, device, ansatz, pattern).at(0.5, conditions)
    found = estimate_encoders(table.costs([(0, 1, 2)]), encoder, 0.5)
    assert found.infidelity[0] == pytest.approx(1 - exact.fidelity, rel=0.1)
    assert 1 - found.acceptance[0] == pytest.approx(1 - exact.acceptance, rel=0.1)


@pytest.mark.parametrize("axes", [[[3, 1], [1, 1]], [[1, 3], [1, 1]], [[1, 1], [3, 1]]])
@pytest.mark.parametrize("least", [0.5, 1])
def test_the_estimate_follows_a_wrong_start_through_omitted_gates(axes, least):
    device = QubitPatch(line_target([(1, 1)] * 3, error=1e-5), range(3))
    model = DeviceNoise(spam_errors=True, preparation_error=0.01)
    conditions = StorageConditions((device.chip,), 1e-4, model)
    table = PauliCostTable.of(
        conditions, UsableSubgraph(conditions.chips), conditions.readouts(range(3))
    )
    steps = np.array([[0, 2]]), np.array([axes])
    encoder = CliffordBatch(np.array([0]), np.array([1]), *steps, np.zeros((1, 3), int))
    ansatz = mirrored_ansatz(device, encoder, EVERY_WIRE, trimmed=True)
    exact = Candidate.of(conditions, device, ansatz, ((),) * 3).at(least, conditions)
    found = estimate_encoders(table.costs([(0, 1, 2)]), encoder, least)
    assert found.infidelity[0] == pytest.approx(1 - exact.fidelity, rel=0.1)
    assert found.acceptance[0] == pytest.approx(exact.acceptance, abs=5e-4)


def test_a_gate_in_the_recovery_alone_guards_against_misreading():
    """Wire 1 flags the data's phase flips, and the recovery copies that flag to wire 2."""
    target = line_target(TIMES, **(TIMED | {"readout": (1e-6, 0.2)}))
    device, conditions, _, _ = random_encoder(target, 0)

    def scored(pairs, axes, wires, trimmed):
        steps = np.array([pairs]), np.array([axes])
        encoder = CliffordBatch(np.array([0]), np.array([0]), *steps, np.array([[5, 5, 0]]))
        ansatz = mirrored_ansatz(device, encoder, {w: w for w in wires}, trimmed=trimmed)
        found = Candidate.of(conditions, device, ansatz, conditions.patterns(device, wires)[-1])
        return found.native, 1 - found.at(0.3, conditions).fidelity

    _, uncopied = scored([0], [[3, 1]], [0, 1], False)
    (mirror, _), (trimmed, copied) = (
        scored([2, 0], [[3, 1], [3, 1]], [0, 1, 2], trimmed) for trimmed in (False, True)
    )
    assert [part.num_nonlocal_gates() for part in (trimmed.encoder, trimmed.recovery)] == [1, 2]
    first, second = (Operator(native.encoder).data[:, :2] for native in (mirror, trimmed))
    assert abs(np.vdot(first, second)) == pytest.approx(2)
    assert copied < 0.75 * uncopied


@pytest.mark.parametrize(("budget", "lengths"), [(2, [1, 1]), (3, [1, 2])])
def test_an_odd_budget_is_spent_on_the_recovery(budget, lengths):
    target = line_target([(1e-2, 1e-4)] * 3, **(TIMED | {"readout": (1e-6, 0.2)}))
    options = {"duration": 1e-5, "min_acceptance": 0.4, "trials": 10, "seed": 0}
    found = rq.optimize_circuits(target, [0, 1, 2], max_two_qubit_gates=budget, **options)
    assert [part.num_nonlocal_gates() for part in (found.encoder, found.recovery)] == lengths


def test_the_five_qubit_start_meets_the_knill_laflamme_conditions():
    device = QubitPatch(line_target(TIMES + TIMES[:2], **TIMED), range(5))
    ansatz = mirrored_ansatz(device, five_qubit_code(5, 8), {wire: wire for wire in range(5)})
    code = Operator(native_circuits(device, ansatz).encoder).data[:, [0, 1 << ansatz.ends[0]]]
    errors = [Pauli("I" * k + letter + "I" * (4 - k)) for k in range(5) for letter in "XYZ"]
    spaces = np.hstack([code, *(error.to_matrix() @ code for error in errors)])
    np.testing.assert_allclose(spaces.conj().T @ spaces, np.eye(32), atol=1e-9)


@given(seed=st.integers(0, 2**20))
def test_the_estimate_sees_that_slow_gates_mostly_dephase(seed):
    """The gates have no error but their relaxation, which is nearly all of the noise."""
    target = line_target(
        [(1e-3, 1e-4)] * 3, pulse=(1e-9, 0.0), length=1e-6, error=0.0, readout=(1e-6, 1e-4)
    )
    device = QubitPatch(target, range(3))
    conditions = StorageConditions((device.chip,), 1e-8, DeviceNoise())
    readouts = conditions.readouts(range(3))
    costs = PauliCostTable.of(conditions, UsableSubgraph(conditions.chips), readouts).costs(
        [(0, 1, 2)]
    )
    axes = np.random.default_rng(seed).integers(1, 4, (1, 2, 2))
    encoder = CliffordBatch(
        np.array([0]), np.array([0]), np.array([[0, 0]]), axes, np.zeros((1, 3), int)
    )
    ansatz = mirrored_ansatz(device, encoder, {0: 0, 1: 1}, trimmed=True)
    exact = Candidate.of(conditions, device, ansatz, no_pulses(3)).at(0.5, conditions)
    found = estimate_encoders(costs, encoder, 0.5)
    assert found.infidelity[0] == pytest.approx(1 - exact.fidelity, rel=0.1)


def test_more_pulses_must_gain_something():
    device = QubitPatch(line_target(TIMES, pulse=(40e-9, 0.0)), [0])
    conditions = StorageConditions(
        (device.chip,), 2e-5, DeviceNoise.checked(device.chip, True, None)
    )
    assert len(bare_candidate(conditions, 0).native.pattern[0]) == 2
