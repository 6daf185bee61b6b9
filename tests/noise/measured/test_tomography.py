import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, Kraus, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from reference import random_isometry, random_kraus

import qiskit_robust_qec as rq

CHANNELS = [Kraus(random_kraus(2, 2, seed, 0.3)) for seed in range(3)]


def noisy_choi(size, seed, spread=0.02):
    error = random_isometry(size**2, size**2, seed) * spread
    return Choi(Kraus(random_kraus(size, 1, seed, 0.1))).data + error + error.conj().T


def choi_of(system):
    return Choi(system.to_channel()).data


@pytest.mark.parametrize("size", [2, 3, 4])
def test_the_projection_agrees_with_cvxpy(size):
    import cvxpy as cp

    estimate = noisy_choi(size, seed=size)
    choi = cp.Variable(estimate.shape, hermitian=True)
    rules = [choi >> 0, cp.partial_trace(choi, (size, size), axis=1) == np.eye(size)]
    cp.Problem(cp.Minimize(cp.sum_squares(choi - estimate)), rules).solve("SCS", eps=1e-10)
    system = rq.noise.from_tomography(Choi(estimate))
    np.testing.assert_allclose(choi_of(system), choi.value, atol=1e-7)
    assert system.projection_distances == pytest.approx([np.linalg.norm(choi.value - estimate)])


@given(st.integers(0, 999))
def test_projecting_twice_changes_nothing(seed):
    estimate = noisy_choi(2, seed, 0.01)
    before = estimate.copy()
    again = rq.noise.from_tomography(choi_of(rq.noise.from_tomography(estimate)))
    assert again.projection_distances[0] < 1e-11
    np.testing.assert_array_equal(estimate, before)


def test_a_move_beyond_shot_noise_is_flagged():
    with pytest.warns(rq.NoiseWarning, match="more than.*1000000 shots"):
        rq.noise.from_tomography(noisy_choi(2, seed=0), shots=10**6)


DAMPING = choi_of(rq.noise.amplitude_damping(0.02, 1))


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (DAMPING / 2, "trace 1.*multiply"),
        (DAMPING.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4), "swapped"),
        (SuperOp(Choi(DAMPING)).data, "superoperator"),
        (np.eye(3), "shape"),
        (DAMPING * np.nan, "NaN"),
        ([], "empty"),
    ],
)
def test_wrong_conventions_are_named(estimate, message):
    with pytest.raises(rq.InputError, match=message):
        rq.noise.from_tomography(estimate)


@pytest.fixture(scope="module")
def run():
    pytest.importorskip("qiskit_experiments")
    model = aer.NoiseModel()
    for qubit, channel in enumerate(CHANNELS):
        model.add_quantum_error(aer.QuantumError(channel), "delay", [qubit])
        model.add_readout_error([[0.97, 0.03], [0.1 + 0.02 * qubit, 0.9 - 0.02 * qubit]], [qubit])
    backend = AerSimulator(noise_model=model, seed_simulator=1, method="density_matrix")
    return lambda experiment, **k: experiment.run(backend, shots=20_000, **k).block_for_results()


def experiment(qubits, mitigated=True):
    from qiskit_experiments import library

    circuit = QuantumCircuit(len(qubits))
    circuit.delay(1)
    kind = library.MitigatedProcessTomography if mitigated else library.ProcessTomography
    return kind(circuit, physical_qubits=qubits)


@pytest.mark.parametrize(
    "kind", ["ParallelExperiment", pytest.param("BatchExperiment", marks=pytest.mark.slow)]
)
def test_mitigated_groups_keep_their_order(run, kind):
    from qiskit_experiments import framework

    parts = [experiment([2]), experiment([1, 0] if kind == "BatchExperiment" else [0])]
    data = run(getattr(framework, kind)(parts, flatten_results=kind == "BatchExperiment"))
    upper = CHANNELS[0].tensor(CHANNELS[1]) if kind == "BatchExperiment" else CHANNELS[0]
    expected = Choi(upper.tensor(CHANNELS[2])).data
    for system in (
        rq.noise.from_tomography(data),
        *rq.noise.resample_tomography(data, resamples=2, seed=0),
    ):
        np.testing.assert_allclose(choi_of(system), expected, atol=0.05)


