"""The search within sectors, and sweeps that follow a few full searches."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import random_unitary

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._flips import FlipNoise
from qiskit_robust_qec.design._problem import DesignProblem
from qiskit_robust_qec.design.search._optima import OptimaPool
from qiskit_robust_qec.design.search._sector_search import SectorSearch
from qiskit_robust_qec.design.search._sectors import Sector, is_local_and_commutes
from qiskit_robust_qec.design.studies import _sweep
from qiskit_robust_qec.design.studies._similar_noise import similar_stretches
from qiskit_robust_qec.noise._ensemble import as_ensemble
from qiskit_robust_qec.solvers._recovery import best_recovery
from qiskit_robust_qec.support._workers import InProcess, progress_bar

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def commuting_with_z(rng, qubits):
    """Decay, a turn about Z, and unequal X and Y flips, all different on each qubit."""
    t1 = rng.uniform(5, 20, qubits)
    factors = []
    for idle in rq.noise.from_relaxation(t1, t1, duration=1).factors:
        turned = np.diag([1, np.exp(1j * rng.normal())]) @ idle
        factors.append([*0.97**0.5 * turned, 0.02**0.5 * X, 0.01**0.5 * Y])
    return rq.noise.from_product(factors)


@given(seed=st.integers(0, 10**6), stabilisers=st.integers(0, 2))
def test_blocks_give_the_fidelity_of_the_whole_space(seed, stabilisers):
    rng = np.random.default_rng(seed)
    noise = rq.Ensemble([commuting_with_z(rng, 4) for _ in range(2)], [1, 3])
    sector = Sector(4, Sector.random(4, stabilisers, rng).stabilisers, int(rng.integers(16)))
    code = random_unitary(16 >> stabilisers, seed=seed).data[:, :2]
    blocks = sector.reduced(FlipNoise.twirled([one.factors for one in noise], noise.weights))
    found = best_recovery(blocks.fidelity_matrix(code)[None], 2, tol=1e-9, max_iterations=5000)
    whole = rq.optimize_recovery(noise, sector.embedded(code))
    assert found.fidelity == pytest.approx(whole.fidelity, abs=2e-9)
    assert found.upper_bound >= whole.fidelity - 1e-12
    nearest = Sector.nearest(sector.embedded(code), rng, 0, 4, stray=0.0)
    assert set(nearest.blocks[0]) == set(sector.blocks[0])


def test_noise_that_tells_a_z_has_no_sectors():
    tilted = [0.9**0.5 * np.eye(2), 0.1**0.5 * (X + Z) / 2**0.5]
    assert not is_local_and_commutes(rq.noise.from_product([tilted] * 2))
    assert not is_local_and_commutes(rq.noise.bit_flips(2, 0.1, max_weight=1))


def test_where_the_best_code_has_no_z_stabiliser_the_search_leaves_the_sectors():
    p, hadamard = 0.05, (X + Z) / 2**0.5
    noise = rq.noise.from_product([[(1 - p) ** 0.5 * np.eye(2), p**0.5 * Z]] * 5)
    majority = 10 * p**3 * (1 - p) ** 2 + 5 * p**4 * (1 - p) + p**5
    start = np.kron(np.eye(16), hadamard)[:, :2]
    assert rq.optimize(noise, code=start, restarts=36, seed=0).infidelity <= majority + 1e-9


@pytest.mark.slow
def test_a_search_in_sectors_is_the_same_on_threads():
    noise, options = rq.noise.amplitude_damping(0.05, 5), {"restarts": 36, "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        design = rq.optimize(noise, executor=pool, **options)
    assert design.encoding == rq.optimize(noise, executor=InProcess(), **options).encoding
    assert design.infidelity < 1.03 * 1.990975e-3


def anchors(noises):
    return [run.anchors for run in similar_stretches([as_ensemble(noise) for noise in noises])]


def test_only_similar_noise_is_followed():
    damping = [rq.noise.amplitude_damping(gamma, 5) for gamma in np.geomspace(0.04, 0.06, 7)]
    t1 = np.random.default_rng(0).uniform(10, 30, (7, 5))
    unrelated = [rq.noise.from_relaxation(times, times, duration=1) for times in t1]
    assert anchors(damping) == [[0, 3, 6]]
    assert anchors([*unrelated, *damping, rq.noise.amplitude_damping(0.06, 6)]) == [[7, 10, 13]]
    assert anchors(damping[:5]) == anchors(unrelated) == []


@pytest.mark.slow
def test_a_warm_sweep_is_as_good_the_same_on_threads_and_resumes(tmp_path, monkeypatch):
    noises = [rq.noise.amplitude_damping(gamma, 5) for gamma in np.geomspace(0.04, 0.06, 6)]
    options = {"restarts": 6, "seed": 0}
    designs = rq.sweep(noises, executor=InProcess(), store=tmp_path, **options)
    assert designs[1].settings["warm_start"]
    assert designs[1].infidelity <= 1.0001 * rq.optimize(noises[1], **options).infidelity
    with ThreadPoolExecutor(2) as pool:
        again = rq.sweep(noises, executor=pool, **options)
    assert [design.encoding for design in again] == [design.encoding for design in designs]
    monkeypatch.setattr(_sweep, "_solve", None)
    stored = rq.sweep(noises, store=tmp_path, **options)
    assert [design.fidelity for design in stored] == [design.fidelity for design in designs]


def test_points_that_follow_a_cut_search_say_so(monkeypatch):
    solve = _sweep._solve

    def anchors_run_out_of_time(noise, options):
        return solve(noise, options if "code" in options else {**options, "time_limit": 0})

    monkeypatch.setattr(_sweep, "_solve", anchors_run_out_of_time)
    noises = [rq.noise.amplitude_damping(gamma, 5) for gamma in np.geomspace(0.04, 0.06, 6)]
    with pytest.warns(rq.ConvergenceWarning, match=r"\[0, 1, 2, 3, 4, 5\]"):
        designs = rq.sweep(noises, executor=InProcess(), seed=0)
    assert {design.stop_reason for design in designs} == {"time_limit"}


RECORDS = {3: 1.267448e-2, 4: 2.561046e-3, 5: 1.990975e-3, 6: 9.881571e-4, 7: 3.406758e-4}
RECORDS |= {8: 2.398541e-4, 9: 1.653695e-4}


@pytest.mark.parametrize("qubits", RECORDS)
def test_the_shipped_codes_reach_the_records(qubits):
    noise, code = rq.noise.amplitude_damping(0.05, qubits), rq.codes.found(f"damping_{qubits}")
    design = rq.optimize_recovery(noise, code, tol=1e-7 if qubits == 9 else 1e-10)
    assert design.infidelity <= RECORDS[qubits]


@pytest.mark.slow
def test_the_last_climbs_take_a_code_with_other_signs_to_the_eight_qubit_record():
    """With these signs, the record's amplitudes lie at a real optimum that is 4e-5 worse."""
    noise, code = rq.noise.amplitude_damping(0.05, 8), np.zeros((256, 2))
    first = {0xFF: 523, 0x21: -389, 0x48: -389, 0x1A: -299, 0xC4: 299, 0x15: -299, 0xA2: 299}
    second = {0x00: -484, 0xDE: -387, 0xB7: -387, 0x3B: 319, 0xE5: -319, 0x5D: 319, 0xEA: -319}
    first |= {0x96: -229, 0x90: 84, 0x06: 84}
    second |= {0x69: -213, 0x6F: 86, 0xF9: 86}
    for column, amplitudes in enumerate((first, second)):
        code[list(amplitudes), column] = list(amplitudes.values())
    bar = progress_bar(False, 0, "")
    pool = OptimaPool(DesignProblem.checked(noise, 2), InProcess(), np.inf, bar, 20)
    search = SectorSearch(pool, 0)
    search.follow([code / np.linalg.norm(code, axis=0)])
    assert 1 - search.best.fidelity == pytest.approx(2.398355e-4, rel=2e-6)
    search._vary_signs()
    assert rq.optimize_recovery(noise, search.best.encoding).infidelity < 2.39830e-4


def test_shipped_symmetric_codes_fit_both_kinds_of_noise():
    damping, code = rq.noise.amplitude_damping(0.05, 1), rq.codes.found("symmetric_7")
    reduced = rq.optimize_recovery(rq.noise.permutation_invariant(damping, 7), code)
    whole = rq.optimize_recovery(rq.noise.amplitude_damping(0.05, 7), code)
    assert whole.infidelity == pytest.approx(reduced.infidelity, abs=2e-9)
    assert reduced.infidelity <= 1.043e-3
    with pytest.raises(rq.InputError, match="'damping_3'"):
        rq.codes.found("best")
