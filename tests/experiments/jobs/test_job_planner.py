"""Jobs that a device finishes: their QPU time, twirling, and replies that are empty."""

import json
import zipfile
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from reference import line_target, snapshot

import qiskit_robust_qec as rq

runtime = pytest.importorskip("qiskit_ibm_runtime")
fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
pytestmark = [
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning"),
]
THREE_HOURS = 3 * 3600


class Device:
    """A sampler and its service, which answers at once, and reads 1 after an X."""

    def __init__(self, spoil=lambda number, replies: replies, status="DONE"):
        self.jobs, self.spoil, self.status = [], spoil, status

    def run(self, pubs, *, shots):
        replies = [reply(shots, "x" in circuit.count_ops()) for circuit in pubs]
        self.jobs.append((len(pubs), shots))
        number = len(self.jobs) - 1
        return SimpleNamespace(job_id=lambda: number, result=lambda: self.spoil(number, replies))

    def job(self, name):
        return SimpleNamespace(status=lambda: self.status)


def reply(shots, bit=0):
    bits = BitArray(np.full((shots, 1), bit, np.uint8), 1)
    return SimpleNamespace(data=SimpleNamespace(bits=bits))


def interrupt(number, replies):
    raise KeyboardInterrupt


def slow_device(repetition_delay):
    configuration = SimpleNamespace(default_rep_delay=repetition_delay)
    target = line_target([(1e-4, 1e-4)], pulse=(3e-8, 1e-4), readout=(2e-6, 0.01))
    return SimpleNamespace(target=target, name="slow", configuration=lambda: configuration)


def measure(device, path, repetition_delay=1e-3, shots=100):
    options = {"resamples": 2, "fixed_code": np.eye(2), "seed": 0, "counts_path": path}
    options |= {"shots": shots, "max_shots": shots, "sampler": device, "service": device}
    return rq.design_by_tomography(slow_device(repetition_delay), [0], duration=1e-6, **options)


def edit_jobs(path, change):
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
    for job in header["pending"]:
        job.pop("twirled", None)
    change(header["pending"])
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))


def test_the_last_round_on_berlin_stays_within_three_hours():
    class Recorder:
        def run(self, pubs, *, shots):
            raise KeyboardInterrupt(len(pubs) * shots)

    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    with pytest.raises(KeyboardInterrupt) as first:
        rq.design_by_tomography(
            snapshot("FakeBerlin"), [0, 1], circuit=layer, shots=96_000, sampler=Recorder()
        )
    assert THREE_HOURS / 2 < first.value.args[0] * 4e-3 < THREE_HOURS


@given(
    count=st.integers(1, 30),
    shots=st.integers(1, 3_000_000),
    rest=st.sampled_from([2.5e-4, 4e-3, 0.1]),
    twirls=st.booleans(),
)
def test_a_plan_gives_every_shot_within_the_limits(count, shots, rest, twirls):
    from qiskit_robust_qec.devices._chip import Chip
    from qiskit_robust_qec.experiments.jobs._job_planner import JobPlanner
    from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings

    backend, circuits = slow_device(rest), [QuantumCircuit(1, 1) for _ in range(count)]
    backend.max_circuits, backend.configuration().max_shots = 7, 1_000_000
    for position, circuit in enumerate(circuits):
        circuit.delay(position, 0, unit="ms")
        circuit.measure(0, 0)
    settings = SamplerSettings(twirls_measurements=twirls)
    planner, totals = JobPlanner(Chip(backend), circuits, settings), Counter()
    for job in planner.divided(planner.pubs(shots)):
        (size,) = {size for _, size in job}
        seconds = settings.executed(size) * sum(rest + 1e-3 * k + 2e-6 for k, _ in job)
        assert planner.qpu_seconds(job) == pytest.approx(seconds)
        assert seconds < THREE_HOURS
        assert len(job) <= 7
        assert 0 < size <= 1_000_000
        for position, _ in job:
            totals[position] += size
    assert totals == dict.fromkeys(range(count), shots)


@given(
    shots=st.integers(1, 200_000),
    draws=st.sampled_from(["auto", 7]),
    each=st.sampled_from(["auto", 100]),
)
def test_twirling_rounds_shots_as_the_runtime_does(shots, draws, each):
    from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings

    theirs = pytest.importorskip("qiskit_ibm_runtime.executor.calculate_twirling_shots")
    twirling = SimpleNamespace(
        enable_measure=True, num_randomizations=draws, shots_per_randomization=each
    )
    settings = SamplerSettings.of(SimpleNamespace(options=SimpleNamespace(twirling=twirling)))
    assert settings.executed(shots) == np.prod(theirs.calculate_twirling_shots(shots, draws, each))


@pytest.mark.parametrize("name", [None, "cancelled"])
def test_a_saved_job_that_is_too_long_is_divided_and_paid_shots_are_kept(tmp_path, name):
    with pytest.raises(KeyboardInterrupt):
        measure(Device(interrupt), path := tmp_path / "counts")

    def two_jobs(jobs):
        pubs = jobs[0]["pubs"]
        paid = {"pubs": pubs[:2], "id": "paid", "outcomes": 2 * [[[0, 100]]]}
        jobs[:] = [paid, {"pubs": pubs[2:], "id": name, "outcomes": None}]

    edit_jobs(path, two_jobs)
    run = measure(device := Device(status="CANCELLED"), path, repetition_delay=200.0)
    assert max(count * shots for count, shots in device.jobs) * 200 < THREE_HOURS
    assert sum(count * shots for count, shots in device.jobs) == 12 * 100
    assert run.history[0][0] == 100


