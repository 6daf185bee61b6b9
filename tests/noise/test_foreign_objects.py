"""Liouvillians, and Pauli-Lindblad maps as each version of Qiskit has them."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Kraus, Pauli, SuperOp

import qiskit_robust_qec as rq


def equation(seed, size=6):
    """A Hamiltonian, a jump, and their Liouvillian on a state's stacked columns."""
    first, jump = np.random.default_rng(seed).normal(size=(2, size, size, 2)) @ [1, 1j]
    energy, one = first + first.conj().T, np.eye(size)
    drift = -1j * energy - jump.conj().T @ jump / 2
    return (
        energy,
        jump,
        np.kron(one, drift) + np.kron(drift.conj(), one) + np.kron(jump.conj(), jump),
    )


def like_qutip(matrix):
    dims = 2 * [2 * [[3, 2]]]
    return SimpleNamespace(full=lambda: matrix, issuper=True, superrep="super", dims=dims)


@given(st.integers(0, 1000))
def test_a_liouvillian_is_exponentiated(seed):
    energy, jump, generator = equation(seed)
    expected = scipy.linalg.expm(0.1 * generator)
    for form in (like_qutip(generator), SuperOp(generator, (2, 3), (2, 3))):
        noise = rq.noise.from_lindblad(form, None, duration=0.1)
        assert noise.dims == (2, 3) and np.allclose(SuperOp(noise.to_channel()).data, expected)
    twice = rq.noise.from_lindblad(energy, [jump, like_qutip(generator)], duration=0.05)
    assert np.allclose(SuperOp(twice.to_channel()).data, expected)


def test_a_liouvillian_and_a_channel_are_not_confused():
    generator = equation(0)[2]
    for read in (rq.noise.from_channel, lambda part: rq.noise.from_kraus([part])):
        with pytest.raises(rq.InputError, match=r"Liouvillian.*noise\.from_lindblad"):
            read(like_qutip(1e5 * generator))
    with pytest.raises(rq.InputError, match=r"noise\.from_channel"):
        rq.noise.from_lindblad(like_qutip(scipy.linalg.expm(generator)), None, duration=1)
    with pytest.raises(rq.InputError, match="positive"):
        rq.noise.from_lindblad(like_qutip(-generator), None, duration=0.01)


def test_a_liouvillian_of_qutip_itself():
    qutip = pytest.importorskip("qutip")
    energy, jump = (qutip.Qobj(part, dims=[[3, 2], [3, 2]]) for part in equation(1)[:2])
    liouvillian, state = qutip.liouvillian(energy, [jump]), qutip.rand_dm([3, 2], seed=0)
    options = {"atol": 1e-11, "rtol": 1e-10}
    expected = qutip.mesolve(energy, state, [0, 0.1], [jump], options=options).states[-1].full()
    for parts in ((liouvillian, None), (energy, [qutip.lindblad_dissipator(jump)])):
        noise = rq.noise.from_lindblad(*parts, duration=0.1)
        final = sum(k @ state.full() @ k.conj().T for k in Kraus(noise.to_channel()).data)
        assert noise.dims == (2, 3) and np.allclose(final, expected, atol=1e-7)
    with pytest.raises(rq.InputError, match=r"noise\.from_lindblad"):
        rq.optimize(liouvillian)


@pytest.mark.parametrize("read", [rq.noise.from_learned, rq.noise.from_channel])
def test_a_pauli_lindblad_map_needs_no_list_of_generators(read):
    terms = [("XZ", [0, 2], 0.02), ("Y", [1], 0.05)]
    older = SimpleNamespace(num_qubits=3, rates=[0.02, 0.05], to_sparse_list=lambda: terms)
    flips = {"ZIX": 0.02, "IYI": 0.05}.items()
    generator = sum(rate * (SuperOp(Pauli(p)).data - np.eye(64)) for p, rate in flips)
    assert np.allclose(SuperOp(read(older).to_channel()).data, scipy.linalg.expm(generator))
