"""Large codes. Whatever solves a block is slow, since Numba first compiles a kernel."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, Clifford, Kraus, Pauli, random_clifford
from reference import line_target, random_isometry, random_kraus, sdp_fidelity

import qiskit_robust_qec as rq
from qiskit_robust_qec.design import _block_route
from qiskit_robust_qec.noise import _relaxation
from qiskit_robust_qec.solvers.large._all_blocks import shared_tolerance
from qiskit_robust_qec.solvers.large._block_noise import BlockNoise
from qiskit_robust_qec.solvers.large._block_task import BlockTask
from qiskit_robust_qec.support._archive import read_archive, write_archive
from qiskit_robust_qec.support._workers import InProcess

FIXTURES = Path(__file__).parents[1] / "fixtures"
slow = pytest.mark.slow


def in_blocks(noise, code, **options):
    """The route of large codes, for a small one."""
    with mock.patch.object(_block_route, "require_dense_memory", side_effect=rq.TooLargeError):
        return rq.optimize_recovery(noise, code, **options)


def random_code(width, logical, rng):
    """Complex codewords, some Z stabilisers, and a logical basis that mixes the cosets."""
    circuit, spread = QuantumCircuit(width), int(rng.integers(logical + 1, min(width, 7) + 1))
    circuit.compose(random_clifford(spread, rng).to_circuit(), range(spread), inplace=True)
    for _ in range(3 * width):
        a, b = rng.choice(width, 2, replace=False).tolist()
        circuit.cx(a, b)
        getattr(circuit, rng.choice(["s", "x", "id"]))(a)
    clifford = Clifford(circuit)
    stabilizers, flips = clifford.to_labels(mode="S"), clifford.to_labels(mode="D")
    try:
        return rq.codes.from_stabilizers(stabilizers[logical:], logical_x=flips[:logical])
    except rq.InputError:  # A product of these is a logical Z, which makes no second codeword.
        return rq.codes.from_stabilizers(stabilizers[logical:])


def idle_noise(width, rng, widest_listed=1):
    t1 = rng.uniform(80e-6, 300e-6, width)
    target = line_target(list(zip(t1, t1 * rng.uniform(0.4, 1.9, width), strict=True)))
    zz = {(k, k + 1): rng.uniform(-40e3, 40e3) for k in range(width - 1)} | {(0, 2): 9e3}
    with mock.patch.object(_relaxation, "_WIDEST_LISTED", widest_listed):
        return rq.noise.from_backend(target, range(width), duration=6e-6, zz=zz, detuning=3e3)


def pauli_noise(width, rng):
    """A correlated pair, and then unequal qubits."""
    factors = []
    for labels in [("II", "XY", "ZX", "IZ"), *(width - 2) * ["IXYZ"]]:
        chances = rng.dirichlet([60, 1, 1, 1])
        factors.append(
            [p**0.5 * Pauli(own).to_matrix() for p, own in zip(chances, labels, strict=True)]
        )
    return rq.noise.from_product(factors)


def thermal(width):
    t1, t2 = np.linspace(200e-6, 350e-6, width), np.linspace(260e-6, 140e-6, width)
    return rq.noise.from_relaxation(t1, t2, duration=5e-6)


def assert_brackets(blocks, dense, tol):
    assert blocks.gap <= tol
    assert blocks.upper_bound >= dense.fidelity - 1e-14
    assert blocks.fidelity <= dense.upper_bound + 1e-14
    assert blocks.bare_fidelity == pytest.approx(dense.bare_fidelity, abs=1e-12)


def assert_routes_agree(width, logical, seed, make_noise):
    rng = np.random.default_rng(seed)
    code, noise = random_code(width, logical, rng), make_noise(width, rng)
    dense = rq.optimize_recovery(noise, code, tol=1e-8)
    for tol in (1e-2, 1e-8):  # The first leaves out much, and must still be a proof.
        design = in_blocks(noise, code, tol=tol)
        assert_brackets(design, dense, tol)
        assert design.fidelity - 1e-12 <= design.evaluate(noise) <= dense.upper_bound + 1e-12


@slow
@settings(max_examples=25)
@given(st.integers(3, 7), st.integers(1, 2), st.integers(0, 10**6), st.booleans())
def test_both_routes_agree(width, logical, seed, has_zz):
    assert_routes_agree(width, logical, seed, idle_noise if has_zz else pauli_noise)


@slow
@settings(max_examples=3)
@given(st.integers(0, 10**6))
@pytest.mark.parametrize("width", [8, 9])
def test_both_routes_agree_on_more_qubits(width, seed):
    assert_routes_agree(width, 1, seed, idle_noise)


@slow
@given(st.integers(3, 5), st.integers(1, 2), st.integers(0, 10**6))
def test_both_routes_give_one_syndrome_recovery_and_logical_channel(width, logical, seed):
    rng = np.random.default_rng(seed)
    code, noise = random_code(width, logical, rng), pauli_noise(width, rng)
    options = {"method": "syndrome", "target": random_isometry(2**logical, 2**logical, seed)}
    noise = rq.Ensemble([noise, idle_noise(width, rng)], [0.3, 0.7])
    blocks, dense = in_blocks(noise, code, **options), rq.optimize_recovery(noise, code, **options)
    assert blocks.member_fidelities == pytest.approx(dense.member_fidelities, abs=1e-8)
    assert blocks.upper_bound == pytest.approx(dense.upper_bound, abs=2e-9)
    assert np.allclose(blocks.encoding.data, dense.encoding.data)
    assert blocks.evaluate(noise) == pytest.approx(dense.fidelity, abs=1e-9)


@slow
def test_the_logical_channel_is_that_of_the_operators_by_qiskits_algebra():
    rng = np.random.default_rng(5)
    code, target = random_code(4, 1, rng), random_isometry(2, 2, 1)
    design = in_blocks(rq.noise.amplitude_damping(0.02, 4), code, target=target, tol=1e-2)
    cosets, operators = design._code, []
    for block, recovery in design._blocks.items():
        states = cosets.masks(block) ^ cosets.origin
        for flipped, own in enumerate(recovery.factor.classes):
            for column in recovery.factor.columns[..., own].transpose(2, 0, 1):
                operator = np.zeros((2, 16), complex)
                operator[np.arange(2)[:, None] ^ flipped, states] = column.conj()
                operators.append(target @ cosets.rotation.conj().T @ operator)
    values, vectors = np.linalg.eigh(np.eye(16) - sum(own.conj().T @ own for own in operators))
    assert values[0] > -1e-12 and values[-1] > 0.5
    rest = (vectors * np.sqrt(np.abs(values) / 2)).conj().T
    operators += [np.outer(state, row) for state in np.eye(2) for row in rest]
    for other in (idle_noise(4, rng), idle_noise(4, rng, widest_listed=4), pauli_noise(4, rng)):
        expected = Kraus([np.asarray(code)]).compose(other.to_channel()).compose(Kraus(operators))
        assert np.allclose(Choi(design.logical_channel(other)).data, Choi(expected).data, 0, 1e-11)


@slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("objective", ["average", "worst"])
def test_ensembles_agree_with_the_dense_route(objective, seed):
    rng = np.random.default_rng(seed)
    code = random_code(5, 1, rng)
    members = [idle_noise(5, rng), idle_noise(5, rng), idle_noise(5, rng), pauli_noise(5, rng)]
    noise = rq.Ensemble(members, [1, 2, 3, 0])
    design = in_blocks(noise, code, objective=objective, tol=1e-7)
    assert_brackets(design, rq.optimize_recovery(noise, code, objective=objective), 1e-7)
    assert (design.evaluate_members(noise) >= np.array(design.member_fidelities) - 1e-12).all()
    assert design.evaluate(noise) == pytest.approx(design.fidelity, abs=1e-7)


@slow
def test_the_worst_case_agrees_with_cvxpy():
    rng = np.random.default_rng(2)
    code, members = random_code(3, 1, rng), [idle_noise(3, rng), idle_noise(3, rng)]
    expected = sdp_fidelity([own.operators for own in members], np.asarray(code))
    assert in_blocks(members, code, objective="worst").fidelity == pytest.approx(expected, abs=2e-6)


@slow
@pytest.mark.parametrize(
    ("code", "damping", "idling"),
    [
        (rq.codes.surface(3, 3), 2.41927e-3, 2.7767e-3),
        (rq.codes.surface(4, 3), 1.4881e-3, 3.3955e-3),
        (rq.codes.surface(5, 3), 9.8243e-4, 4.2561e-3),
        (rq.codes.surface(4, 4), 9.6353e-4, 2.0111e-3),
        (rq.codes.color(5), 3.78040e-4, None),
    ],
)
def test_reference_values(code, damping, idling):
    noises = rq.noise.amplitude_damping(0.05, code.num_qubits), thermal(code.num_qubits)
    for noise, expected in zip(noises, (damping, idling), strict=True):
        if expected is not None:
            design = rq.optimize_recovery(noise, code, tol=1e-7, executor=InProcess())
            assert design.infidelity == pytest.approx(expected, abs=1.5e-7)


@pytest.fixture(scope="module")
def twelve():
    noise = rq.noise.amplitude_damping(0.05, 12)
    return noise, rq.codes.surface(4, 3), rq.optimize_recovery(noise, rq.codes.surface(4, 3))


@slow
def test_an_executor_and_another_form_of_the_code_change_nothing(twelve, capsys):
    noise, code, design = twelve
    with ThreadPoolExecutor(2) as pool:
        spread = rq.optimize_recovery(noise, code, executor=pool, progress=True)
    assert (spread.fidelity, spread.upper_bound) == (design.fidelity, design.upper_bound)
    assert "Solving blocks" in capsys.readouterr().err
    for form in (design, np.asarray(code) @ random_isometry(2, 2, 0)):
        assert rq.optimize_recovery(noise, form).fidelity == pytest.approx(
            design.fidelity, abs=1e-9
        )


@slow
@pytest.mark.parametrize("finished", [0, 9])
@pytest.mark.parametrize("objective", ["average", "worst"])
def test_ctrl_c_returns_an_honest_bound(twelve, monkeypatch, finished, objective):
    noise, code, best = twelve
    run, calls = BlockTask.run, iter(range(finished))

    def interrupted(task):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return run(task)

    monkeypatch.setattr(BlockTask, "run", interrupted)
    with pytest.warns(rq.ConvergenceWarning, match="interrupted"):
        design = rq.optimize_recovery([noise, noise], code, objective=objective)
    assert design.stop_reason == "interrupted"
    assert design.fidelity <= design.evaluate(noise) < best.fidelity <= design.upper_bound
    assert (design.upper_bound < 1) == bool(finished)
    assert "does not help" not in str(design) and str(design).startswith("Design\n")


@slow
def test_weak_noise_gets_a_finer_gap_and_too_few_steps_warn():
    code = rq.codes.surface(4, 3)
    design = rq.optimize_recovery(rq.noise.amplitude_damping(1e-3, 12), code)
    assert design.gap < 2e-4 * design.infidelity
    assert rq.optimize_recovery(rq.noise.amplitude_damping(0, 12), code).infidelity < 1e-14
    with pytest.warns(rq.ConvergenceWarning, match="iterations"):
        rq.optimize_recovery(thermal(12), code, max_iterations=0)


@slow
@pytest.mark.parametrize("method", ["fast", "syndrome"])
def test_a_design_is_saved_and_loaded(twelve, tmp_path, method):
    design = rq.optimize_recovery(*twelve[:2], method=method, target=Pauli("Y"))
    design.save(tmp_path / "large.rqec")
    for loaded in (rq.load(tmp_path / "large.rqec"), pickle.loads(pickle.dumps(design))):
        assert str(loaded) == str(design)
        assert loaded.logical_figures(thermal(12)).fidelity == pytest.approx(
            design.evaluate(thermal(12)), abs=1e-14
        )


@slow
def test_the_saved_file_still_scores_the_same():
    design = rq.load(FIXTURES / "design_v3.rqec")
    assert design.evaluate(rq.noise.amplitude_damping(0.05, 5)) == pytest.approx(design.fidelity)


@slow
def test_a_recovery_that_outgrows_the_memory_is_refused(monkeypatch):
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "0.005")
    with pytest.raises(rq.TooLargeError, match="Raise tol"):
        rq.optimize_recovery(thermal(15), rq.codes.surface(5, 3), executor=InProcess())


@slow
def test_a_sweep_stores_large_designs(twelve, tmp_path):
    noise, code, design = twelve
    for _ in range(2):
        (found,) = rq.sweep([noise], fixed_code=code, store=tmp_path)
        assert found.fidelity == design.fidelity


@slow
def test_the_command_solves_and_evaluates_a_large_code(command):
    noise = "--t1 200us --t2 150us --qubits 0-11 --idle 2us"
    figures = command(f"design {noise} --drift 10% --fixed-code surface_4x3 --out out --json")
    assert figures["converged"] and figures["recovery_ancillas"] is None
    assert "infidelity" in command(f"evaluate out {noise}")


def test_what_needs_a_matrix_says_what_works():
    design, noise = rq.load(FIXTURES / "design_v3.rqec"), rq.noise.amplitude_damping(0.05, 5)
    assert (design.num_qubits, design.logical_qubits) == (5, 1) and "block(s)" in str(design)
    for needs_matrix in (
        lambda: design.recovery,
        lambda: design.recovery_unitary,
        lambda: rq.synthesize(design),
        lambda: rq.verify(design, noise),
        lambda: rq.score(noise, design, design),
    ):
        with pytest.raises(rq.TooLargeError, match="logical_channel"):
            needs_matrix()
    with pytest.raises(rq.InputError, match="does not commute"):
        design.evaluate(rq.noise.from_product(5 * [random_kraus(2, 2, 0)]))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("block_0", "not physical"), ("words", "unit vectors"), ("counts", "does not fit")],
)
def test_a_damaged_file_is_refused(tmp_path, name, cause):
    kind = "qiskit-robust-qec design"
    with read_archive(FIXTURES / "design_v3.rqec", kind, 3) as (header, arrays):
        write_archive(tmp_path / "bad.rqec", kind, 3, header, **arrays | {name: 2 * arrays[name]})
    with pytest.raises(rq.InputError, match=cause):
        rq.load(tmp_path / "bad.rqec")


def test_a_refusal_names_its_cause():
    code, noise = rq.codes.surface(4, 3), rq.noise.amplitude_damping(0.05, 12)
    tilted = rq.noise.from_product([*noise.factors[1:], random_kraus(2, 2, 0, 1e-9)])
    for arguments, options, cause, innocent in [
        ((noise, random_isometry(4096, 2, 0)), {}, "The code has no", "The noise"),
        ((tilted, code), {}, "The noise has no.*qubit 11", "The code"),
        ((noise, ["X" * 12, "Z" * 12]), {}, "Data of dimension 1024", "has no"),
        ((noise, code), {"method": "petz"}, "'fast' or 'syndrome'", "has no"),
        ((noise, code), {"min_acceptance": 0.9}, "min_acceptance", "has no"),
    ]:
        with pytest.raises(rq.TooLargeError, match=cause) as refusal:
            rq.optimize_recovery(*arguments, **options)
        assert innocent not in str(refusal.value)


def test_the_tolerance_is_shared_by_weight_and_covers_what_is_skipped():
    chances = np.array([1e-3, 0.0, 0.9, 1e-12, 1e-6])
    blocks, shares = zip(*shared_tolerance(chances, 1e-7), strict=True)
    assert blocks == (2, 0, 4) and list(shares) == sorted(shares, reverse=True)
    assert sum(shares) + 1e-12 <= 1e-7


def test_a_code_that_does_not_fit_its_noise_is_refused_before_either_is_dense():
    for width, code in [(50, rq.codes.surface(4, 3)), (12, rq.codes.color(7))]:
        with pytest.raises(rq.InputError, match="as many qubits as the code"):
            rq.optimize_recovery(rq.noise.amplitude_damping(0.05, width), code)
    with pytest.raises(rq.TooLargeError):
        rq.optimize_recovery(rq.noise.from_product(31 * [[np.eye(3)]]), rq.codes.color(7))


def test_a_task_stops_as_soon_as_its_own_blocks_outgrow_the_memory(monkeypatch):
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "1")
    task = BlockTask(None, np.ones(1), [(block, 1e-9) for block in range(512)], 1, False)
    solved = mock.Mock(recovery=mock.Mock(nbytes=2e8))
    with (
        mock.patch.object(BlockTask, "_solve", return_value=solved) as solve,
        pytest.raises(rq.TooLargeError, match="Raise tol"),
    ):
        task.run()
    assert solve.call_count == 3


def test_ctrl_c_while_the_blocks_are_weighed_returns_an_honest_bound():
    with (
        mock.patch.object(BlockNoise, "block_chances", side_effect=KeyboardInterrupt),
        pytest.warns(rq.ConvergenceWarning, match="interrupted"),
    ):
        design = rq.optimize_recovery(thermal(12), rq.codes.surface(4, 3))
    assert (design.fidelity, design.upper_bound, design.stop_reason) == (0, 1, "interrupted")


def test_codewords_that_are_off_by_rounding_get_a_remedy():
    words = np.asarray(rq.codes.surface(4, 3)) + 1e-12
    with pytest.raises(rq.TooLargeError, match="give its stabilisers"):
        rq.optimize_recovery(thermal(12), words)
