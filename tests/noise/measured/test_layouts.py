"""Tomography must be read as it was taken."""

import itertools
import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import UGate
from qiskit.quantum_info import PTM, Chi, Choi, Kraus, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from reference import random_kraus

import qiskit_robust_qec as rq

framework = pytest.importorskip("qiskit_experiments.framework")
library = pytest.importorskip("qiskit_experiments.library")
bases = pytest.importorskip("qiskit_experiments.library.tomography.basis")


def run(experiment, model=None, shots=4000, **options):
    backend = AerSimulator(noise_model=model, seed_simulator=1, method="density_matrix")
    return experiment.run(backend, shots=shots, **options).block_for_results()


def waiting(width):
    circuit = QuantumCircuit(width)
    circuit.delay(1)
    return circuit


def model_of(channels, readout=None):
    model = aer.NoiseModel()
    for qubit, channel in channels.items():
        model.add_quantum_error(aer.QuantumError(Kraus(channel)), "delay", [qubit])
    if readout:
        model.add_all_qubit_readout_error(readout)
    return model


def choi_of(system):
    return Choi(system.to_channel()).data


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
@hypothesis_settings(max_examples=3)
@given(
    physical=st.permutations([0, 1, 2]),
    prepared=st.permutations([0, 1]),
    measured=st.permutations([0, 1]),
    seed=st.integers(0, 99),
)
def test_any_layout_gives_the_channel_in_the_order_of_its_qubits(
    physical, prepared, measured, seed
):
    channels = {qubit: Kraus(random_kraus(2, 2, seed + qubit, 0.6)) for qubit in range(3)}
    indices = {"preparation_indices": prepared, "measurement_indices": measured}
    experiment = library.ProcessTomography(waiting(3), physical_qubits=physical, **indices)
    data = run(experiment, model_of(channels))
    expected = Choi(channels[physical[1]].tensor(channels[physical[0]])).data
    for system in (
        rq.noise.from_tomography(data),
        *rq.noise.resample_tomography(data, resamples=1, seed=0),
    ):
        np.testing.assert_allclose(choi_of(system), expected, atol=0.09)


