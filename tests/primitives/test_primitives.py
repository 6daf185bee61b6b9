"""The protected sampler and estimator, against Qiskit's own."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, StatevectorEstimator
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.providers import QubitProperties
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import SamplerV2
from waiting import bell, device, placed

import qiskit_robust_qec as rq
from qiskit_robust_qec.primitives import _protector

TARGET = device(6, dt=4e-9)
A, B = Parameter("a"), Parameter("b")


def ansatz():
    circuit = QuantumCircuit(3)
    circuit.ry(A, 0)
    circuit.rx(B, 1)
    circuit.cx(0, 1)
    circuit.delay(8, [0, 1], unit="us")
    circuit.rz(0.4, 0)
    return circuit  # Qubit 2 has no gate.


class Spy(SamplerV2):
    """A noiseless sampler that lists its jobs, and may reject all shots of some values."""

    def __init__(self, broken=lambda values: False, share=1.0):
        super().__init__(seed=0)
        self.jobs, self._broken, self._share = [], broken, share

    def run(self, pubs, *, shots=None):
        self.jobs.append((pubs, shots))
        job = super().run(pubs, shots=shots)
        for (_, values), result in zip(pubs, job.result(), strict=True):
            for row in (k for k, own in enumerate(values) if self._broken(own)):
                result.data.flags.array[row, : int(self._share * shots)] = 1
        return job


OBSERVABLES = [
    [SparsePauliOp(["IXY", "ZYX", "III"], [0.7, -0.4, 2])],
    [SparsePauliOp(["IYI", "IZZ", "XIY"], [1, 0.3, 0.5])],
    [SparsePauliOp("III", 1.5)],
]
VALUES = [[0.3, 1.1], [2.0, -0.7], [1.2, 0.4], [-0.5, 2.4]]


@pytest.mark.parametrize("layout", [None, [3, 2, 5]])
def test_the_estimator_matches_qiskits_on_a_noiseless_sampler(layout):
    circuit, observables = ansatz(), OBSERVABLES
    expected = StatevectorEstimator().run([(circuit, observables, VALUES)]).result()[0].data.evs
    if layout:
        circuit = placed(circuit, TARGET, layout)
        observables = [[one.apply_layout(circuit.layout)] for (one,) in observables]
    estimator = rq.ProtectedEstimator(TARGET, Spy())
    result = estimator.run([(circuit, observables, VALUES)], precision=0.02).result()[0]
    assert isinstance(estimator, BaseEstimatorV2) and result.data.shape == (3, 4)
    assert (abs(result.data.evs - expected) <= 4 * result.data.stds + 1e-12).all()
    assert (result.data.stds[2] == 0).all() and 0 < result.data.stds[:2].max() < 0.03
    assert result.metadata["shots"] >= 2500 and result.metadata["target_precision"] == 0.02
    assert all(record["helpers"] for record in result.metadata["protection"])


def test_an_idle_qubit_of_an_observable_is_never_borrowed():
    circuit = QuantumCircuit(6)
    circuit.sx(0)
    circuit.rz(0.3, 0)
    circuit.delay(20, 0, unit="us")
    estimator = rq.ProtectedEstimator(TARGET, Spy())
    (alone,) = estimator.run([(circuit, "IIIIIY")], precision=0.2).result()
    assert 1 in alone.metadata["protection"][0]["helpers"]
    with pytest.warns(rq.NoiseWarning, match="no free"):
        estimator = rq.ProtectedEstimator(TARGET, Spy(), checks=False)
        (both,) = estimator.run([(circuit, ["IIIIIY", "IIIIZX"])], precision=0.2).result()
    assert not any(record["helpers"] for record in both.metadata["protection"])


def test_a_sweep_and_a_later_call_are_planned_once(monkeypatch):
    calls, planned = [], _protector.planned
    monkeypatch.setattr(_protector, "planned", lambda *a: calls.append(a) or planned(*a))
    spy, circuit = Spy(), ansatz()
    estimator = rq.ProtectedEstimator(TARGET, spy, checks=False)
    for _ in range(2):
        estimator.run([(circuit, [["IXX"], ["IXI"], ["IZZ"]], VALUES)], precision=0.3).result()
    # One plan finds the layout, and each of the two bases has one.
    assert len(calls) == 3 and [len(pubs) for pubs, _ in spy.jobs] == [2, 2]
    circuit.x(0)
    estimator.run([(circuit, "IZZ", VALUES[0])], precision=0.3).result()
    assert len(calls) == 4


def test_an_empty_set_gives_nan_and_the_others_keep_every_shot():
    spy = Spy(broken=lambda values: values[0] == 2.0)
    estimator = rq.ProtectedEstimator(TARGET, spy, checks=False)
    with pytest.warns(rq.NoiseWarning, match="1 of the 4 values are NaN"):
        data = estimator.run([(ansatz(), "IIX", VALUES)], precision=0.1).result()[0].data
    assert np.isnan(data.evs).tolist() == np.isnan(data.stds).tolist() == [0, 1, 0, 0]
    ((_, shots),) = spy.jobs
    assert data.stds[0] == pytest.approx(np.sqrt((1 - data.evs[0] ** 2) / (shots - 1)))


def measured_ansatz():
    circuit = QuantumCircuit(
        QuantumRegister(3), ClassicalRegister(9, "wide"), ClassicalRegister(1, "one")
    )
    circuit.compose(ansatz(), inplace=True)
    circuit.rz(Parameter("dropped"), 1)
    circuit.measure([0, 1], [8, 9])
    circuit.metadata = {"mine": 1}
    return circuit


def test_the_sampler_returns_the_shots_that_were_asked_for_in_the_users_registers():
    sampler, values = rq.ProtectedSampler(TARGET, Spy()), [[[np.pi, 0, 1]], [[0, np.pi, 2]]]
    job = sampler.run([(measured_ansatz(), values), (bell(), None, 7)], shots=50)
    first, second = job.result()
    assert (
        isinstance(sampler, BaseSamplerV2) and job.done() and job.in_final_state() and job.job_id()
    )
    assert list(first.data) == ["wide", "one"] and first.data.shape == (2, 1)
    assert first.data.wide.get_counts((0, 0)) == {"100000000": 50}
    assert first.data.wide.get_counts((1, 0)) == {"000000000": 50}
    assert first.data.one.get_counts() == {"1": 100} and second.data.c.get_counts() == {"00": 7}
    assert first.metadata["circuit_metadata"] == {"mine": 1} and first.metadata["shots"] == 50
    assert sampler.run([bell()]).result()[0].data.c.num_shots == 1024


def test_missing_shots_are_run_again_within_a_limit():
    pub, options = (measured_ansatz(), [[1, 0, 0], [2, 0, 0]]), {"checks": False}
    spy = Spy(broken=lambda values: values[0] == 2, share=0.35)
    result = rq.ProtectedSampler(TARGET, spy, **options).run([pub], shots=400).result()[0]
    assert result.data.one.num_shots == 400 and [len(p[0][1]) for p, _ in spy.jobs] == [2, 1]
    spy = Spy(broken=lambda values: values[0] == 2, share=0.9)
    with pytest.warns(rq.NoiseWarning, match="of the 400 shots that were asked for"):
        result = rq.ProtectedSampler(TARGET, spy, **options).run([pub], shots=400).result()[0]
    first, *further = (shots for _, shots in spy.jobs)
    assert sum(further) == first and result.metadata["kept"][0]["one"].num_shots == first


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"dynamical_decoupling": {"enable": True}}, "own dynamical decoupling"),
        ({"twirling": {"enable_gates": True}}, "gate twirling"),
        ({"execution": {"init_qubits": False}}, "init_qubits = True"),
        ({"execution": {"meas_type": "kerneled"}}, "raw signals"),
    ],
)
def test_options_that_break_the_protection_are_refused_whenever_they_are_set(options, cause):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    with pytest.raises(rq.InputError, match=cause):
        rq.ProtectedEstimator(backend, runtime.SamplerV2(backend, options=options))
    sampler = rq.ProtectedSampler(backend, inner := runtime.SamplerV2(backend), min_acceptance=1)
    inner.options.update(**options)
    with pytest.raises(rq.InputError, match=cause):
        sampler.run([bell()])


@pytest.mark.parametrize("primitive", [rq.ProtectedSampler, rq.ProtectedEstimator])
def test_a_real_device_needs_a_sampler(primitive):
    with pytest.raises(rq.InputError, match="real device, where jobs cost"):
        primitive(SimpleNamespace(target=TARGET, name="real", service=object()))


def test_the_default_is_a_simulation_that_says_so():
    result = rq.ProtectedSampler(TARGET, max_helpers=2, seed=0).run([bell()], shots=300).result()
    assert result.metadata["simulated"] and result[0].metadata["simulated"]
    assert 0.8 < result[0].metadata["acceptance"] < 1
    with pytest.raises(rq.InputError, match="precision must be above 0"):
        rq.ProtectedEstimator(TARGET).run([(ansatz(), "ZZZ", [0, 0])], precision=0)


@pytest.mark.slow
def test_the_stds_match_the_spread_over_two_hundred_seeds():
    circuit = placed(ansatz().assign_parameters(VALUES[0]), TARGET, [2, 3, 5])
    observable = SparsePauliOp(["IZZ", "IIZ", "IXY"], [0.7, 0.7, -0.4]).apply_layout(circuit.layout)
    found = []
    for seed in range(200):
        estimator = rq.ProtectedEstimator(TARGET, max_helpers=1, seed=seed)
        data = estimator.run([(circuit, observable)], precision=0.05).result()[0].data
        found.append((data.evs, data.stds))
    evs, stds = np.transpose(found)
    assert stds.mean() == pytest.approx(evs.std(ddof=1), rel=0.15)


@pytest.mark.slow
def test_a_vqe_and_a_qaoa_of_qiskit_algorithms_run_unchanged():
    algorithms = pytest.importorskip("qiskit_algorithms")
    optimizer = algorithms.optimizers.COBYLA(maxiter=30)
    circuit = QuantumCircuit(2)
    circuit.ry(A, 0)
    circuit.cx(0, 1)
    energy = SparsePauliOp(["XX", "ZI"], [0.6, 0.8])
    estimator = rq.ProtectedEstimator(TARGET, max_helpers=1, seed=0)
    vqe = algorithms.VQE(estimator, circuit, optimizer, initial_point=[2.0])
    assert vqe.compute_minimum_eigenvalue(energy).eigenvalue == pytest.approx(-1, abs=0.07)
    sampler = rq.ProtectedSampler(TARGET, max_helpers=1, seed=0)
    qaoa = algorithms.QAOA(sampler, optimizer, initial_point=np.array([0.4, 0.6]))
    result = qaoa.compute_minimum_eigenvalue(SparsePauliOp(["ZZ", "IZ"], [1, 0.3]))
    assert result.best_measurement["bitstring"] == "01" and result.eigenvalue < -0.5


def lossy_sampler():
    return Spy(broken=lambda values: True, share=0.6)


def test_the_repeats_together_take_no_more_shots_than_the_first_job():
    inner = Spy(broken=lambda values: True, share=0.9)
    with pytest.warns(rq.NoiseWarning):
        rq.ProtectedSampler(TARGET, inner, checks=False).run([bell()], shots=200).result()
    first, *repeats = (shots for _, shots in inner.jobs)
    assert sum(repeats) == first


def test_a_failed_repeat_loses_no_shot():
    class FailsLater(Spy):
        def run(self, pubs, *, shots=None):
            if self.jobs:
                raise RuntimeError("out of time")
            return super().run(pubs, shots=shots)

    job = rq.ProtectedSampler(TARGET, FailsLater(lambda values: True, 0.6), checks=False).run(
        [bell()], shots=200
    )
    with pytest.warns(rq.NoiseWarning) as caught:
        assert 80 < job.result()[0].metadata["shots"] < 200
    assert "out of time" in str(caught[0].message)


def test_a_job_submits_nothing_once_it_is_done_or_cancelled():
    job = rq.ProtectedSampler(TARGET, inner := lossy_sampler(), checks=False).run(
        [bell()], shots=200
    )
    assert job.done() and (count := len(inner.jobs)) > 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert job.result() and len(inner.jobs) == count
        job = rq.ProtectedSampler(TARGET, inner := lossy_sampler(), checks=False).run(
            [bell()], shots=200
        )
        job.cancel()
        assert job.result() and len(inner.jobs) == 1


def test_an_empty_register_is_returned_and_a_projector_is_refused():
    circuit = bell()
    circuit.add_register(ClassicalRegister(0, "empty"))
    (result,) = rq.ProtectedSampler(TARGET, Spy()).run([circuit], shots=20).result()
    assert result.data.empty.num_shots == 20
    if hasattr(ObservablesArray, "sparse_observables_array"):  # Older versions refuse it first.
        with pytest.raises(rq.InputError, match="projector 1"):
            rq.ProtectedEstimator(TARGET).run([(QuantumCircuit(1), "1")])


def test_a_basis_that_is_blind_to_decay_does_not_choose_the_layout():
    target = device(3, dt=4e-9)
    target.qubit_properties = [QubitProperties(t1, t1) for t1 in (2e-5, 2e-5, 4e-4)]
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(10, unit="us")
    estimator = rq.ProtectedEstimator(target, min_acceptance=1, seed=0)
    records = estimator.run([(circuit, ["X", "Z"])]).result()[0].metadata["protection"]
    assert [record["qubits"][0]["qubit"] for record in records] == [2, 2]
