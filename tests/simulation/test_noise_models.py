"""Noise that is asked for must be applied."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator, SuperOp
from qiskit_aer import noise as aer
from reference import random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.simulation._model_gates import NoiseModelGates
from qiskit_robust_qec.simulation._verify import _in_gates_of

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
PHASE_FLIP = rq.codes.from_stabilizers(["XXI", "IXX"])
NOISE = rq.noise.from_product([random_kraus(2, 2, seed, 0.1) for seed in range(3)])
DESIGN = rq.optimize_recovery(NOISE, PHASE_FLIP, method="standard")


def fakes():
    return pytest.importorskip("qiskit_ibm_runtime.fake_provider")


def by_channel_algebra(encoder, recovery, errors, qubits):
    whole = SuperOp(np.eye(64))
    for circuit in (encoder, None, recovery):
        for item in circuit.data if circuit else ():
            wires = [circuit.find_bit(qubit).index for qubit in item.qubits]
            whole = whole.compose(Operator(item.operation), wires)
            on = tuple(qubits[wire] for wire in wires)
            if (error := errors.get((item.name, on), errors.get((item.name, None)))) is not None:
                whole = whole.compose(error, wires)
        whole = whole if circuit else whole.compose(NOISE.to_channel())
    blocks = [k[2 * s : 2 * s + 2, :2] for k in Kraus(whole).data for s in range(4)]
    return sum(abs(block.trace()) ** 2 for block in blocks) / 4


@given(
    entangler=st.sampled_from(["cx", "cz", "ecr", "iswap", "rzz", "rxx", "cy"]),
    single=st.sampled_from([None, "sx", "u", "rx", "r", "u3"]),
    qubits=st.permutations([0, 3, 5]),
    layout=st.sampled_from(["all", "line", "override"]),
    seed=st.integers(0, 999),
)
def test_verify_matches_channel_algebra(entangler, single, qubits, layout, seed):
    places = {"all": [None], "line": [(3, 0), (3, 5)], "override": [None, (qubits[0], qubits[1])]}
    errors = {
        (entangler, on): Kraus(random_kraus(4, 2, seed + k, 0.05))
        for k, on in enumerate(places[layout])
    }
    if single:
        errors[single, None] = Kraus(random_kraus(2, 2, seed, 0.01))
    model = aer.NoiseModel()
    for (name, on), channel in errors.items():
        if on is None:
            model.add_all_qubit_quantum_error(aer.QuantumError(channel), name)
        else:
            model.add_quantum_error(aer.QuantumError(channel), name, on, warnings=False)
    program = _in_gates_of(NoiseModelGates(model), DESIGN, None, qubits)
    used = set(itertools.chain(program.encoder.count_ops(), program.recovery.count_ops()))
    assert used - {"rz"} == {entangler, single or "sx"}
    ideal = by_channel_algebra(program.encoder, program.recovery, {}, qubits)
    assert ideal == pytest.approx(DESIGN.fidelity, abs=1e-7)
    check = rq.verify(DESIGN, NOISE, noise_model=model, qubits=qubits)
    expected = by_channel_algebra(program.encoder, program.recovery, errors, qubits)
    assert check.fidelity == pytest.approx(expected, abs=1e-6)
    assert bool(check.noiseless_gates) == (single is None)


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_an_error_on_any_entangler_is_applied(gate):
    noise = rq.noise.from_backend(fakes().FakeManilaV2(), [2, 1, 3], duration=5e-6)
    design, model = rq.optimize_recovery(noise, PHASE_FLIP, method="standard"), aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.05, 2), gate)
    assert design.fidelity == pytest.approx(0.94707, abs=1e-5)
    assert rq.verify(design, noise, noise_model=model).fidelity == pytest.approx(0.72086, abs=1e-5)


def test_a_gate_without_noise_is_named():
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.05, 2), "cz")
    options = {"backend": fakes().FakeManilaV2(), "qubits": [2, 1, 3], "noise_model": model}
    with pytest.warns(rq.NoiseWarning, match=r"without noise: cx on .*errors on \['cz'\]"):
        assert not rq.verify(DESIGN, NOISE, **options).noisy_gates


@pytest.mark.parametrize(
    ("name", "qubits"),
    [("FakeCairoV2", [1, 2, 4]), pytest.param("FakeKingston", [1, 0, 2], marks=pytest.mark.slow)],
)
def test_a_devices_own_model(name, qubits):
    backend = getattr(fakes(), name)()
    alone = rq.verify(
        DESIGN, NOISE, noise_model=aer.NoiseModel.from_backend(backend), qubits=qubits
    )
    with_idling = rq.verify(DESIGN, NOISE, backend=backend, qubits=qubits)
    assert alone.noiseless_gates == ()
    cost, whole_cost = (DESIGN.fidelity - check.fidelity for check in (alone, with_idling))
    assert 0.4 * whole_cost < cost < whole_cost


def test_rounding_from_aer_and_from_single_precision_is_ordinary():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    backend = fakes().FakeManilaV2()
    noise = rq.noise.from_noise_model(aer.NoiseModel.from_backend(backend), [0, 1], circuit=circuit)
    overlaps = np.einsum("ij,eij->e", Operator(circuit).data.conj(), noise.operators)
    assert 0.8 * (1 - (np.abs(overlaps) ** 2).sum() / 16) == pytest.approx(
        backend.target["cx"][0, 1].error, rel=1e-4
    )
    exact = Kraus(random_kraus(8, 3, 0, 0.2))
    single = [
        rq.noise.from_kraus(np.array(exact.data, np.complex64)),
        rq.noise.from_channel(SuperOp(SuperOp(exact).data.astype(np.complex64))),
    ]
    code = np.linalg.qr(random_kraus(8, 1, 5)[0][:, :2])[0]
    expected = rq.optimize_recovery(exact, code).fidelity
    for noise in single:
        np.testing.assert_allclose(
            sum(e.conj().T @ e for e in noise.operators), np.eye(8), atol=1e-13
        )
        assert rq.optimize_recovery(noise, code.astype(np.complex64)).fidelity == pytest.approx(
            expected, abs=1e-5
        )


def test_a_flip_before_the_measurement_counts_as_the_same_readout_error(protected):
    noise = rq.noise.amplitude_damping(0.05, len(protected.qubits))
    flipping, misreading = aer.NoiseModel(), aer.NoiseModel()
    flipping.add_all_qubit_quantum_error(aer.pauli_error([("X", 0.2), ("I", 0.8)]), "measure")
    misreading.add_all_qubit_readout_error([[0.8, 0.2], [0.2, 0.8]])
    first, second = (rq.verify(protected, noise, noise_model=m) for m in (flipping, misreading))
    assert first.acceptance == pytest.approx(second.acceptance, abs=1e-9)
    assert first.fidelity == pytest.approx(second.fidelity, abs=1e-9)
    assert first.acceptance < rq.verify(protected, noise).acceptance - 0.1


def test_a_gate_with_a_default_label_is_known_to_be_noisy():
    model = aer.NoiseModel()
    model.add_all_qubit_quantum_error(aer.depolarizing_error(0.05, 2), "xx_plus_yy")
    found = rq.verify(DESIGN, NOISE, noise_model=model)
    assert found.noisy_gates and found.fidelity < DESIGN.fidelity - 0.05
    assert not any("XX" in gates or "xx" in gates for gates in found.noiseless_gates)
