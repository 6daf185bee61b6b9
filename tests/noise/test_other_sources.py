"""Master equations, learned noise, QuTiP's objects and raw counts."""

import itertools

import numpy as np
import pytest
import scipy.integrate
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, quantum_info
from qiskit.quantum_info import (
    Choi,
    DensityMatrix,
    Kraus,
    PauliList,
    SparsePauliOp,
    SuperOp,
    partial_trace,
    random_density_matrix,
)
from reference import random_isometry, random_kraus

import qiskit_robust_qec as rq


def integrated(hamiltonian, jumps, state, duration):
    def slope(_, flat):
        rho = flat.reshape(state.shape)
        change = -1j * (hamiltonian @ rho - rho @ hamiltonian)
        for jump in jumps:
            rate = jump.conj().T @ jump
            change += jump @ rho @ jump.conj().T - (rate @ rho + rho @ rate) / 2
        return change.ravel()

    path = scipy.integrate.solve_ivp(slope, (0, duration), state.ravel(), rtol=1e-11, atol=1e-12)
    return path.y[:, -1].reshape(state.shape)


def applied(noise, state):
    return sum(operator @ state @ operator.conj().T for operator in noise.operators)


@settings(max_examples=6)
@given(seed=st.integers(0, 99), as_arrays=st.booleans())
def test_a_local_master_equation_matches_a_direct_integration(seed, as_arrays):
    rng = np.random.default_rng(seed)
    hamiltonian = SparsePauliOp(["IXY", "IIZ", "YII", "III"], rng.normal(size=4))
    labels = (["IIX", "IIY"], ["XII", "ZII", "III"], ["IZI"])
    jumps = [SparsePauliOp(on, 0.3 * rng.normal(size=(len(on), 2)) @ [1, 1j]) for on in labels]
    matrices = hamiltonian.to_matrix(), [jump.to_matrix() for jump in jumps]
    noise = rq.noise.from_lindblad(*(matrices if as_arrays else (hamiltonian, jumps)), duration=0.7)
    state = random_density_matrix(8, seed=seed).data
    assert np.allclose(applied(noise, state), integrated(*matrices, state, 0.7), atol=1e-9)
    assert [factor.shape[1] for factor in noise.factors] == [4, 2]


def test_a_qutrit_matches_a_direct_integration():
    jump, basis = 0.4 * random_isometry(5, 3, 0)[:3], random_isometry(3, 3, 1)
    hamiltonian, state = (
        basis @ np.diag([0, 1, 3]) @ basis.conj().T,
        random_density_matrix(3, seed=0),
    )
    for terms, jumps in ((hamiltonian, [jump]), (hamiltonian, []), ([], [jump])):
        noise = rq.noise.from_lindblad(terms, jumps, duration=1.3)
        expected = integrated(hamiltonian * bool(len(terms)), jumps, state.data, 1.3)
        assert np.allclose(applied(noise, state.data), expected, atol=1e-9)


@pytest.mark.parametrize("as_array", [False, True])
def test_slow_rates_in_any_unit_are_kept(as_array):
    jump = SparsePauliOp(["IX", "IY"], np.array([0.5, 0.5j]) * 1e-9)
    noise = rq.noise.from_lindblad(None, [jump.to_matrix() if as_array else jump], duration=1e17)
    assert applied(noise, np.diag([0, 1, 0, 0]))[1, 1] == pytest.approx(np.exp(-0.1))


