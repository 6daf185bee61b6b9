import json
import re
import zipfile
from datetime import datetime, timezone
from pathlib import Path
from types import SimpleNamespace

import made_up
import numpy as np
import pytest
from qiskit.circuit import Instruction
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from reference import line_target

import qiskit_robust_qec as rq
from benchmarks.rough import Effects, distribution
from qiskit_robust_qec.devices._aer import SimulatedBackend
from qiskit_robust_qec.devices._chip import Chip
from qiskit_robust_qec.devices.formats._merging import figure_sources
from qiskit_robust_qec.experiments.jobs._job_planner import JobPlanner
from qiskit_robust_qec.experiments.jobs._lone_qubits import LoneQubitSampler
from qiskit_robust_qec.experiments.jobs._sampler_settings import SamplerSettings
from qiskit_robust_qec.experiments.recalibration._circuits import RecalibrationPlan
from qiskit_robust_qec.experiments.recalibration._recalibrate import measurable

FIXTURES = Path(__file__).parents[2] / "fixtures"
STALE = [(3e-4, 2.5e-4), (2.6e-4, 3.3e-4), (3.4e-4, 2.8e-4)]
TODAY = [(4e-4, 2e-4), (25e-6, 30e-6), (3.4e-4, 2.8e-4)]


def device(times, **options):
    figures = {"pulse": (32e-9, 2e-4), "length": 68e-9, "readout": (2e-6, 0.01), **options}
    target = line_target(times, **figures)
    second = {(q,): InstructionProperties(1e-6, 0.02) for q in range(len(times))}
    target.add_instruction(Instruction("measure_2", 1, 1, []), second)
    target.dt, target.pulse_alignment, target.acquire_alignment = 4e-9, 2, 8
    return SimulatedBackend(target, "line")


def aer(times):
    return SamplerV2.from_backend(device(times), seed=0)


def assert_times(fresh, times):
    for qubit, errors in fresh.standard_errors.items():
        found = fresh.target.qubit_properties[qubit]
        assert found.t1 == pytest.approx(times[qubit][0], abs=4 * errors["T1"])
        assert found.t2 == pytest.approx(times[qubit][1], abs=4 * errors["T2"])


def everything(backend):
    """All that a backend says, as plain values."""
    target, chip = backend.target, Chip(backend)
    return {
        "instructions": {
            name: {on: entry and (entry.error, entry.duration) for on, entry in places.items()}
            for name, places in target.items()
        },
        "times": [(entry.t1, entry.t2, entry.frequency) for entry in target.qubit_properties],
        "timing": (target.dt, chip.grids, target.min_length),
        "limits": (chip.job_limits, chip.repetition_delay),
        "others": (backend.name, chip.zz, chip.misreadings, chip.date),
    }


class NoMore:
    def run(self, *_, **__):
        raise AssertionError("The saved counts should have served.")


class Queue:
    """A real device's sampler and service. The connection is lost while its one job waits."""

    def __init__(self):
        self.backend, self.replies = SimpleNamespace(service=self), None

    def run(self, circuits, *, shots):
        self.replies = LoneQubitSampler(Chip(device(TODAY)), [0], 0).run(circuits, shots=shots)
        return SimpleNamespace(job_id=lambda: "only", result=self._lose_connection)

    def _lose_connection(self):
        raise ConnectionError

    def job(self, _):
        metrics = {"timestamps": {"finished": "2026-06-11T10:03:42.123456Z"}}
        return SimpleNamespace(result=self.replies.result, metrics=lambda: metrics)


def test_a_sampler_shows_the_figures_of_today():
    fresh = rq.recalibrate(device(STALE), sampler=aer(TODAY))
    assert set(fresh.standard_errors) == {0, 1, 2}
    assert_times(fresh, TODAY)
    assert np.array(list(fresh.readout_errors.values())) == pytest.approx(0.01, abs=4e-3)
    assert (datetime.now(timezone.utc) - fresh.calibration_date).days == 0
    text = " ".join(str(fresh).split())
    assert "T1 of qubit 1 from 260 us to 2" in text
    assert "gate errors and ZZ, which stay those of line" in text


def test_the_echoes_are_blind_to_zz_and_detuning():
    backend = device(STALE)
    chip = Chip(backend)
    simulator = LoneQubitSampler(chip, [0, 1, 2], seed=0)
    effects = Effects(zz=5e4, detuning=2e4, pulse_error=0, slice_angle=1e3)
    for circuit in RecalibrationPlan.of(chip, [0, 1, 2], 3).circuits(chip)[-9:]:
        rough = distribution(circuit, backend, effects=effects)
        ones = sum(chance * np.array(list(bits[::-1]), int) for bits, chance in rough.items())
        assert ones == pytest.approx(simulator.chances_of_one(circuit), abs=2e-4)