@pytest.mark.slow
def test_reversed_indices_do_not_swap_two_dampings():
    channels = {0: aer.amplitude_damping_error(0.40), 1: aer.amplitude_damping_error(0.05)}
    indices = {"preparation_indices": [1, 0], "measurement_indices": [1, 0]}
    data = run(library.MitigatedProcessTomography(waiting(2), **indices), model_of(channels))
    superoperator = SuperOp(rq.noise.from_tomography(data).to_channel()).data
    assert superoperator[0, [5, 10]].real == pytest.approx([0.40, 0.05], abs=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("kind", ["both fits", "batch", "flat batch"])
def test_a_readout_calibration_is_used(kind):
    if kind == "both fits":
        experiment = library.MitigatedProcessTomography(waiting(1))
        experiment.analysis.set_options(unmitigated_fit=True)
    else:
        parts = [library.LocalReadoutError([0]), library.ProcessTomography(waiting(1))]
        experiment = framework.BatchExperiment(parts, flatten_results=kind == "flat batch")
    model = model_of({0: aer.amplitude_damping_error(0.05)}, [[0.93, 0.07], [0.12, 0.88]])
    noise = rq.noise.from_tomography(run(experiment, model, shots=50_000))
    assert 1 - process_fidelity(noise.to_channel()) == pytest.approx(0.025, abs=0.007)


@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
def test_each_run_is_mitigated_with_its_own_calibration():
    for readout in [[0.99, 0.01], [0.02, 0.98]], [[0.93, 0.07], [0.12, 0.88]]:
        model = model_of({0: aer.amplitude_damping_error(0.05)}, readout)
        data = run(library.MitigatedProcessTomography(waiting(1)), model, shots=20_000)
        noise = rq.noise.from_tomography(data)
        assert 1 - process_fidelity(noise.to_channel()) == pytest.approx(0.025, abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qiskit_robust_qec.NoiseWarning")
def test_a_calibration_that_may_be_stale_in_another_basis_is_named_with_its_remedy():
    from qiskit_experiments.library.tomography import MitigatedTomographyAnalysis

    def measured(error, fitter):
        readout = library.LocalReadoutError([0])
        basis = bases.Pauli6PreparationBasis()
        tomography = library.ProcessTomography(waiting(1), preparation_basis=basis)
        analysis = MitigatedTomographyAnalysis(readout.analysis, tomography.analysis)
        analysis.set_options(fitter=fitter)
        both = framework.BatchExperiment([readout, tomography], analysis=analysis)
        return run(both, model_of({}, [[1 - error, error], [error, 1 - error]]))

    with pytest.warns(rq.NoiseWarning, match="first readout calibration"):
        rq.noise.from_tomography(measured(0.01, "linear_inversion"))
    for error in 0.01, 0.15:
        noise = rq.noise.from_tomography(measured(error, "cvxpy_gaussian_lstsq"))
        assert process_fidelity(noise.to_channel()) > 0.97


def test_counts_of_another_basis_are_not_read_as_paulis():
    tilt = 2 * np.arccos(1 / np.sqrt(3))
    turns = [UGate(0, 0, 0), *(UGate(tilt, 2 * np.pi * k / 3, 0) for k in range(3))]
    basis = bases.LocalPreparationBasis("tetrahedron", instructions=turns)
    experiment = library.ProcessTomography(waiting(1), preparation_basis=basis)
    data = run(experiment)
    with pytest.warns(rq.NoiseWarning, match="Readout"):
        assert process_fidelity(rq.noise.from_tomography(data).to_channel()) > 0.97
    with pytest.raises(rq.InputError, match="not tetrahedron"):
        rq.cross_validate(data)
    stated, unstated = framework.ExperimentData(experiment), framework.ExperimentData()
    unstated.metadata.update(data.metadata)
    for again, call in itertools.product(
        (stated, unstated), (rq.noise.from_tomography, rq.cross_validate)
    ):
        if not again.data():
            again.add_data(data.data())
        with pytest.raises(rq.InputError, match="Pauli bases"):
            call(again)


@pytest.mark.parametrize("read", [rq.noise.from_tomography, rq.noise.from_channel])
@pytest.mark.parametrize(
    ("true", "stated"), [(PTM, SuperOp), (SuperOp, Choi), (Chi, PTM), (PTM, Choi)]
)
def test_a_matrix_in_the_wrong_wrapper_is_named(read, true, stated):
    data = true(Kraus(random_kraus(2, 2, 0, 0.1))).data
    with pytest.raises(rq.InputError, match=f"Wrap it in {true.__name__}"):
        read(stated(data))


def test_raw_counts_get_no_advice_on_shots():
    # The first two states come out with Bloch vectors slightly longer than 1.
    zeros = np.array([[1000, 580, 580], [0, 580, 580], [500, 1000, 500], [500, 500, 1000]])
    counts = np.stack([zeros, 1000 - zeros], axis=-1)
    with pytest.warns(rq.NoiseWarning, match="moved by") as caught:
        rq.noise.from_tomography(counts)
    assert not any("shots=" in str(warning.message) for warning in caught)


def test_the_advice_on_shots_can_be_followed(tmp_path, command):
    choi = Choi(Kraus([np.eye(2)])).data + np.diag([0.2, -0.2, -0.2, 0.2])
    np.save(tmp_path / "choi.npy", choi)
    with pytest.warns(rq.NoiseWarning, match="shots="):
        rq.noise.from_file(tmp_path / "choi.npy", "choi")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rq.noise.from_file(tmp_path / "choi.npy", "choi", shots=50)
    assert "--choi-shots" in command("design --choi choi.npy --restarts 0 --json")["warnings"][0]
    assert not command("design --choi choi.npy --choi-shots 50 --restarts 0 --json")["warnings"]


def test_a_saved_model_with_a_pauli_lindblad_error(tmp_path):
    model, error = aer.NoiseModel(), aer.PauliLindbladError(["X", "Z", "Y"], [0.01, 0.2, 0.03])
    model.add_all_qubit_quantum_error(error, "id")
    model.add_all_qubit_quantum_error(aer.PauliLindbladError(["XX"], [0.1]), "cz")
    (tmp_path / "model.json").write_text(json.dumps(model.to_dict(serializable=True)))
    with pytest.warns(rq.NoiseWarning, match="no delay relaxation"):
        noise = rq.noise.from_file(tmp_path / "model.json", "noise_model", qubits=[2])
    assert SuperOp(noise.to_channel()) == SuperOp(error.to_quantumchannel())


@pytest.mark.parametrize("reader", [rq.noise.from_tomography, rq.noise.resample_tomography])
def test_two_tomographies_of_one_qubit_are_not_pooled(reader):
    parts = [library.ProcessTomography(waiting(1), physical_qubits=[0]) for _ in range(2)]
    with pytest.raises(rq.InputError, match="2 tomographies of qubits"):
        reader(run(framework.BatchExperiment(parts), shots=100, analysis=None))


def test_an_archive_needs_no_more_memory_than_the_same_array(tmp_path, monkeypatch):
    kraus = np.zeros((20_000, 2, 2), complex)  # 1.3 MB
    kraus[0] = np.eye(2)
    np.savez(tmp_path / "kraus.npz", kraus)
    monkeypatch.setenv("ROBUST_QEC_MEMORY_GB", "0.01")
    assert rq.noise.from_file(tmp_path / "kraus.npz", "kraus").dims == (2,)