def test_many_qubits_stay_local_and_uncertain_rates_make_an_ensemble():
    def model(rate):
        jumps = [SparsePauliOp.from_sparse_list([("Z", [q], rate**0.5)], 30) for q in range(30)]
        return rq.noise.from_lindblad([], jumps, duration=1)

    ensemble = rq.noise.from_grid(model, {"rate": [0.01, 0.02]})
    assert [len(member.factors) for member in ensemble] == [30, 30]


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "cause"),
    [
        (SparsePauliOp("XI", 1j), [], "Hermitian"),
        (np.eye(3, k=1), [], "Hermitian"),
        (np.eye(2), [np.eye(4)], "one size"),
        (None, [np.eye(3, 2)], "square"),
        (None, [(np.eye(2), 0.5)], r"jumps\[0\]"),
        (None, [], "both empty"),
    ],
)
def test_a_bad_master_equation_is_named(hamiltonian, jumps, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.noise.from_lindblad(hamiltonian, jumps, duration=1)


LABELS, RATES = ["IIX", "IYZ", "ZXI", "YII"], [0.01, 0.02, 0.03, 0.04]


def layer_channel(scale=1):
    whole = SuperOp(np.eye(64))
    for pauli, rate in zip(PauliList(LABELS), RATES, strict=True):
        flip = (1 - np.exp(-2 * scale * rate)) / 2
        whole = whole.compose(Kraus([(1 - flip) ** 0.5 * np.eye(8), flip**0.5 * pauli.to_matrix()]))
    return whole


def test_learned_noise_keeps_the_devices_qubit_numbers():
    learner = pytest.importorskip("qiskit_ibm_runtime.results.noise_learner")
    error = learner.PauliLindbladError(PauliList(LABELS), RATES)
    layer = learner.LayerError(QuantumCircuit(3), [7, 2, 5], error)
    result = learner.NoiseLearnerResult([layer, layer])
    assert SuperOp(rq.noise.from_channel(layer).to_channel()) == layer_channel()
    assert SuperOp(rq.noise.from_learned(result, repetitions=1.5).to_channel()) == layer_channel(3)
    state = random_density_matrix(8, seed=0)
    part = rq.noise.from_learned(layer, [5, 7]).to_channel()
    evolved = partial_trace(state, [1]).reverse_qargs().evolve(part).reverse_qargs()
    assert evolved == partial_trace(state.evolve(layer_channel()), [1])
    for call, cause in (
        (lambda: rq.noise.from_channel(result), "2 layers"),
        (lambda: rq.noise.from_learned(result, [7, 3]), r"no noise for qubits \[3\]"),
        (lambda: rq.noise.from_channel(learner.LayerError(QuantumCircuit(1), [0])), "No noise was"),
    ):
        with pytest.raises(rq.InputError, match=cause):
            call()


def test_the_newer_learners_results_are_read():
    learner = pytest.importorskip("qiskit_ibm_runtime.results.noise_learner_v3")
    from qiskit.quantum_info import QubitSparsePauliList

    generators = [QubitSparsePauliList.from_label(label) for label in LABELS]
    result = learner.NoiseLearnerV3Result.from_generators(generators, RATES)
    plain = quantum_info.PauliLindbladMap.from_list(list(zip(LABELS, RATES, strict=True)))
    for given_ in (result, learner.NoiseLearnerV3Results([result]), plain):
        assert SuperOp(rq.noise.from_channel(given_).to_channel()) == layer_channel()


class Qobj:
    """What the package uses of QuTiP's class. Its first subsystem is the most significant."""

    def __init__(self, matrix, dims, superrep=None):
        self._matrix, self.dims, self.superrep = np.asarray(matrix), dims, superrep
        self.issuper, self.isket = superrep is not None, self._matrix.shape[1] == 1

    def full(self):
        return self._matrix


def test_qutip_objects_are_read_by_their_arrays():
    operators, dims = random_kraus(6, 2, 0), [[3, 2], [3, 2]]
    forms = {"super": SuperOp(Kraus(operators)).data, "choi": Choi(Kraus(operators)).data}
    systems = [rq.noise.from_channel(Qobj(data, [dims, dims], rep)) for rep, data in forms.items()]
    for noise in (*systems, rq.noise.from_kraus([Qobj(operator, dims) for operator in operators])):
        assert noise.dims == (2, 3) and np.allclose(Choi(noise.to_channel()).data, forms["choi"])
    words = random_isometry(6, 2, 1)
    kets = [Qobj(word[:, None], [[3, 2], [1]]) for word in words.T]
    assert np.allclose(rq.optimize_recovery(noise, kets).encoding.data, words)
    assert rq.noise.from_lindblad(None, [Qobj(operators[0], dims)], duration=1).dims == (2, 3)


def counts_of(channel, qubits, shots, confusion):
    table = np.zeros((4**qubits, 3**qubits, 2**qubits))
    for states, bases in itertools.product(np.ndindex(qubits * (4,)), np.ndindex(qubits * (3,))):
        turn = QuantumCircuit(qubits)
        for wire, basis in enumerate(bases[::-1]):
            if basis == 2:
                turn.sdg(wire)
            if basis:
                turn.h(wire)
        state = DensityMatrix.from_label("".join("01+r"[k] for k in states)).evolve(channel)
        place = [np.ravel_multi_index(d, qubits * (n,)) for d, n in ((states, 4), (bases, 3))]
        table[tuple(place)] = state.evolve(turn).probabilities() @ confusion
    return np.round(shots * table).astype(int)


def test_raw_counts_give_the_channel():
    channel = Kraus(random_kraus(4, 2, 0, 0.3))
    readout = np.array([[[95, 5], [10, 90]], [[99, 1], [3, 97]]])
    misread = counts_of(channel, 2, 10**7, np.kron(readout[1], readout[0]) / 100**2)
    noise = rq.noise.from_tomography({"counts": misread, "readout": readout})
    assert np.allclose(Choi(noise.to_channel()).data, Choi(channel).data, atol=1e-5)
    counts = counts_of(channel, 2, 10**6, np.eye(4))
    with pytest.warns(rq.NoiseWarning, match="Readout error"):
        noise = rq.noise.from_tomography(np.stack([counts, counts]))
        found = rq.cross_validate(counts.tolist(), fixed_code=["ZZ"], resamples=2, seed=0)
    assert np.allclose(Choi(noise.to_channel()).data, Choi(channel).data, atol=1e-4)
    assert found.held_out_fidelity == pytest.approx(found.design.evaluate(channel), abs=3e-3)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (np.ones((3, 4, 2)), r"shape \(3, 4, 2\)"),
        (np.full((4, 3, 2), 0.5), "whole numbers"),
        (np.zeros((4, 3, 2)), "no shots"),
        ({"counts": np.ones((4, 3, 2)), "read": 0}, "keys"),
    ],
)
def test_bad_counts_are_named(counts, cause):
    with pytest.raises(rq.InputError, match=cause):
        rq.noise.from_tomography(counts)