def test_other_qubits_and_all_gates_keep_their_figures(tmp_path):
    stale = device(STALE, dynamic=True)
    fresh = rq.recalibrate(stale, qubits=[1], sampler=aer(TODAY))
    before, after = everything(stale), everything(fresh)
    assert after["times"].pop(1) != before["times"].pop(1)
    assert after["instructions"]["measure"].pop((1,)) != before["instructions"]["measure"].pop((1,))
    assert {**after, "others": None} == {**before, "others": None}
    again = rq.recalibrate(fresh, qubits=[2], seed=0)
    assert set(again.standard_errors) == {1, 2}
    again.save(tmp_path / "device")
    loaded = rq.load_device(tmp_path / "device")
    assert everything(loaded) == everything(again)
    assert (loaded.standard_errors, str(loaded)) == (again.standard_errors, str(again))
    noise = rq.noise.from_calibration(tmp_path / "device", [1], duration=1e-5)
    assert noise.to_channel() == rq.noise.from_backend(again, [1], duration=1e-5).to_channel()


def test_a_device_with_no_feed_forward_still_has_none():
    with pytest.raises(rq.InputError, match="has no if_else"):
        rq.protect(rq.recalibrate(device(STALE), seed=0), duration=1e-5, feed_forward=True)


@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
@pytest.mark.parametrize("vendor", [made_up.iqm, made_up.ions])
def test_a_device_from_a_file_is_measured_in_its_own_gates(vendor, tmp_path):
    path = made_up.written(tmp_path, vendor(), "device.json")
    stale = rq.load_device(path, one_qubit_duration=3e-8, two_qubit_duration=6e-8)
    fresh = rq.recalibrate(stale, seed=0)
    assert fresh.standard_errors
    for qubit, errors in fresh.standard_errors.items():
        (_,), (t2,) = Chip(stale).times([qubit])
        assert fresh.target.qubit_properties[qubit].t2 == pytest.approx(t2, abs=4 * errors["T2"])
    assert Chip(fresh).file.ramsey_remark is None
    fresh.save(tmp_path / "saved")
    assert everything(rq.load_device(tmp_path / "saved")) == everything(fresh)


def test_a_failed_fit_keeps_the_old_figure():
    with pytest.warns(rq.NoiseWarning, match=r"fit of T2 failed for qubit\(s\) 0"):
        fresh = rq.recalibrate(device(STALE), qubits=[0], sampler=aer([(1e-4, 2e-7), *STALE[1:]]))
    found = fresh.target.qubit_properties[0]
    assert (found.t1, found.t2) == (pytest.approx(1e-4, rel=0.1), STALE[0][1])
    assert "T2" not in fresh.standard_errors[0]