def test_unmitigated_readout_is_flagged_and_the_inversion_matches_the_library(run):
    raw = experiment([1], mitigated=False)
    raw.analysis.set_options(rescale_positive=False, rescale_trace=False)
    data = run(raw, analysis=None)
    with pytest.warns(rq.NoiseWarning, match="Readout error.*counted as channel noise"):
        inverted = rq.noise.from_tomography(data)
        data = raw.analysis.run(data).block_for_results()
        assert len(data.analysis_results("state", dataframe=True)) == 1
        fitted = rq.noise.from_tomography(data)
    np.testing.assert_allclose(choi_of(fitted), choi_of(inverted), atol=1e-8)
    with pytest.warns(rq.NoiseWarning), pytest.raises(rq.InputError, match="share qubits"):
        rq.noise.from_tomography([data, data])


def test_a_failed_analysis_is_an_error(run):
    broken = experiment([0], mitigated=False)
    broken.analysis.set_options(fitter="no_such_fitter")
    with pytest.raises(rq.InputError, match="analysis failed"):
        rq.noise.from_tomography(run(broken))


@pytest.mark.slow
def test_held_out_shots_measure_the_true_fidelity(run):
    result = rq.cross_validate(
        [run(experiment([q])) for q in (2, 0)], restarts=2, resamples=5, seed=0
    )
    true = result.design.evaluate(rq.noise.from_product([CHANNELS[2], CHANNELS[0]]))
    assert result.interval[0] < true < result.interval[1] < result.interval[0] + 0.04
    assert result.fitted_fidelity == pytest.approx(result.design.evaluate(result.ensemble))


def test_runs_are_held_out_whole():
    runs = [rq.noise.amplitude_damping(gamma, 1) for gamma in (0.1, 0.2, 0.3, 0.4)]
    result = rq.cross_validate(runs, fixed_code=np.eye(2), seed=0)
    unseen = [run for run in runs if run not in result.ensemble.members]
    assert len(unseen) == 2
    assert result.held_out_fidelity == pytest.approx(result.design.evaluate(unseen))
    with pytest.raises(rq.InputError, match="at least 3 runs"):
        rq.cross_validate(runs[:2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["garnet_4q_1us", "marrakesh_4q_2.5us", "marrakesh_5q_5us"])
def test_every_measured_patch_gives_a_design_that_aer_confirms(measured_data, name):
    for patch in np.load(measured_data / "tomography" / f"{name}.npy"):
        noise = rq.noise.from_tomography([Choi(matrix) for matrix in patch])
        design = rq.optimize(noise, restarts=2, seed=0)
        assert rq.verify(design, noise).fidelity == pytest.approx(design.fidelity, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("patch", "record"), [(0, 2.152940e-2), (2, 1.319715e-2)])
def test_the_best_known_codes_for_measured_patches(measured_data, patch, record):
    chois = np.load(measured_data / "tomography" / "marrakesh_4q_2.5us.npy")[patch]
    assert rq.optimize(rq.noise.from_tomography(chois), seed=0).infidelity <= 1.001 * record


@pytest.mark.slow
@pytest.mark.parametrize("patch", range(3))
def test_twenty_resamples_hold_up_better_than_one(measured_data, patch):
    chois = np.load(measured_data / "tomography" / "garnet_4q_1us_resampled.npy")[:40, patch]
    members = [rq.noise.from_tomography(resample) for resample in chois]
    one, many = (rq.optimize(members[:count], restarts=12, seed=0) for count in (1, 20))
    print(f"{patch}: {1 - one.evaluate(members[20:]):.4f}, {1 - many.evaluate(members[20:]):.4f}")
    assert many.evaluate(members[20:]) > one.evaluate(members[20:])
