"""The search for noise that has sectors only nearly, in another basis, or despite ZZ."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, random_unitary
from reference import qiskit_fidelity, random_isometry, random_kraus

import qiskit_robust_qec as rq
from benchmarks import cases
from qiskit_robust_qec.design import _joint
from qiskit_robust_qec.design._problem import DesignProblem
from qiskit_robust_qec.design.search import _near_sector_search, _optima
from qiskit_robust_qec.design.search._commuting_part import CommutingPart
from qiskit_robust_qec.design.search._joint_search import JointSearch
from qiskit_robust_qec.design.search._near_sector_search import NearSectorSearch
from qiskit_robust_qec.design.search._sector_search import SectorSearch
from qiskit_robust_qec.design.search._strategy import search_for
from qiskit_robust_qec.solvers._recovery import best_recovery
from qiskit_robust_qec.support._workers import InProcess

HERE = {"executor": InProcess(), "seed": 0}


def disguised(noise, seed):
    """Each qubit's channel between two random unitaries, which change no optimum."""
    turns = (random_unitary(2, seed=seed + k).data for k in range(2 * len(noise.factors)))
    return rq.noise.from_product([next(turns) @ own @ next(turns) for own in noise.factors])


def coupled(rng, qubits, strength):
    """Unequal decay and dephasing on a chain with ZZ and detuning."""
    terms = [("ZZ", [k, k + 1], strength * rng.uniform(0.5, 1)) for k in range(qubits - 1)]
    terms += [("Z", [k], rng.normal()) for k in range(qubits)]
    jumps = []
    for k, (decay, dephasing) in enumerate(rng.uniform(0.03, 0.1, (qubits, 2))):
        jumps += [[("X", [k], decay), ("Y", [k], 1j * decay)], [("Z", [k], dephasing)]]
    hamiltonian, *jumps = (SparsePauliOp.from_sparse_list(op, qubits) for op in (terms, *jumps))
    return rq.noise.from_lindblad(hamiltonian, jumps, duration=1.0)


def assert_is_exact(noise, seed):
    model = CommutingPart.of(rq.Ensemble([noise]))
    code = random_isometry(noise.dimension, 2, seed)
    found = best_recovery(model.whole.fidelity_matrix(code)[None], 2, tol=1e-9, max_iterations=5000)
    assert model.distance < 1e-10
    true = rq.optimize_recovery(noise, model.basis @ code)
    assert found.fidelity == pytest.approx(true.fidelity, abs=3e-9)
    return model


@given(st.integers(0, 10**6))
def test_unitaries_around_local_noise_are_taken_off(seed):
    flips = [0.9**0.5 * np.eye(2), [[0, 0.2], [0.2, 0]], [[0, -(0.06**0.5)], [0.06**0.5, 0]]]
    noise = rq.noise.from_product([*cases.thermal(2, seed).factors, flips])
    model = assert_is_exact(disguised(noise, seed), seed)
    assert all(np.abs(factor.values.imag).max() < 1e-12 for factor in model.noise.factors)


@given(st.integers(0, 10**6), st.sampled_from([0.02, 0.5]))
def test_zz_is_kept_whole_and_made_nearly_real(seed, strength):
    noise = coupled(np.random.default_rng(seed), 3, strength)
    (factor,) = assert_is_exact(noise, seed).noise.factors
    assert len(factor.masks) <= 8**3
    assert np.abs(factor.values.imag).max() < 0.01 * strength


def test_an_ensemble_is_turned_as_one():
    turn, members = random_unitary(2, seed=0).data, [cases.thermal(3, seed) for seed in (0, 1)]
    turned = [rq.noise.from_product([own @ turn for own in one.factors]) for one in members]
    assert CommutingPart.of(rq.Ensemble(turned, [1, 3])).distance < 1e-10
    assert CommutingPart.of(rq.Ensemble([turned[0], members[1]])).distance > 0.1


