"""What is sent to a device, against the runtime's local service and stand-in samplers."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import Operator
from qiskit_aer.primitives import SamplerV2
from reference import line_target

import qiskit_robust_qec as rq
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.experiments.tomography._counts_file import CountsLog
from qiskit_robust_qec.experiments.tomography._native_layer import native_layer

runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
pytestmark = [
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning"),
]
QUICK = {"resamples": 2, "fixed_code": np.eye(2), "seed": 0, "tolerance": 0}
PHASE_FLIP = rq.codes.from_stabilizers(["XXI", "IXX"])


class Submitted(Exception):
    pass


class Recorder:
    """Keeps the first job, and goes no further."""

    def run(self, pubs, *, shots=None):
        self.pubs, self.shots = pubs, shots
        raise Submitted


def submitted(call):
    with pytest.raises(Submitted):
        call(recorder := Recorder())
    return recorder


class Cloud:
    """A sampler and a service in one, whose jobs can be made to go wrong once."""

    def __init__(self, **troubles):
        self.jobs, self.troubles = {}, troubles

    def run(self, pubs, *, shots=None):
        name = f"job{len(self.jobs)}"
        results = SamplerV2(seed=len(self.jobs)).run(pubs, shots=shots).result()
        state = {"status": "QUEUED"}

        def result():
            if (trouble := self.troubles.pop(name, None)) is not None:
                state["status"] = "ERROR" if trouble is RuntimeError else "RUNNING"
                raise trouble
            return results

        job = SimpleNamespace(job_id=lambda: name, result=result, status=lambda: state["status"])
        self.jobs[name] = job
        return job

    def job(self, name):
        return self.jobs[name]


def assert_runs_on(circuit, target):
    from qiskit_ibm_runtime.utils.utils import is_isa_circuit

    assert is_isa_circuit(circuit, target) == ""
    clocks = [0] * circuit.num_qubits
    for item in circuit.data if target.dt else ():
        on = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        start, length = max(clocks[q] for q in on), 0
        if item.name == "delay":
            assert item.operation.unit == "dt"
            length = item.params[0]
        elif item.name != "barrier":
            grid = target.acquire_alignment if item.name == "measure" else target.pulse_alignment
            assert start % grid == 0
            length = round((target[item.name][on].duration or 0) / target.dt)
        for q in on:
            clocks[q] = start + length


def all_fakes():
    quick = {"FakePrague", "FakeCairoV2", "FakeFractionalBackend", "FakeLondonV2"}
    # Armonk has one qubit, and all of Kyoto's couplings are dead.
    for name, kind in sorted(vars(fakes).items()):
        if getattr(kind, "backend_name", 0) and name not in ("FakeArmonkV2", "FakeKyoto"):
            yield pytest.param(kind, id=name, marks=() if name in quick else pytest.mark.slow)


@pytest.mark.parametrize("kind", list(all_fakes()))
def test_every_submitted_circuit_fits_the_device(kind):
    from qiskit_robust_qec.devices._usable import UsableSubgraph

    backend = kind()
    qubits = list(UsableSubgraph([Chip(backend)]).groups(3)[0])
    noise = rq.noise.from_backend(backend, qubits, duration=1e-6)
    design = rq.optimize_recovery(noise, PHASE_FLIP, method="standard")
    layer = QuantumCircuit(2)
    layer.rzz(-0.3, 0, 1)
    layer.delay(1.003, 0, unit="us")
    pair, rounds = UsableSubgraph([Chip(backend)]).groups(2)[0], 1 + ("reset" in backend.target)
    options = {"duration": 1.01e-6}
    if rounds > 1 and not any(backend.target["reset"].values()):
        rounds = 1
    for call in (
        lambda s: rq.design_by_tomography(backend, qubits, sampler=s, **options),
        lambda s: rq.design_by_tomography(backend, pair, circuit=layer, sampler=s),
        lambda s: rq.memory_experiment(design, s, backend, qubits, rounds=rounds, **options),
    ):
        for circuit in submitted(call).pubs:
            assert_runs_on(circuit, backend.target)


@given(angle=st.floats(-7, 7) | st.sampled_from([math.pi, -math.pi / 2, 2 * math.pi]))
def test_a_folded_rzz_is_the_same_gate(angle):
    layer = QuantumCircuit(2)
    layer.rzz(angle, 0, 1)
    folded = native_layer(Chip(fakes.FakeFractionalBackend()), layer, [0, 1])
    assert all(0 <= item.params[0] <= math.pi / 2 for item in folded.data if item.name == "rzz")
    assert Operator(folded).equiv(Operator(layer))


def test_three_joined_qubits_stay_within_ten_million_executions():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.cx(1, 2)
    options = {"circuit": circuit, "shots": 6000}
    job = submitted(
        lambda s: rq.design_by_tomography(fakes.FakeManilaV2(), [0, 1, 2], sampler=s, **options)
    )
    assert len(job.pubs) * job.shots == 1666 * 6000


def run_on(cloud, path):
    backend = fakes.FakeManilaV2()
    backend.service = cloud
    options = {"duration": 1e-6, "shots": 50, "max_shots": 200, **QUICK}
    return rq.design_by_tomography(backend, [0], sampler=cloud, counts_path=path, **options)


@pytest.mark.parametrize("job", ["job0", "job1"])
@pytest.mark.parametrize("trouble", [KeyboardInterrupt, ConnectionError])
def test_a_resumed_run_collects_its_job(tmp_path, job, trouble):
    cloud = Cloud(**{job: trouble})
    with pytest.raises(trouble):
        run_on(cloud, tmp_path / "counts")
    assert CountsLog.load(tmp_path / "counts").pending.ids == [job]
    assert run_on(cloud, tmp_path / "counts").history == run_on(Cloud(), None).history
    assert list(cloud.jobs) == CountsLog.load(tmp_path / "counts").job_ids == ["job0", "job1"]


def test_a_failed_job_loses_no_earlier_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(fakes.FakeManilaV2, "max_circuits", 5)
    cloud = Cloud(job4=RuntimeError)
    with pytest.raises(RuntimeError), pytest.warns(rq.NoiseWarning, match="job4 failed"):
        run_on(cloud, tmp_path / "counts")
    assert rq.design_from_counts(tmp_path / "counts", fixed_code=np.eye(2)).design.fidelity > 0.5
    assert [shots for shots, _ in run_on(cloud, tmp_path / "counts").history] == [50, 200]
    kept = CountsLog.load(tmp_path / "counts").job_ids
    assert kept == [f"job{k}" for k in (0, 1, 2, 3, 5, 6)]


def test_a_lost_job_does_not_block_the_run(tmp_path):
    cloud = Cloud(job1=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run_on(cloud, tmp_path / "counts")

    def lost(name):
        raise runtime.exceptions.RuntimeJobNotFound(name)

    cloud.job = lost
    with pytest.raises(rq.InputError, match="does not know job job1"):
        run_on(cloud, tmp_path / "counts")
    run_on(cloud, tmp_path / "counts")
    assert CountsLog.load(tmp_path / "counts").job_ids == ["job0", "job2"]


def test_the_command_reports_a_failed_job(command, account, monkeypatch):
    cloud = Cloud(job0=runtime.exceptions.RuntimeJobFailureError("Out of helium."))
    monkeypatch.setattr(runtime, "SamplerV2", lambda mode: cloud)
    line = "tomography --backend ibm_manila --qubits 0 --idle 2us --out run --submit"
    assert "Out of helium" in command(line, status=1)


def test_a_dead_gate_in_a_circuit_is_named():
    layer = QuantumCircuit(2)
    layer.cz(1, 0)
    with pytest.warns(rq.NoiseWarning, match="cz on pair 1-0, which is marked as dead"):
        native_layer(Chip(line_target([(1, 1)] * 2, dead=[0])), layer, [0, 1])


def test_version_2_counts_still_open():
    path = Path(__file__).parents[2] / "fixtures" / "counts_v2.rqec"
    log = CountsLog.load(path)
    assert (log.job_ids, log.pending.ids) == (["job0", "job1", "job2"], ["job3", "job4"])
    assert [job.outcomes is None for job in log.pending.jobs] == [False, True, True]
    assert log.pooled()[0].counts[1, 0].tolist() == [0, 50]


def test_python_needs_a_sampler_for_a_real_device():
    backend = fakes.FakeManilaV2()
    backend.service = object()
    with pytest.raises(rq.InputError, match="real device"):
        rq.design_by_tomography(backend, [0], duration=1e-6)


def test_a_live_device_is_read_and_spent_only_on_request(command, account, capsys):
    result = command("design --backend ibm_manila --qubits 0,1 --idle 2us --restarts 0 --json")
    assert "Encoding" in result["verdict"]["message"]
    line = "tomography --backend ibm_manila --qubits 0 --idle 2us --shots 100 --max-shots 100"
    errors = command(f"{line} --out run --json", status=2)
    assert "14 circuits" in errors
    assert "1,400 shots to submit" in errors
    assert "Add --submit" in errors
    assert account == []
    text = command(f"{line} --restarts 0 --out run --submit")
    assert text.startswith("On fake_manila: 14 circuits")
    assert "simulated" not in text
    assert account == [14]
    assert "at most 0 shots" in command(f"{line} --restarts 0 --out run --submit --force")
    assert account == [14]
    assert "needs a real device" in command(f"{line.replace('ibm', 'fake')} --out x --submit", 2)


def test_an_account_that_fails_is_named(command, monkeypatch):
    def no_account():
        raise runtime.accounts.AccountNotFoundError("Unable to find account.")

    monkeypatch.setattr(runtime, "QiskitRuntimeService", no_account)
    assert "save_account" in command("scan --backend ibm_fez --idle 2us", status=2)


def test_a_stand_in_result_needs_only_its_bits():
    class Zeros:
        def run(self, pubs, *, shots):
            bits = BitArray.from_counts({0: shots}, 1)
            results = [SimpleNamespace(data=SimpleNamespace(bits=bits)) for _ in pubs]
            return SimpleNamespace(result=lambda: results)

    with pytest.raises(rq.InputError, match="barely tells 0 from 1"):
        rq.design_by_tomography(fakes.FakeManilaV2(), [0], duration=1e-6, sampler=Zeros())
