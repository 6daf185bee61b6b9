import pickle

import numpy as np
import pytest
from reference import line_target, random_isometry

import qiskit_robust_qec as rq
from qiskit_robust_qec.design.search._commuting_part import CommutingPart
from qiskit_robust_qec.noise import _relaxation

TIMES = [(150e-6 + 20e-6 * k, 190e-6 - 11e-6 * k) for k in range(12)]
ZZ = {(0, 1): 31e3, (1, 2): -12e3, (2, 3): 55e3, (0, 2): 7e3}


@pytest.fixture
def both_forms(monkeypatch):
    def make():
        target = line_target(TIMES[:4])
        return rq.noise.from_backend(target, [2, 0, 3, 1], duration=8e-6, zz=ZZ, detuning=9e3)

    listed = make()
    monkeypatch.setattr(_relaxation, "_WIDEST_LISTED", 1)
    return listed, pickle.loads(pickle.dumps(make()))


def test_the_closed_form_is_the_channel_of_the_kraus_operators(both_forms):
    listed, closed = (noise._map for noise in both_forms)
    encoding = random_isometry(16, 2, 0)
    matrix = listed.fidelity_matrix(encoding)
    assert np.allclose(closed.fidelity_matrix(encoding), matrix, atol=1e-14, rtol=0)
    assert np.allclose(closed.pull_back(matrix, encoding), listed.pull_back(matrix, encoding))
    for chosen in [(1,), (0, 3)]:
        bare = [own.bare_matrix([2] * 4, chosen, 2 ** len(chosen)) for own in (listed, closed)]
        assert np.allclose(*bare, atol=1e-14, rtol=0)
    assert np.array_equal(*(noise.operators for noise in both_forms))


def test_the_search_gets_a_real_model_that_is_near():
    noise = rq.noise.from_backend(line_target(TIMES[:6]), range(6), duration=5e-6, zz=5e3)
    model = CommutingPart.of(rq.Ensemble([noise]))
    assert model.distance < 1e-3
    assert np.isrealobj(model.noise.on_states(np.arange(8))[3])


def test_strong_zz_gets_the_exact_model():
    noise = rq.noise.from_backend(line_target(TIMES[:6]), range(6), duration=30e-6, zz=15e3)
    assert CommutingPart.of(rq.Ensemble([noise])).distance < 1e-12


def test_wide_zz_lists_no_operators_and_hashes_its_strength():
    weak, strong = (
        rq.noise.from_backend(line_target(TIMES), range(12), duration=5e-6, zz=zz)
        for zz in (4e3, 5e3)
    )
    assert weak._digest() != strong._digest()
    with pytest.raises(rq.TooLargeError, match="Kraus operators of ZZ among 12 qubits"):
        weak.to_channel()


@pytest.mark.slow
def test_the_search_under_wide_zz_matches_that_on_kraus_operators(monkeypatch):
    def search():
        noise = rq.noise.from_backend(line_target(TIMES[:5]), range(5), duration=5e-6, zz=5e3)
        return noise, rq.optimize(noise, seed=0)

    listed, expected = search()
    monkeypatch.setattr(_relaxation, "_WIDEST_LISTED", 1)
    _, found = search()
    assert found.evaluate(listed) == pytest.approx(found.fidelity, abs=1e-12)
    assert found.infidelity < 1.01 * expected.infidelity
