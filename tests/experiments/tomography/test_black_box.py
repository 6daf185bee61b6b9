from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Choi, Kraus, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer import noise as aer
from reference import random_kraus

import qiskit_robust_qec as rq
from qiskit_robust_qec.experiments.jobs import _jobs
from qiskit_robust_qec.experiments.tomography import _black_box

ERRORS = {
    qubit: aer.thermal_relaxation_error(t1, t2, 1).compose(RZGate(angle))
    for qubit, t1, t2, angle in [(4, 60, 5, 0.3), (1, 90, 6, -0.2), (2, 70, 7, 0.1)]
}
QUICK = {
    "shots": 200,
    "max_shots": 3200,
    "tolerance": 0,
    "seed": 1,
    "resamples": 3,
    "fixed_code": np.eye(8, 2),
}
short_budget = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning")


def simulator():
    model = aer.NoiseModel()
    for qubit, error in ERRORS.items():
        model.add_quantum_error(error, "id", [qubit])
        model.add_readout_error([[0.98, 0.02], [0.05, 0.95]], [qubit])
    model.add_quantum_error(aer.QuantumError(Kraus(random_kraus(4, 2, 0, 0.2))), "cx", [2, 1])
    return AerSimulator(noise_model=model, method="density_matrix")


def idle():
    circuit = QuantumCircuit(3)
    circuit.id(range(3))
    return circuit


@pytest.mark.slow
def test_the_design_is_nearly_as_good_as_one_from_the_true_channel():
    run = rq.design_by_tomography(simulator(), list(ERRORS), circuit=idle(), seed=0, restarts=4)
    truth = rq.noise.from_product(ERRORS.values())
    best, true = rq.optimize(truth, seed=0), run.design.evaluate(truth)
    print(f"true infidelity {1 - true:.5f}, best {best.infidelity:.5f}, {run.history}")
    assert run.settled
    assert best.beats_bare
    assert 1 - true <= 1.1 * best.infidelity
    assert run.validation.interval[0] < true < run.validation.interval[1]


@short_budget
def test_a_correlated_pair_beside_a_single_qubit():
    circuit = QuantumCircuit(3)
    circuit.id(0)
    circuit.cx(2, 1)
    options = {**QUICK, "shots": 3000, "max_shots": 3000, "holdout": 0.1}
    run = rq.design_by_tomography(simulator(), [4, 1, 2], circuit=circuit, **options)
    pair = SuperOp(CXGate()).compose(Kraus(random_kraus(4, 2, 0, 0.2)))
    expected = SuperOp(np.eye(64)).compose(SuperOp(ERRORS[4]), [0]).compose(pair, [2, 1])
    np.testing.assert_allclose(
        Choi(run.validation.ensemble[0].to_channel()).data, Choi(expected).data, atol=0.15
    )


@short_budget
def test_an_interrupted_run_resumes_and_its_counts_need_no_backend(tmp_path, monkeypatch):
    def start(name, **more):
        options = {"circuit": idle(), "counts_path": tmp_path / name, **QUICK, **more}
        return rq.design_by_tomography(simulator(), list(ERRORS), **options)

    whole, jobs, sampler = start("whole"), [], _jobs.BackendSamplerV2

    def failing(**arguments):
        jobs.append(1)
        if len(jobs) == 3:
            raise KeyboardInterrupt
        return sampler(**arguments)

    monkeypatch.setattr(_jobs, "BackendSamplerV2", failing)
    with pytest.raises(KeyboardInterrupt):
        start("parts")
    assert start("parts").history == whole.history
    assert [shots for shots, _ in whole.history] == [200, 800, 3200]
    assert len(jobs) == 4
    assert (tmp_path / "parts").read_bytes() == (tmp_path / "whole").read_bytes()
    again = rq.design_from_counts(tmp_path / "parts", seed=1, resamples=3, fixed_code=np.eye(8, 2))
    assert again.held_out_fidelity == whole.validation.held_out_fidelity
    with pytest.raises(rq.InputError, match="holds the counts of"):
        start("parts", circuit=None, duration=1e-6)


def test_a_devices_delay_and_an_ended_budget():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    with pytest.warns(rq.ConvergenceWarning, match="budget of 3200"):
        run = rq.design_by_tomography(backend, [2, 3, 1], duration=1e-5, **QUICK)
    true = run.design.evaluate(rq.noise.from_backend(backend, [2, 3, 1], duration=1e-5))
    assert not run.settled
    assert run.validation.interval[0] < true < run.validation.interval[1] < 0.95


def test_version_1_counts_still_open():
    path = Path(__file__).parents[2] / "fixtures" / "counts_v1.rqec"
    result = rq.design_from_counts(path, fixed_code=np.eye(8, 2), seed=0)
    true = result.design.evaluate(rq.noise.from_product(ERRORS.values()))
    assert result.held_out_fidelity == pytest.approx(true, abs=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "duration"),
        ({"duration": 1e-6, "restart": 1}, "restart'"),
        ({"duration": 1e-6, "max_shots": 5}, "max_shots"),
    ],
)
def test_bad_input_costs_no_shots(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.design_by_tomography(simulator(), [0], sampler=object(), **options)


@short_budget
def test_simulated_and_real_rounds_never_stand_for_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def start(name, sampler, max_shots=200):
        options = {**QUICK, "max_shots": max_shots, "counts_path": name, "sampler": sampler}
        return rq.design_by_tomography(simulator(), list(ERRORS), circuit=idle(), **options)

    run = BackendSamplerV2(backend=simulator()).run
    real = SimpleNamespace(run=run, backend=SimpleNamespace(service=object()))
    start("rehearsal", None)
    with pytest.raises(rq.InputError, match="were simulated"):
        start("rehearsal", real)
    measured, content = start("real", real), Path("real").read_bytes()
    assert start("real", None).history == measured.history
    with pytest.raises(rq.InputError, match="ran on a real device"):
        start("real", None, max_shots=800)
    assert Path("real").read_bytes() == content
    older = _black_box.CountsLog.load("rehearsal")
    older.simulated = None
    older.save("older")
    with pytest.warns(rq.NoiseWarning, match="do not say where they ran"):
        start("older", real)
