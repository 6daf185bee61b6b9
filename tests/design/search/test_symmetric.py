"""Symmetric noise against the dense channel on whole qubits."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import (
    Kraus,
    SuperOp,
    process_fidelity,
    random_quantum_channel,
    random_unitary,
)
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error

import qiskit_robust_qec as rq

DAMPING = rq.noise.amplitude_damping(0.05, 1)


def skewed(seed, strength=0.1):
    """A weak complex channel with no symmetry."""
    stray = rq.noise.from_channel(random_quantum_channel(2, seed=seed)).operators
    turn = random_unitary(2, seed=seed).power(0.1).data
    return rq.noise.from_kraus([(1 - strength) ** 0.5 * turn, *strength**0.5 * stray])


def turned_damping(gamma, angle):
    """A complex channel that keeps phases, and so is held sparse."""
    idle = rq.noise.from_relaxation([1.0], [1.3], duration=gamma).operators
    return rq.noise.from_kraus(np.diag([1, np.exp(1j * angle)]) @ idle)


def both(channel, qubits):
    return rq.noise.permutation_invariant(channel, qubits), rq.noise.from_product(
        [channel] * qubits
    )


def dicke(qubits):
    states = np.zeros((2**qubits, qubits + 1))
    for index, bits in enumerate(itertools.product((0, 1), repeat=qubits)):
        states[index, sum(bits)] = 1
    return states / np.linalg.norm(states, axis=0)


def random_code(qubits, seed, d=2):
    return random_unitary(qubits + 1, seed=seed).data[:, :d]


@pytest.mark.parametrize("qubits", range(1, 8))
@pytest.mark.parametrize("channel", [skewed(3), turned_damping(0.1, 0.4)], ids=["dense", "sparse"])
def test_the_reduced_channel_agrees_with_the_dense_one(channel, qubits):
    (reduced, dense), code = both(channel, qubits), random_code(qubits, 1)
    design = rq.optimize_recovery(reduced, code, tol=1e-10)
    whole = rq.optimize_recovery(dense, dicke(qubits) @ code, tol=1e-10)
    assert design.converged
    assert design.fidelity == pytest.approx(whole.fidelity, abs=1e-9)
    assert design.upper_bound >= whole.fidelity - 1e-12
    assert design.bare_fidelity == pytest.approx(whole.bare_fidelity, abs=1e-9)
    assert design.expand().evaluate(dense) == pytest.approx(design.fidelity, abs=1e-12)
    np.testing.assert_allclose(design.expand().encoding.data, dicke(qubits) @ code, atol=1e-12)


@given(seed=st.integers(0, 10**6), qubits=st.integers(2, 4), d=st.integers(2, 3))
def test_qiskits_algebra_confirms_the_design_and_its_expansion(seed, qubits, d):
    reduced, dense = both(skewed(seed, 0.3), qubits)
    design = rq.optimize_recovery(reduced, random_code(qubits, seed, d))
    for noise, pair in ((reduced, design), (dense, design.expand())):
        channel = pair.recovery.dot(Kraus(list(noise.operators @ pair.encoding.data)))
        assert pair.recovery.is_cptp()
        assert process_fidelity(channel) == pytest.approx(design.fidelity, abs=1e-9)
    assert process_fidelity(design.logical_channel(reduced)) == pytest.approx(design.fidelity)


@pytest.mark.parametrize("objective", ["average", "worst"])
@pytest.mark.parametrize("least", [1, 0.85])
def test_ensembles_and_rejection_agree_with_the_dense_solver(objective, least):
    members, code = [skewed(0), turned_damping(0.2, 0.1), skewed(5)], random_code(4, 2)
    reduced = rq.noise.permutation_invariant(rq.Ensemble(members, [1, 2, 3]), 4)
    dense = rq.Ensemble([both(member, 4)[1] for member in members], [1, 2, 3])
    options = {"objective": objective, "min_acceptance": least}
    design = rq.optimize_recovery(reduced, code, **options)
    whole = rq.optimize_recovery(dense, dicke(4) @ code, **options)
    assert design.converged
    assert design.fidelity == pytest.approx(whole.fidelity, abs=2e-7)
    assert design.upper_bound >= whole.fidelity - 1e-12
    assert design.expand().evaluate(dense) == pytest.approx(design.fidelity, abs=1e-12)
    assert design.expand().evaluate_acceptance(dense) >= least - 1e-12


@pytest.fixture(scope="module")
def five():
    return rq.optimize(rq.noise.permutation_invariant(DAMPING, 5), restarts=3, seed=0)


def test_a_search_beats_the_published_tool_and_repeats_on_threads(five):
    assert five.infidelity < 3.02e-3  # permqit's value (arXiv:2604.27040)
    with ThreadPoolExecutor(2) as pool:
        again = rq.optimize(both(DAMPING, 5)[0], restarts=3, seed=0, executor=pool)
    assert again.encoding == five.encoding
    assert "symmetric subspace of 5 qubits" in str(five)


def test_a_symmetric_design_saves_has_circuits_and_seeds_the_full_search(five, tmp_path):
    five.save(tmp_path / "five.rqec")
    loaded, (reduced, dense) = rq.load(tmp_path / "five.rqec"), both(DAMPING, 5)
    assert loaded.evaluate(reduced) == pytest.approx(five.fidelity, abs=1e-12)
    assert rq.optimize_recovery(dense, loaded).fidelity == pytest.approx(five.fidelity, abs=1e-8)
    back = rq.optimize_recovery(reduced, loaded.expand())
    assert back.fidelity == pytest.approx(five.fidelity, abs=1e-8)
    assert rq.optimize(dense, code=loaded, restarts=0, seed=0).infidelity < 0.8 * five.infidelity
    small = rq.optimize_recovery(both(skewed(1), 3)[0], random_code(3, 0))
    check = rq.verify(small.expand(), both(skewed(1), 3)[1])
    assert check.fidelity == pytest.approx(small.fidelity, abs=1e-9)


@pytest.mark.parametrize("options", [{"objective": "worst"}, {"min_acceptance": 0.9}])
def test_a_search_in_the_worst_case_or_with_rejection(options):
    members = [turned_damping(0.05, 0.0), turned_damping(0.03, 0.1)]
    noise = rq.noise.permutation_invariant(rq.Ensemble(members), 3)
    design = rq.optimize(noise, restarts=1, seed=0, **options)
    rivals = [rq.optimize_recovery(noise, random_code(3, seed), **options) for seed in range(3)]
    assert design.fidelity > max(rival.fidelity for rival in rivals)
    dense = [both(member, 3)[1] for member in members]
    assert design.expand().evaluate(dense) == pytest.approx(design.fidelity, abs=1e-12)


def test_the_other_optimisers(five):
    noise = both(DAMPING, 5)[0]
    assert rq.optimize_encoding(noise, five).fidelity == pytest.approx(five.fidelity, abs=1e-7)
    assert rq.score(noise, five, five).fidelity == pytest.approx(five.fidelity, abs=1e-12)
    petz = rq.optimize_recovery(noise, five, method="petz")
    assert five.infidelity < petz.infidelity < 2 * five.infidelity
    days = [both(turned_damping(gamma, 0), 5)[0] for gamma in (0.05, 0.06, 0.07)]
    bare = rq.backtest(days, train=2, fixed_code=five).fidelities["bare"]
    assert bare == pytest.approx([process_fidelity(turned_damping(0.07, 0).to_channel())])


@pytest.mark.parametrize(("channel", "qubits"), [(DAMPING, 10**4), (skewed(0), 90)])
def test_a_size_past_the_memory_limit_is_refused_before_any_work(channel, qubits, monkeypatch):
    monkeypatch.setattr("qiskit_robust_qec.core._symmetric.BlockLayout", None)
    with pytest.raises(rq.TooLargeError, match=f"Symmetric noise on {qubits} qubits would need"):
        rq.noise.permutation_invariant(channel, qubits)


@given(p=st.floats(0.001, 0.3))
def test_rounding_does_not_cost_a_channel_its_sparse_form(p):
    for error in (depolarizing_error(p, 1), thermal_relaxation_error(100, 80, 100 * p)):
        assert rq.noise.permutation_invariant(SuperOp(error), 70).dimension == 71


def test_a_search_goes_on_from_a_design_that_was_cut_short():
    noise, options = both(DAMPING, 7)[0], {"seed": 0, "max_iterations": 8}
    with pytest.warns(rq.ConvergenceWarning):
        first = rq.optimize(noise, restarts=1, **options)
    with pytest.warns(rq.ConvergenceWarning):
        second = rq.optimize(noise, code=first, restarts=0, **options)
    assert second.infidelity < 0.999 * first.infidelity


def test_one_qubit_is_the_bare_qubit():
    design = rq.optimize(both(DAMPING, 1)[0], restarts=1, seed=0)
    assert design.fidelity == pytest.approx(process_fidelity(DAMPING.to_channel()))


def test_what_does_not_fit_is_refused(five):
    reduced, dense = both(DAMPING, 5)
    seven = rq.optimize_recovery(both(DAMPING, 7)[0], random_code(7, 0))
    large = rq.optimize_recovery(both(DAMPING, 11)[0], random_code(11, 0))
    for call, message in [
        (lambda: rq.noise.permutation_invariant(dense, 5), "one qubit to one qubit"),
        (lambda: rq.optimize_recovery(reduced, rq.codes.five_qubit()), "qubits are exchanged"),
        (lambda: rq.optimize_recovery(reduced, np.eye(4, 2)), "each of 6 Dicke states"),
        (lambda: rq.optimize_recovery(both(DAMPING, 3)[1], seven), "does not fit noise"),
        (lambda: rq.optimize(reduced, recovery_ancillas=1), "does not apply to symmetric"),
        (lambda: five.evaluate(dense), r"design\.expand\(\)"),
        (lambda: rq.synthesize(seven), r"expand\(\)"),
        (lambda: rq.optimize_recovery(both(DAMPING, 7)[0], rq.codes.repetition(3)), "on 3 qubits"),
        (lambda: rq.optimize_recovery(both(DAMPING, 3)[0], seven), "on 7 qubits"),
        (lambda: rq.score(dense, five, five), r"design\.expand\(\)"),
        (large.expand, "up to 10 qubits"),
    ]:
        with pytest.raises(rq.InputError, match=message):
            call()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("qubits", "known"),
    [(5, 3.058e-3), (7, 1.043e-3), (9, 5.553e-4), (12, 3.058e-4), (16, 9.179e-5), (20, 4.354e-5)],
)
def test_default_settings_reach_the_known_symmetric_codes(qubits, known):
    design = rq.optimize(rq.noise.permutation_invariant(DAMPING, qubits), seed=1)
    assert design.infidelity <= known