@pytest.mark.parametrize(
    ("spoilt", "again"),
    [(lambda r: [], 14), (lambda r: [reply(0)] * 14, 14), (lambda r: [reply(0), *r[1:]], 1)],
)
def test_an_empty_reply_is_run_again_and_no_more(tmp_path, spoilt, again):
    device = Device(lambda number, replies: replies if number else spoilt(replies))
    with pytest.raises(rq.InputError, match=f"no shots for {again} of its 14"):
        measure(device, tmp_path / "counts")
    assert measure(device, tmp_path / "counts").history[0][0] == 100
    assert device.jobs == [(14, 100), (again, 100)]


def test_an_empty_reply_in_a_saved_file_does_not_block_it(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        measure(Device(interrupt), path := tmp_path / "counts")
    edit_jobs(path, lambda jobs: jobs[0].update(outcomes=[[[0, 100]]] * 2 + [[]] * 12))
    measure(device := Device(), path)
    assert device.jobs == [(12, 100)]


def test_a_saved_round_with_an_empty_reply_does_not_block_its_file(tmp_path):
    from qiskit_robust_qec.experiments.tomography._counts_file import CountsLog

    measure(Device(), path := tmp_path / "counts")
    log = CountsLog.load(path)
    (group,) = log.rounds[0]
    log.rounds[0] = [replace(group, counts=group.counts * np.arange(3)[:, None])]
    log.save(path)
    with pytest.raises(rq.InputError, match="no complete round"):
        rq.design_from_counts(path)
    assert measure(Device(), path).history[0][0] == 100


def test_a_batch_is_finished_with_the_twirling_that_it_began_with(tmp_path):
    device = Device(lambda number, replies: [reply(0), *replies[1:]])
    with pytest.raises(rq.InputError, match="no shots"):
        measure(device, tmp_path / "counts")
    device.options = SimpleNamespace(twirling=SimpleNamespace(enable_measure=True))
    with pytest.raises(rq.InputError, match="ran without twirling"):
        measure(device, tmp_path / "counts")


def test_microseconds_given_as_seconds_draw_a_remark_before_any_job():
    device = Device(interrupt)
    with pytest.warns(rq.NoiseWarning, match="in seconds"), pytest.raises(KeyboardInterrupt):
        rq.design_by_tomography(slow_device(1e-3), [0], duration=20, sampler=device)


def test_the_command_prints_the_time_and_twirls_on_request(command, account, monkeypatch):
    snapshot("FakeBerlin")
    line = "tomography --backend ibm_berlin --qubits 0 --idle 10us --out run --json"
    # 14 circuits of 128,000 shots, at 4.01 ms each.
    assert "about 119.8 minutes of QPU time" in command(line, status=2)
    assert "--twirl needs a real device" in command(f"{line.replace('ibm', 'fake')} --twirl", 2)

    def run(sampler, pubs, *, shots):
        raise rq.InputError(f"Twirled: {sampler.options.twirling.enable_measure}")

    monkeypatch.setattr(runtime.SamplerV2, "run", run)
    assert "Twirled: True" in command(f"{line} --twirl --submit", status=2)


def with_ibm_options(device):
    device.options = runtime.SamplerV2(snapshot("FakeManilaV2")).options
    return device


@pytest.mark.parametrize(("limit", "usable"), [(60, 50), (5, 3)])
def test_jobs_end_before_the_samplers_own_time_limit(tmp_path, limit, usable):
    device = with_ibm_options(Device())
    device.options.max_execution_time = limit
    measure(device, tmp_path / "counts", repetition_delay=0.1)
    assert usable / 2 < max(count * shots for count, shots in device.jobs) * 0.1 <= usable
    assert sum(count * shots for count, shots in device.jobs) == 14 * 100


def test_a_time_limit_that_no_shot_fits_is_refused_with_one_that_does(tmp_path):
    device = with_ibm_options(Device())
    device.options.max_execution_time = 20
    with pytest.raises(rq.InputError, match="max_execution_time to at least 25,"):
        measure(device, tmp_path / "counts", repetition_delay=20.0, shots=4)
    assert not device.jobs
    device.options.max_execution_time = 25
    measure(device, tmp_path / "counts", repetition_delay=20.0, shots=4)
    assert set(device.jobs) == {(1, 1)}


def test_every_experiment_refuses_a_sampler_that_skips_the_reset(chip, protected):
    device = with_ibm_options(Device())
    device.options.execution.init_qubits = False
    for experiment in (
        lambda: rq.memory_experiment(protected, device, chip),
        lambda: rq.recalibrate(chip, sampler=device),
        lambda: rq.design_by_tomography(chip, [0], duration=1e-6, sampler=device),
    ):
        with pytest.raises(rq.InputError, match="init_qubits = True"):
            experiment()
    assert not device.jobs
