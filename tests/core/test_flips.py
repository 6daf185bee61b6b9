"""The sparse form of noise that commutes with each Z, against Qiskit's channel algebra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Choi, Kraus, Pauli, SuperOp, process_fidelity
from reference import random_kraus

from qiskit_robust_qec.core import _channels
from qiskit_robust_qec.core._flips import FlipNoise


def superoperator(noise):
    """In Qiskit's order, which stacks columns."""
    size = 2**noise.width
    rows, columns, sources, values = noise.on_states(np.arange(size))
    matrix = np.zeros((size**2, size**2), complex)
    matrix[columns * size + rows, sources % size * size + sources // size] = values
    return matrix


@given(st.permutations([2, 4]), st.integers(0, 1000))
def test_the_twirl_is_the_mean_between_equal_z_gates(sizes, seed):
    members = [[np.array(random_kraus(size, 3, seed + k)) for size in sizes] for k in (0, 1)]
    low, high = (SuperOp(Kraus(list(a)).expand(Kraus(list(b)))) for a, b in members)
    gates = [SuperOp(Pauli("".join(label))) for label in itertools.product("IZ", repeat=3)]
    expected = sum(z.data @ (0.25 * low + 0.75 * high).data @ z.data for z in gates) / 8
    noise = FlipNoise.twirled(members, np.array([0.25, 0.75]))
    np.testing.assert_allclose(superoperator(noise), expected, atol=1e-13)


def test_a_cutoff_drops_the_small_entries_alone():
    qubits = [np.array(random_kraus(2, 3, seed, strength=0.1)) for seed in range(3)]
    noise = FlipNoise.twirled([qubits], np.ones(1))
    whole, cut = superoperator(noise), superoperator(replace(noise, cutoff=1e-3))
    assert np.count_nonzero(cut) < np.count_nonzero(whole)
    np.testing.assert_array_equal(cut, np.where(np.abs(whole) < 1e-3, 0, whole))
    best = max(process_fidelity(Kraus(list(qubit))) for qubit in qubits)
    assert noise.least_error == pytest.approx(1 - best)


def test_only_equal_qubits_are_alike():
    a, b, pair = (np.array(random_kraus(size, 2, seed)) for seed, size in enumerate((2, 2, 4)))
    noise = FlipNoise.twirled([[a, pair, b, a]], np.ones(1))
    pairs = itertools.combinations(range(5), 2)
    assert [qubits for qubits in pairs if not noise.tells_apart(*qubits)] == [(0, 4)]


def test_a_choi_matrix_in_blocks_gives_the_same_channel(monkeypatch):
    rng = np.random.default_rng(0)
    decays = [_channels.relaxation_kraus(t1, t1, 1.0) for t1 in (3.0, 5.0)]
    phases = Kraus(np.diag(np.exp(1j * rng.normal(size=4))))
    choi = Choi(Kraus(list(decays[0])).expand(Kraus(list(decays[1]))).compose(phases)).data
    whole = _channels.choi_to_kraus(choi, 4)
    monkeypatch.setattr(_channels, "_SOLVED_WHOLE", 0)
    split = _channels.choi_to_kraus(choi, 4)
    np.testing.assert_allclose(Choi(Kraus(list(split))).data, choi, atol=1e-14)
    sizes = [np.linalg.norm(operators[:9], axis=(1, 2)) for operators in (split, whole)]
    np.testing.assert_allclose(*sizes, atol=1e-14)
