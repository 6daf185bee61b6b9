"""Erasure, leakage, subspaces and oscillators."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Choi, Kraus
from reference import kept_figures, random_isometry, random_kraus, sdp_fidelity, sdp_rejecting

import qiskit_robust_qec as rq

ROOT = math.sqrt(17)
ROOT_17 = np.sqrt([[7 - ROOT, 0], [0, 9 - ROOT], [0, 0], [ROOT - 1, 0], [0, ROOT - 3]]) / 6**0.5
ROOT_17[4, 1] *= -1


def leaky(inputs, outputs, seed):
    operators = random_isometry(2 * outputs, inputs, seed).reshape(2, outputs, inputs)
    return [np.sqrt(0.8) * np.eye(outputs, inputs), *(np.sqrt(0.2) * operators)]


def photons(levels):
    return np.diag(np.arange(levels))


@pytest.mark.parametrize("p", [0.01, 0.3])
def test_erasure_on_the_five_qubit_code_has_its_closed_form(p):
    # Any two erasures are corrected. Three or more leave nothing, which is right one time in four.
    lost = sum(math.comb(5, k) * p**k * (1 - p) ** (5 - k) for k in (3, 4, 5))
    design = rq.optimize_recovery(rq.noise.erasure(p, 5), rq.codes.five_qubit())
    assert design.infidelity == pytest.approx(0.75 * lost, abs=1e-9)
    assert design.bare_fidelity == pytest.approx(1 - 0.75 * p)


def test_erasure_on_a_repetition_code_has_its_closed_form():
    # One erasure takes the phase, and all three take the bit too.
    design = rq.optimize_recovery(rq.noise.erasure(0.2, 3), ["ZZI", "IZZ"])
    assert design.infidelity == pytest.approx((1 - 0.8**3) / 2 + 0.2**3 / 4, abs=1e-9)


@given(seed=st.integers(0, 99), outputs=st.permutations([2, 3, 4]))
def test_local_and_dense_operators_agree(seed, outputs):
    local = rq.noise.from_product([leaky(2, size, seed + size) for size in outputs])
    dense = rq.noise.from_kraus(local.operators, dims=[2] * 3, output_dims=outputs)
    assert local.output_dims == tuple(outputs)
    first, second = (rq.optimize_recovery(n, random_isometry(8, 2, seed)) for n in (local, dense))
    assert kept_figures(first, local.operators) == pytest.approx((second.fidelity, 1), abs=2e-9)
    assert first.bare_fidelity == pytest.approx(second.bare_fidelity, abs=1e-9)
    assert first.bare_qubits == second.bare_qubits


def test_a_larger_space_agrees_with_cvxpy_and_is_saved(tmp_path):
    operators, code = leaky(3, 5, 0), random_isometry(3, 2, 1)
    design = rq.optimize_recovery(Kraus(operators), code)
    assert design.fidelity == pytest.approx(sdp_rejecting([operators], code, 1), abs=1e-6)
    design.save(tmp_path / "design")
    loaded = rq.load(tmp_path / "design")
    assert loaded.evaluate(Kraus(operators)) == pytest.approx(design.fidelity)
    assert loaded.recovery_unitary.is_unitary()
    better = rq.optimize_encoding(Kraus(operators), design)
    assert kept_figures(better, operators)[0] == pytest.approx(better.fidelity)
    assert better.fidelity >= design.fidelity


def test_a_search_stays_in_its_subspace():
    noise = rq.noise.amplitude_damping(0.05, 4)
    subspace = np.eye(16)[:, [0b0000, 0b0011, 0b0101, 0b1010, 0b1100, 0b1111]]
    design = rq.optimize(
        rq.noise.from_kraus(noise.operators @ subspace, dims=[6]), restarts=6, seed=0
    )
    whole = rq.optimize_recovery(noise, subspace @ design.encoding.data)
    assert design.fidelity == pytest.approx(whole.fidelity, abs=1e-8)
    assert design.infidelity <= 2.630275e-3  # The code of Mao, Xu and Jiang lies in it.


def test_a_code_of_qubits_takes_the_lowest_levels_of_qudits():
    factors, code = (
        [random_kraus(3, 2, 0, 0.2), random_kraus(2, 2, 1, 0.1)],
        random_isometry(4, 2, 2),
    )
    noise = rq.noise.from_product(factors)
    padded = np.kron(np.eye(2), np.eye(3, 2)) @ code
    design = rq.optimize_recovery(noise, code)
    assert np.allclose(design.encoding.data, padded)
    assert design.fidelity == pytest.approx(sdp_fidelity([noise.operators], padded), abs=1e-6)


def test_dense_qutrits_are_not_taken_for_one_ladder():
    local = rq.noise.from_product([random_kraus(3, 2, seed, 0.1 + seed / 10) for seed in (2, 0)])
    with pytest.warns(rq.NoiseWarning, match="2 qutrits"):
        dense = rq.optimize_recovery(rq.noise.from_kraus(local.operators), ["XX"])
    right = rq.optimize_recovery(local, ["XX"])
    assert (dense.fidelity, dense.bare_fidelity) == pytest.approx(
        (right.fidelity, right.bare_fidelity)
    )


def test_a_baseline_that_is_no_bare_qubit_is_not_called_one():
    with pytest.warns(rq.NoiseWarning, match="which qubit grows"):
        noise = rq.noise.from_kraus(leaky(4, 6, 0))
    assert "bare qubit" not in str(rq.optimize_recovery(noise, ["ZZ"]))


@pytest.mark.parametrize("levels", [5, 8])
def test_the_root_17_code_under_photon_loss(levels):
    design = rq.optimize_recovery(rq.noise.oscillator(levels, loss=0.1), ROOT_17)
    assert design.infidelity == pytest.approx(1.310608e-2, abs=1e-8)


def test_the_oscillator_is_its_master_equation():
    lowering = np.diag(np.sqrt(np.arange(1, 6)), 1)
    jumps = [np.sqrt(-np.log(0.9)) * lowering, np.sqrt(0.03) * photons(6)]
    solved = rq.noise.from_lindblad(None, jumps, duration=1)
    closed = rq.noise.oscillator(6, loss=0.1, dephasing=0.03)
    assert np.allclose(Choi(solved.to_channel()).data, Choi(closed.to_channel()).data, atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize(
    ("levels", "limit", "infidelity"),
    [(12, 2, 6.06e-3), (20, 3, 2.097e-3)],
)
def test_a_search_under_an_energy_limit(levels, limit, infidelity):
    noise = rq.noise.oscillator(levels, loss=0.1)
    design = rq.optimize(noise, energy=(photons(levels), limit), seed=0)
    words = design.encoding.data
    assert design.infidelity <= 1.005 * infidelity
    assert np.trace(words.conj().T @ photons(levels) @ words).real / 2 <= limit + 1e-10


@pytest.mark.parametrize("above", [0, 0.05, 100])
def test_any_hermitian_operator_can_be_limited(above):
    basis = random_isometry(8, 8, 3)
    operator, limit = basis @ np.diag(np.arange(8) - 5.0) @ basis.conj().T, above - 4.5
    design = rq.optimize(
        rq.noise.amplitude_damping(0.1, 3), energy=(operator, limit), restarts=2, seed=0
    )
    words = design.encoding.data
    assert np.trace(words.conj().T @ operator @ words).real / 2 <= limit + 1e-10


def test_a_code_that_fills_the_cutoff_gets_a_warning():
    with pytest.warns(rq.NoiseWarning, match="reaches the cutoff.*energy="):
        rq.optimize(rq.noise.oscillator(6, loss=0.1), restarts=2, seed=0)


LOSS, ERASURE = rq.noise.oscillator(5, loss=0.1), rq.noise.erasure(0.1, 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rq.optimize(LOSS, energy=(photons(5), 0.4)), "No code meets.*at least 0.5"),
        (lambda: rq.optimize(LOSS, energy=(photons(4), 2)), "dimension 4"),
        (lambda: rq.optimize(LOSS, energy=(np.eye(5, k=1), 2)), "Hermitian"),
        (lambda: rq.optimize(LOSS, energy=2), "must be a pair"),
        (lambda: rq.noise.from_kraus([np.eye(3, 2), np.eye(2)]), "one shape"),
        (lambda: rq.noise.from_kraus([np.eye(2, 3)]), "square or tall"),
        (lambda: rq.noise.from_kraus([np.eye(3, 2)], output_dims=[2]), "output_dims"),
        (lambda: rq.Ensemble([ERASURE, rq.noise.amplitude_damping(0.1, 2)]), "output spaces"),
        (lambda: rq.synthesize(rq.optimize_recovery(ERASURE, ["ZZ"])), "Circuits need qubits"),
        (lambda: rq.optimize_recovery(ERASURE, ["ZZ"], method="standard"), "larger space"),
        (lambda: rq.noise.from_kraus([np.eye(12, 8)], dims=[2, 2, 2]), "need output_dims"),
        (lambda: rq.optimize_recovery(Kraus([np.eye(27)]), rq.codes.leung()), "its dims"),
        (lambda: rq.noise.erasure(1.5, 2), "at most 1"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(rq.InputError, match=cause):
        call()