def test_a_missing_time_is_measured_but_never_simulated():
    stale = device([(None, None), *STALE[1:]])
    assert_times(rq.recalibrate(stale, qubits=[0], sampler=aer(TODAY)), TODAY)
    with pytest.warns(rq.NoiseWarning, match=r"Qubit\(s\) 0 .* not measured"):
        assert rq.recalibrate(stale, seed=0).target.qubit_properties[0].t1 is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qubits": [7]}, "7"),
        ({"qubits": []}, "empty"),
        ({"shots": 3}, "shots"),
        ({"sampler": "aer"}, "BaseSamplerV2"),
        ({"sampler": EstimatorV2()}, "BaseSamplerV2"),
        ({"sampler": SamplerV2}, "an instance"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.recalibrate(device(STALE), **options)


def test_saved_counts_serve_even_after_a_new_calibration(tmp_path):
    options = {"shots": 500, "counts_path": tmp_path / "counts"}
    first = rq.recalibrate(device(STALE), seed=0, **options)
    later = device([(1e-4, 1e-4)] * 3)
    assert everything(rq.recalibrate(later, sampler=NoMore(), **options)) == everything(first)
    with pytest.raises(rq.InputError, match="holds the counts of"):
        rq.recalibrate(later, qubits=[0], sampler=NoMore(), **options)


def test_qubits_may_come_from_a_generator():
    fresh = rq.recalibrate(device(STALE), qubits=(q for q in (2, 0)), seed=0)
    assert set(fresh.standard_errors) == {0, 2}


def test_a_chip_with_no_qubit_0_is_refused_for_the_true_cause(measured_data):
    garnet = rq.load_device(measured_data / "devices" / "iqm_garnet_device_capabilities.json")
    with pytest.raises(rq.InputError, match="duration for qubit 1"):
        rq.recalibrate(garnet)


def test_a_sampler_that_adds_pulses_is_noticed_before_any_shot(chip, protected):
    sampler = NoMore()
    sampler.options = SimpleNamespace(dynamical_decoupling=SimpleNamespace(enable=True))
    with pytest.raises(rq.InputError, match="dynamical decoupling"):
        rq.recalibrate(chip, sampler=sampler)
    with pytest.warns(rq.NoiseWarning, match="adds decoupling"), pytest.raises(AssertionError):
        rq.memory_experiment(protected, sampler, chip)


def test_simulated_and_real_counts_never_stand_for_each_other(tmp_path):
    stale, options = device(STALE), {"qubits": [0], "shots": 500}
    rq.recalibrate(stale, seed=0, counts_path=tmp_path / "rehearsal", **options)
    with pytest.raises(rq.InputError, match="were simulated"):
        rq.recalibrate(stale, sampler=Queue(), counts_path=tmp_path / "rehearsal", **options)
    with pytest.raises(ConnectionError):
        rq.recalibrate(stale, sampler=Queue(), counts_path=tmp_path / "real", **options)
    with pytest.raises(rq.InputError, match="ran on a real device"):
        rq.recalibrate(stale, counts_path=tmp_path / "real", **options)


def test_a_job_that_is_collected_later_keeps_the_time_when_it_ran(tmp_path):
    options = {"qubits": [0], "shots": 500, "sampler": Queue(), "counts_path": tmp_path / "counts"}
    with pytest.raises(ConnectionError):
        rq.recalibrate(device(STALE), **options)
    fresh = rq.recalibrate(device(STALE), **options)
    assert fresh.calibration_date == datetime(2026, 6, 11, 10, 3, 42, tzinfo=timezone.utc)


def test_a_refused_command_keeps_the_earlier_counts(command):
    rq.recalibrate(device(STALE), seed=0).save("old.rqec")
    line = "recalibrate --calibration old.rqec --out fresh --force"
    command(line)
    for mistake in ("--qubits 9", "--shots 3"):
        command(f"{line} {mistake}", status=2)
        assert Path("fresh/recalibration.rqec").exists()


def test_files_of_version_1_still_open(tmp_path):
    saved = rq.load_device(FIXTURES / "device_v1.rqec")
    assert_times(saved, TODAY)
    with pytest.raises(rq.InputError, match="Read it with load_device"):
        rq.load(FIXTURES / "device_v1.rqec")
    assert {"if_else", "measure_2"} < set(saved.operation_names)
    (path := tmp_path / "counts").write_bytes((FIXTURES / "recalibration_v1.rqec").read_bytes())
    again = rq.recalibrate(device(STALE), sampler=NoMore(), shots=1000, counts_path=path)
    assert np.array(everything(again)["times"])[:, :2] == pytest.approx(
        np.array(everything(saved)["times"])[:, :2]
    )
    assert again.calibration_date == saved.calibration_date


@pytest.mark.parametrize(
    "damage",
    [
        lambda header: header["figures"][0].update(value=0),
        lambda header: header["figures"][0].update(qubits=[9]),
        lambda header: header["timing"].update(dt=-1),
        lambda header: header["instructions"][0].update(control_flow="QuantumCircuit"),
        lambda header: header["instructions"][0].update(qubits=[[0]]),
        lambda header: header.update(date="soon"),
        lambda header: header.pop("gates"),
    ],
)
def test_a_damaged_device_is_refused(damage, tmp_path):
    with zipfile.ZipFile(FIXTURES / "device_v1.rqec") as archive:
        header = json.loads(archive.read("header.json"))
    damage(header)
    with zipfile.ZipFile(tmp_path / "device", "w") as archive:
        archive.writestr("header.json", json.dumps(header))
    with pytest.raises(rq.InputError, match="is damaged"):
        rq.load_device(tmp_path / "device")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
def test_the_whole_of_boston_takes_one_job_of_under_a_minute(tmp_path):
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeBoston()
    from qiskit_ibm_runtime.utils.utils import is_isa_circuit

    figures = list(backend.target.qubit_properties)
    figures[22] = QubitProperties(25e-6, 30e-6)
    backend.target.qubit_properties = figures
    chip = Chip(backend)
    qubits = measurable(chip, None, simulates=False)
    circuits = RecalibrationPlan.of(chip, qubits, chip.num_qubits).circuits(chip)
    planner = JobPlanner(chip, circuits, SamplerSettings())
    (job,) = planner.divided(planner.pubs(4000))
    assert planner.qpu_seconds(job) < 60
    assert not any(is_isa_circuit(circuit, backend.target) for circuit in circuits)
    fresh = rq.recalibrate(backend, seed=0)
    assert len(fresh.standard_errors) == len(qubits) > 150
    assert_times(fresh, {qubit: np.ravel(chip.times([qubit])) for qubit in qubits})
    fresh.save(tmp_path / "device")
    loaded = rq.load_device(tmp_path / "device")
    assert everything(loaded) == everything(fresh)
    assert (loaded.zz, everything(loaded)["limits"]) == (chip.zz, everything(backend)["limits"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
def test_the_command_spends_only_on_request_and_its_file_serves_the_device(command, account):
    line = "recalibrate --backend ibm_manila --qubits 3,4 --shots 200 --out fresh"
    assert "seconds of QPU time" in command(f"{line} --json", status=2)
    assert account == []
    assert "gate errors and ZZ, which stay those of" in command(f"{line} --submit")
    assert "already holds device.rqec" in command(f"{line} --submit", status=2)
    assert "6,000 shots to submit" in command(f"{line} --force --json", status=2)
    Path("fresh/device.rqec").unlink()
    figures = command(f"{line} --submit --json")
    assert figures["measured"]["3"]["T1"]["standard_error"] > 0
    assert account == [30]
    fresh = "--calibration fresh/device.rqec"
    command(f"protect {fresh} --idle 9us --min-acceptance 70% --qubits 3,4 --out out")
    memory = f"memory out {fresh} --shots 50 --json"
    assert command(f"{memory} --out simulated")["simulated"]
    real = f"{memory} --backend ibm_manila --submit"
    assert "holds the counts of" in command(f"{real} --out simulated", status=2)
    assert not command(f"{real} --out run")["simulated"]
    assert account == [30, 24]


def test_simulated_shots_are_named_with_the_source_and_real_ones_are_not(tmp_path):
    options = {"qubits": [0], "shots": 500}
    rq.recalibrate(device(STALE), seed=0, **options).save(tmp_path / "device")
    loaded = rq.load_device(tmp_path / "device")
    fresh, old = figure_sources(Chip(loaded), [0])
    assert fresh.endswith(", from simulated shots)")
    assert old == "line (undated)"
    options["counts_path"], queue = tmp_path / "real", Queue()
    with pytest.raises(ConnectionError):
        rq.recalibrate(device(STALE), sampler=queue, **options)
    for sampler in (queue, None):  # Fitting saved counts again does not make them simulated.
        assert "simulated" not in repr(rq.recalibrate(device(STALE), sampler=sampler, **options))


def test_circuits_remember_that_their_calibration_was_simulated(tmp_path, chip, protected):
    assert "simulated shots" not in str(protected)
    protected.evaluate(rq.recalibrate(chip, seed=0)).save(tmp_path / "saved")
    assert re.search(r"calibrated \S+ from simulated shots", str(rq.load(tmp_path / "saved")))


def test_a_plan_of_hours_draws_a_warning_before_any_shot():
    ions = device([(100.0, 1.0)])
    # The delays of one shot: 3.66 times 4 s for T1, 8.8 s for the ground state, 3.66 s for T2.
    hours = 4000 * (3.66 * 4 + 8.8 + 3.66 + 22 * 4e-3) / 3600
    warning = rf"about {hours:.1f} hours of QPU time in \d+ job.*lower shots"
    with pytest.warns(rq.NoiseWarning, match=warning), pytest.raises(AssertionError, match="saved"):
        rq.recalibrate(ions, sampler=NoMore())


def test_the_sources_of_a_memory_experiment_include_the_rival(command, protected):
    stale = device([*STALE, STALE[0], (9e-4, 9e-4)], dynamic=True)
    protected.save("circuits.rqec")
    rq.recalibrate(stale, qubits=protected.qubits, seed=0).save("fresh.rqec")
    line = "memory circuits.rqec --calibration fresh.rqec --shots 50"
    figures = command(f"{line} --json")
    assert (figures["bare_qubit"], figures["calibration_simulated"]) == (4, True)
    assert "T1 (of 4), T2 (of 4)" in figures["sources"]["line (undated)"]
    assert "T1 (of 4), T2 (of 4)" in " ".join(command(line).split())


@pytest.mark.parametrize(
    ("read", "name", "message"),
    [
        (rq.load, "counts_v1", "counts of a tomography.*design_from_counts"),
        (rq.load, "memory_v1", "counts of a memory experiment.*memory_experiment"),
        (rq.load, "recalibration_v1", "counts of a recalibration.*to recalibrate"),
        (rq.load_device, "recalibration_v1", "device.rqec"),
        (rq.load_device, "circuits_v2", "trained circuits.*with load"),
        (rq.design_from_counts, "design_v1", "a design.*with load"),
    ],
)
def test_a_file_of_another_kind_is_named_with_what_opens_it(read, name, message):
    with pytest.raises(rq.InputError, match=message):
        read(FIXTURES / f"{name}.rqec")