def test_each_kind_of_noise_gets_its_search():
    def search(noise, **limits):
        return search_for(DesignProblem.checked(noise, 2, **limits))

    rotated, dense = cases.rotated(5), rq.noise.bit_flips(5, 0.1, max_weight=1)
    assert search(cases.thermal(5)) is SectorSearch
    assert search(rotated) is search(dense) is NearSectorSearch
    assert search(rotated, ancillas=0) is search(cases.rotated(4)) is JointSearch
    assert search(rotated, min_acceptance=0.9) is JointSearch
    assert search([rotated, dense]) is search(rq.noise.from_kraus([np.eye(48)])) is JointSearch


def test_disguised_damping_reaches_the_record():
    noise = disguised(rq.noise.amplitude_damping(0.05, 5), 0)
    design = rq.optimize(noise, restarts=36, **HERE)
    assert design.infidelity < 1.990975e-3
    assert design.fidelity == pytest.approx(qiskit_fidelity(design, noise.to_channel()), abs=1e-10)


@pytest.mark.slow
def test_a_search_under_zz_is_the_same_on_threads():
    noise = coupled(np.random.default_rng(0), 5, 0.3)
    with ThreadPoolExecutor(2) as pool:
        design = rq.optimize(noise, restarts=36, seed=0, executor=pool)
    assert design.encoding == rq.optimize(noise, restarts=36, **HERE).encoding


@pytest.mark.parametrize("noise", [[np.eye(2)], [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]])
def test_qubits_with_no_error_or_no_memory(noise):
    others = rq.noise.amplitude_damping(1.0, 4).factors
    design = rq.optimize(disguised(rq.noise.from_product([noise, *others]), 0), restarts=36, **HERE)
    assert design.fidelity == pytest.approx(1 if len(noise) == 1 else 0.25, abs=1e-9)


@pytest.mark.parametrize("stop", [_optima.TimeUp, KeyboardInterrupt])
def test_a_search_that_is_cut_short_keeps_the_models_code(stop, monkeypatch):
    def after_one_generation(_):
        raise stop

    monkeypatch.setattr(_optima.OptimaPool, "_raise_if_late", after_one_generation)
    with pytest.warns(rq.ConvergenceWarning):
        design = rq.optimize(disguised(rq.noise.amplitude_damping(0.05, 5), 0), **HERE)
    assert design.infidelity < 2.7e-3  # The five-qubit code has 2.9e-3.


def plain_design(noise, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(_joint, "search_for", lambda _: JointSearch)
        return rq.optimize(noise, **options, **HERE)


@pytest.mark.slow
def test_measured_noise_gets_the_plain_search(measured_data, monkeypatch):
    chois = np.load(measured_data / "tomography" / "marrakesh_5q_5us.npy")[3]
    noise = rq.noise.from_tomography(chois)
    design = rq.optimize(noise, restarts=36, **HERE)
    assert design.encoding == plain_design(noise, monkeypatch, restarts=36).encoding


@pytest.mark.slow
def test_a_model_that_misleads_costs_nothing(monkeypatch):
    noise = rq.noise.from_product([random_kraus(2, 3, seed, strength=0.1) for seed in range(5)])
    wrong = replace(CommutingPart.of(rq.Ensemble([cases.thermal(5)])), distance=1e-4)
    monkeypatch.setattr(_near_sector_search.CommutingPart, "of", lambda _: wrong)
    plain = plain_design(noise, monkeypatch, restarts=36)
    assert rq.optimize(noise, restarts=36, **HERE).fidelity >= plain.fidelity - 1e-9


@pytest.mark.slow
def test_the_worst_case_of_two_strengths_of_zz():
    members = [coupled(np.random.default_rng(0), 5, strength) for strength in (0.25, 0.3)]
    options = {"restarts": 36, "objective": "worst", "max_iterations": 30, "tol": 1e-5}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rq.ConvergenceWarning)
        design = rq.optimize(members, **options, **HERE)
    each = [qiskit_fidelity(design, member.to_channel()) for member in members]
    assert design.member_fidelities == pytest.approx(each, abs=1e-9)
    standard = rq.optimize_recovery(members, rq.codes.five_qubit(), objective="worst", tol=1e-5)
    assert design.fidelity > standard.upper_bound


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ZZ has a sign")
def test_six_boston_qubits_with_zz():
    pytest.importorskip("qiskit_ibm_runtime")
    assert rq.optimize(cases.with_zz(6), **HERE).infidelity < 4.02e-4
