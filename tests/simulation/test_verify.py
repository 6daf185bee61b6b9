import numpy as np
import pytest
from qiskit.quantum_info import Kraus, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from reference import line_target, random_isometry, random_kraus

import qiskit_robust_qec as rq

TIMES = [(1e-3, 1e-4), (8e-4, 9e-5), (9e-4, 1.1e-4)]
PHASE_FLIP = rq.codes.from_stabilizers(["XXI", "IXX"])


def unequal(qubits, seed=0, strength=0.1):
    return rq.noise.from_product([random_kraus(2, 3, seed + k, strength) for k in range(qubits)])


@pytest.mark.parametrize(
    ("noise", "d", "ancillas"),
    [
        (unequal(1), 2, 0),
        (unequal(5), 2, 1),
        (unequal(4, strength=0.6), 4, 1),
        (Kraus(random_kraus(8, 40, seed=0)), 2, 0),
        (unequal(3, strength=1e-9), 2, 0),
    ],
)
def test_aer_agrees_with_the_optimiser(noise, d, ancillas):
    n = rq.noise.from_channel(noise).dimension
    design = rq.optimize_recovery(noise, random_isometry(n, d, 1), target=random_isometry(d, d, 2))
    assert design.recovery_ancillas == ancillas
    assert rq.verify(design, noise).fidelity == pytest.approx(design.fidelity, abs=1e-10)


@pytest.mark.parametrize("objective", ["average", "worst"])
def test_ensembles_and_unseen_noise(objective):
    seen, unseen = (rq.Ensemble([unequal(3, s), unequal(3, s + 4)], [1, 2]) for s in (0, 9))
    design = rq.optimize_recovery(seen, random_isometry(8, 2, seed=0), objective=objective)
    assert rq.verify(design, seen).member_fidelities == pytest.approx(design.member_fidelities)
    assert rq.verify(design, unseen).fidelity == pytest.approx(design.evaluate(unseen), abs=1e-9)
    with pytest.raises(rq.InputError, match="dimension 4"):
        rq.verify(design, unequal(2))


def test_a_noise_model_reaches_every_gate_on_its_physical_qubits():
    noise, model = unequal(3), NoiseModel(basis_gates=["u", "cx"])
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")
    for pair in ((7, 4), (5, 7)):
        model.add_quantum_error(depolarizing_error(1, 2), "cx", pair)
    check = rq.verify(design, noise, noise_model=model, qubits=[4, 7, 5])
    assert check.noisy_gates
    assert check.fidelity == pytest.approx(0.25)


def test_the_break_even_error_is_where_the_verdict_turns():
    noise = rq.noise.from_backend(line_target(TIMES), range(3), duration=1e-5)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")

    def at(error):
        return rq.assess(design, line_target(TIMES, error), [1, 0, 2], duration=1e-5, noise=noise)

    verdict = at(0.03)
    assert verdict.perfect_fidelity == pytest.approx(design.fidelity, abs=1e-9)
    assert verdict.noisy_fidelity < verdict.bare_fidelity < verdict.perfect_fidelity
    assert "would pay below" in verdict.message
    assert at(0.9 * verdict.break_even_gate_error).pays
    assert not at(1.1 * verdict.break_even_gate_error).pays


def test_a_code_that_never_pays():
    target = line_target(TIMES)
    noise = rq.noise.from_backend(target, range(3), duration=1e-5)
    verdict = rq.assess(
        rq.optimize_recovery(noise, rq.codes.repetition(3)), target, range(3), duration=1e-5
    )
    assert (verdict.pays, verdict.break_even_gate_error) == (False, None)
    assert "even with perfect gates" in verdict.message


@pytest.fixture(scope="module")
def manila():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    options = {"backend_options": {"method": "density_matrix"}}
    return backend, SamplerV2.from_backend(
        AerSimulator.from_backend(backend), seed=1, options=options
    )


def assert_fits(circuit, target):
    for item in circuit.data:
        on = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        assert item.name in ("barrier", "if_else") or target.instruction_supported(item.name, on)
        if item.name == "delay":
            assert item.operation.unit == "dt"
            assert item.params[0] % target.granularity == 0


def test_the_sampled_fidelity_matches_the_exact_one_despite_readout_error(manila):
    backend, sampler = manila
    qubits, target = [2, 1, 3], random_isometry(2, 2, seed=0)
    noise = rq.noise.from_backend(backend, qubits, duration=5e-6)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard", target=target)
    result = rq.memory_experiment(design, sampler, backend, qubits, duration=5e-6, shots=50_000)
    exact = rq.verify(design, noise, backend=backend, qubits=qubits).fidelity
    assert result.interval[0] < exact < result.interval[1] < result.interval[0] + 0.01
    assert result.bare_interval[0] < design.bare_fidelity < result.bare_interval[1]
    assert result.counts[7][0] > 0.02 * 50_000  # The readout error is far wider than the interval.
    for circuit in result.circuits:
        assert_fits(circuit, backend.target)


@pytest.mark.parametrize("dynamic", [False, True])
def test_several_rounds_return_the_state_without_noise(manila, dynamic):
    backend = manila[0]
    design = rq.optimize_recovery(
        unequal(3), PHASE_FLIP, method="standard", target=random_isometry(2, 2, 3)
    )
    circuits = rq.synthesize(design, backend=backend, qubits=[2, 1, 3], dynamic=dynamic)
    options = {"duration": 1.003e-6, "rounds": 3, "shots": 40, "circuits": circuits}
    result = rq.memory_experiment(design, SamplerV2(seed=0), backend, [2, 1, 3], **options)
    assert result.counts == ((40, 0), (0, 40)) * 8
    assert result.circuits[0].count_ops()["reset"] == 4
    assert result.duration == pytest.approx(1.003e-6, abs=16 * backend.dt)
    assert_fits(result.circuits[0], backend.target)
    np.testing.assert_allclose([result.fidelity, result.bare_fidelity], 1)


def test_two_logical_qubits_face_two_bare_ones():
    times = [(3e-4, 2e-4), (2e-4, 1e-4), (1e-4, 1e-4), (9e-4, 8e-4), (7e-4, 9e-4)]
    target = line_target(times, 1e-3)
    noise = rq.noise.from_backend(target, range(3), duration=2e-5)
    design = rq.optimize_recovery(noise, rq.codes.from_stabilizers(["XXX"]), method="decode")
    verdict = rq.assess(design, target, range(3), duration=2e-5)
    pair = rq.noise.from_backend(target, [3, 4], duration=2e-5).to_channel()
    assert verdict.device_bare_fidelity == pytest.approx(process_fidelity(pair))
    assert verdict.device_bare_qubits == (3, 4)
    assert "qubits 3 and 4, the best of the whole device" in verdict.message
