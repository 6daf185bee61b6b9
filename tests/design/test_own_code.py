"""A user's own code and recovery, and the logical channel."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import (
    Chi,
    Clifford,
    DensityMatrix,
    Kraus,
    Operator,
    PauliList,
    SparsePauliOp,
    Statevector,
    SuperOp,
    process_fidelity,
    random_statevector,
    state_fidelity,
)
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error
from reference import bare_fidelity, kept_figures, random_isometry, random_kraus

import qiskit_robust_qec as rq

pytestmark = pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
NOISE = rq.noise.from_product([random_kraus(2, 2, seed, 0.1) for seed in range(3)])
CHANCES = (0.1, 0.05, 0.2)
FLIPS = rq.noise.from_product([pauli_error([("X", p), ("I", 1 - p)]) for p in CHANCES])
TWO_OR_MORE = 0.1 * 0.05 + 0.1 * 0.2 + 0.05 * 0.2 - 2 * 0.1 * 0.05 * 0.2
ENCODER = QuantumCircuit(3)
ENCODER.cx(0, [1, 2])
MAJORITY = ENCODER.inverse()
MAJORITY.ccx(1, 2, 0)


def measured_majority(reuse):
    """Parity checks onto ancillas, corrections under if_test, and then the decoder."""
    bits = ClassicalRegister(2)
    circuit = QuantumCircuit(QuantumRegister(4 if reuse else 5), bits)
    for check in range(2):
        ancilla = 3 if reuse else 3 + check
        circuit.reset(ancilla)
        circuit.cx([check, check + 1], ancilla)
        circuit.measure(ancilla, bits[check])
    for wire, value in enumerate((1, 3, 2)):
        with circuit.if_test((bits, value)):
            circuit.x(wire)
    return circuit.compose(ENCODER.inverse(), range(3))


def test_every_form_of_a_code_gives_the_same_design(tmp_path):
    noise = rq.noise.amplitude_damping(0.05, 3)
    design = rq.optimize_recovery(noise, rq.codes.repetition(3))
    design.save(tmp_path / "design.rqec")
    wrapped = QuantumCircuit(3, 1)
    wrapped.append(ENCODER.to_instruction(), range(3))
    wrapped.barrier()
    words = [Statevector.from_label(label) for label in ("000", "111")]
    labels = [
        ["+ZZ_", "+_ZZ"],
        PauliList(["ZZI", "IZZ", "ZIZ", "III"]),
        SparsePauliOp(["ZZI", "IZZ"]),
    ]
    for code in (
        ENCODER,
        wrapped,
        Clifford(ENCODER),
        words,
        design,
        tmp_path / "design.rqec",
        *labels,
    ):
        assert rq.optimize_recovery(noise, code).infidelity == pytest.approx(3.71e-2, abs=5e-5)
        (swept,) = rq.sweep([noise], fixed_code=code, store=tmp_path / "store")
        assert swept.fidelity == pytest.approx(design.fidelity)
    assert rq.optimize(noise, code=Clifford(ENCODER), restarts=0, seed=0).logical_qubits == 1


@given(seed=st.integers(0, 999), logical=st.integers(1, 2))
def test_a_circuit_takes_its_data_on_its_lowest_wires(seed, logical):
    circuit, target = random_circuit(3, 3, seed=seed), random_circuit(logical, 2, seed=seed)
    design = rq.optimize_recovery(NOISE, circuit, logical_qubits=logical, target=target)
    assert np.allclose(design.encoding.data, Operator(circuit).data[:, : 2**logical])
    assert design.target == Operator(target)


def test_a_square_matrix_and_a_list_of_equal_channels_get_hints():
    with pytest.warns(rq.NoiseWarning, match="logical_qubits=1"):
        assert rq.optimize_recovery(NOISE, Operator(ENCODER)).logical_qubits == 3
    assert rq.codes.Code(Operator(ENCODER), logical_qubits=1).encoding.dim == (2, 8)
    with pytest.warns(rq.NoiseWarning, match="from_product"):
        rq.optimize([amplitude_damping_error(0.1)] * 3, restarts=0)
    with pytest.raises(rq.InputError, match="from_product"):
        rq.optimize_recovery([amplitude_damping_error(g) for g in CHANCES], ENCODER)


def test_the_code_of_mao_xu_and_jiang():
    design = rq.optimize_recovery(rq.noise.amplitude_damping(0.05, 4), rq.codes.mao_xu_jiang(0.05))
    assert design.infidelity == pytest.approx(2.630275e-3, abs=2e-9)


def in_code_space():
    projector = np.diag([1, 0, 0, 0, 0, 0, 0, 1])
    return [projector @ flip.to_matrix() for flip in PauliList(["III", "IIX", "IXI", "XII"])]


@pytest.mark.parametrize(
    "recovery",
    [
        MAJORITY,
        Operator(MAJORITY),
        measured_majority(reuse=False),
        measured_majority(reuse=True),
        in_code_space(),
        Kraus(in_code_space()),
        list(Operator(MAJORITY).data.reshape(4, 2, 8)),
    ],
)
def test_a_majority_vote_in_any_form_has_its_closed_form(recovery):
    design = rq.score(FLIPS, ENCODER, recovery)
    assert design.infidelity == pytest.approx(TWO_OR_MORE, abs=1e-12)
    assert design.upper_bound == pytest.approx(rq.optimize_recovery(FLIPS, ENCODER).fidelity)
    if isinstance(recovery, QuantumCircuit):
        assert rq.verify((ENCODER, recovery), FLIPS).infidelity == pytest.approx(TWO_OR_MORE)


@given(seed=st.integers(0, 999), ancillas=st.integers(0, 1))
def test_score_agrees_with_aer_on_any_pair(seed, ancillas):
    pair = random_circuit(3, 2, seed=seed), random_circuit(3 + ancillas, 3, seed=seed + 1)
    design = rq.score(NOISE, *pair, decode=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*still encoded")
        check = rq.verify(pair, NOISE)
    assert check.fidelity == pytest.approx(design.fidelity, abs=1e-9)
    assert rq.verify(design, NOISE, circuits=pair).fidelity == pytest.approx(design.fidelity)
    best = rq.optimize_recovery(NOISE, pair[0])
    assert design.gap == pytest.approx(best.fidelity - design.fidelity, abs=2e-9)


def test_a_plain_pair_runs_under_gate_noise():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cz")
    model.add_all_qubit_quantum_error(depolarizing_error(1e-4, 1), "u")
    found = rq.verify((ENCODER, MAJORITY), FLIPS, noise_model=model)
    assert found.noisy_gates and 0.05 < found.infidelity - TWO_OR_MORE < 0.02 * 10


def test_a_circuit_that_ends_in_the_code_space_is_noticed():
    correction = measured_majority(reuse=False).compose(ENCODER, range(3))
    with pytest.warns(rq.NoiseWarning, match="decode=True"):
        rq.score(FLIPS, ENCODER, correction)
    with pytest.warns(rq.NoiseWarning, match="still encoded"):
        rq.verify((ENCODER, correction), FLIPS)
    design = rq.score(FLIPS, ENCODER, correction, decode=True)
    for result in (design, rq.verify(design, FLIPS, circuits=(ENCODER, correction))):
        assert result.infidelity == pytest.approx(TWO_OR_MORE)


def test_a_detection_scheme_is_scored_with_its_acceptance():
    design = rq.score(FLIPS, ENCODER, in_code_space()[:1], allow_rejection=True)
    none, every = np.prod(1 - np.array(CHANCES)), np.prod(CHANCES)
    assert design.acceptance == pytest.approx(none + every)
    assert design.fidelity == pytest.approx(none / (none + every)) and design.gap < 1e-8
    assert rq.score(FLIPS, design, design).acceptance == pytest.approx(design.acceptance)


def test_a_rejecting_recovery_is_compared_at_its_own_acceptance():
    noise = rq.noise.amplitude_damping(0.05, 3)
    design = rq.score(noise, ENCODER, [0.9 * np.eye(8)[[0, 7]]], allow_rejection=True)
    best = rq.optimize_recovery(noise, ENCODER, min_acceptance=design.acceptance)
    assert design.upper_bound == pytest.approx(best.fidelity, abs=2e-9) and design.gap > 1e-3
    assert design.bare_fidelity == pytest.approx(best.bare_fidelity, abs=2e-9)
    assert rq.score(noise, best, best).gap < 2e-9


def test_a_decoding_channel_is_noticed():
    with pytest.warns(rq.NoiseWarning, match="decode=False"):
        rq.score(FLIPS, ENCODER, Kraus(MAJORITY))
    design = rq.score(FLIPS, ENCODER, Kraus(MAJORITY), decode=False)
    assert design.infidelity == pytest.approx(TWO_OR_MORE)


def test_odd_instructions_mean_what_they_do():
    misnamed, recovery = QuantumCircuit(2, name="swap"), QuantumCircuit(3, 2)
    misnamed.cx(0, 1)
    recovery.append(misnamed.to_gate(), [0, 1])
    with recovery.for_loop(range(3)):
        recovery.cx(0, 2)
    recovery.ccx(1, 2, 0)
    recovery.append(Kraus([0.8 * np.eye(2), 0.6 * np.eye(2)[::-1]]), [0])
    expected = 0.64 * TWO_OR_MORE + 0.36 * (1 - TWO_OR_MORE)
    assert rq.score(FLIPS, ENCODER, recovery, decode=False).infidelity == pytest.approx(expected)
    assert rq.verify((ENCODER, recovery), FLIPS).infidelity == pytest.approx(expected)


def test_a_pair_keeps_its_gates_and_its_waits(chip):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(1e-4, 2), "cx")
    with pytest.warns(rq.NoiseWarning, match="without noise"):
        found = rq.verify((ENCODER, MAJORITY), rq.noise.amplitude_damping(0, 3), noise_model=model)
    assert 0 < found.infidelity < 10 * 1e-4 * 15 / 16  # Four CX, and six for the Toffoli.
    waiting, nothing = QuantumCircuit(1), rq.noise.amplitude_damping(0, 1)
    waiting.delay(5e-5, 0, "s")
    found = rq.verify((waiting, QuantumCircuit(1)), nothing, backend=chip)
    assert found.fidelity == pytest.approx(bare_fidelity(3e-4, 2.5e-4, 5e-5))


def test_synthesised_circuits_need_their_design():
    with pytest.raises(rq.InputError, match="Pass their design"):
        rq.verify(rq.synthesize(rq.score(FLIPS, ENCODER, MAJORITY)), FLIPS)


def switching():
    circuit = QuantumCircuit(3, 1)
    with circuit.switch(circuit.clbits[0]) as case, case(True):
        circuit.x(0)
    return circuit


def with_step(name, *arguments):
    circuit = QuantumCircuit(3, 1).compose(ENCODER)
    getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("code", "recovery", "cause"),
    [
        (with_step("measure", 1, 0), MAJORITY, "has a measure"),
        (with_step("reset", 1), MAJORITY, "has a reset"),
        (with_step("rx", Parameter("a"), 1), MAJORITY, "unbound parameters"),
        (["ZZI", "IZZ", "-ZIZ"], MAJORITY, "contradict"),
        ([Statevector.from_label("000"), Statevector.from_label("11")], MAJORITY, "one length"),
        ("ZZI", MAJORITY, "Stabilisers go in a list"),
        (ENCODER, in_code_space()[:3], "not trace preserving"),
        (ENCODER, 2 * in_code_space(), "not physical"),
        (ENCODER, switching(), "switch_case"),
        (ENCODER, QuantumCircuit(2), "2 wires"),
        (ENCODER, [np.eye(4)], r"shape \(4, 4\)"),
        (ENCODER, np.eye(2, 8), "as a list"),
    ],
)
def test_a_bad_pair_is_named(code, recovery, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.score(NOISE, code, recovery)


@pytest.mark.parametrize("least", [1, 0.8])
def test_the_logical_figures_follow_from_qiskits_own_algebra(least):
    target = Operator(random_isometry(2, 2, 1))
    design = rq.optimize_recovery(
        NOISE, random_isometry(8, 2, 0), target=target, min_acceptance=least
    )
    products = [r @ e @ design.encoding.data for r in design.recovery.data for e in NOISE.operators]
    channel = design.logical_channel(NOISE)
    assert SuperOp(channel) == SuperOp(Kraus(products))
    figures, thrice, ideal = (
        design.logical_figures(NOISE, rounds=3),
        SuperOp(channel) ** 3,
        target**3,
    )
    kept = DensityMatrix(np.eye(2) / 2).evolve(thrice).trace().real
    errors = Chi(SuperOp(ideal.adjoint()).dot(thrice)), Chi(thrice.dot(SuperOp(ideal.adjoint())))
    assert figures.acceptance == pytest.approx(kept)
    assert figures.fidelity == pytest.approx(errors[0].data[0, 0].real / 2 / kept)
    assert list(figures.pauli_rates.values()) == pytest.approx(
        errors[1].data.diagonal().real / 2 / kept
    )

    def fidelity_of(state):
        output = DensityMatrix(state).evolve(thrice)
        return state_fidelity(state.evolve(ideal), output / output.trace())

    assert fidelity_of(figures.worst_state) == pytest.approx(figures.worst_state_fidelity)
    tried = [fidelity_of(random_statevector(2, seed=seed)) for seed in range(200)]
    assert figures.worst_state_fidelity <= min(tried)


@pytest.mark.parametrize("gamma", [0.1, 1e-6])
def test_the_worst_state_under_damping_is_the_excited_one(gamma):
    noise = rq.noise.amplitude_damping(gamma, 1)
    figures = rq.score(noise, np.eye(2), np.eye(2)).logical_figures(noise)
    assert 1 - figures.worst_state_fidelity == pytest.approx(gamma, rel=1e-6)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_an_ensembles_logical_channel_has_the_designs_fidelity(objective):
    noise = rq.Ensemble([NOISE, FLIPS], [0.2, 0.8])
    design = rq.optimize_recovery(noise, ENCODER, objective=objective)
    assert process_fidelity(design.logical_channel(noise)) == pytest.approx(design.fidelity)


def test_concatenation_is_the_logical_channel_fed_back():
    inner = rq.score(FLIPS, ENCODER, MAJORITY).logical_channel(FLIPS)
    outer_noise = rq.noise.from_product([inner] * 3)
    outer = rq.score(outer_noise, ENCODER, MAJORITY)
    assert outer.infidelity == pytest.approx(3 * TWO_OR_MORE**2 - 2 * TWO_OR_MORE**3)
    assert kept_figures(outer, outer_noise.operators)[0] == pytest.approx(outer.fidelity)
