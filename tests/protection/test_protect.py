import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import made_up
import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import Operator
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2
from reference import bare_fidelity, line_target

import qiskit_robust_qec as rq
from benchmarks import rough
from qiskit_robust_qec.protection import _chip_search

quiet = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
SMALL = {"duration": 2e-5, "min_acceptance": 0.8, "max_qubits": 2, "seed": 0}
PULSED = {"pulse": (32e-9, 2e-4), "length": 68e-9}


def test_detection_beats_the_best_qubit_and_aer_agrees(protected):
    assert protected.device_bare_qubit == 3
    assert protected.device_bare_fidelity == pytest.approx(bare_fidelity(3.8e-4, 4e-4, 2e-5))
    assert protected.gain > 2.4
    assert 0.8 <= protected.acceptance < 0.9
    assert 1 - protected.aer_fidelity == pytest.approx(protected.infidelity, rel=2e-3)
    assert protected.verdict.startswith("Error detection pays")
    assert "measure" not in protected.recovery.count_ops()
    assert protected.storage.count_ops()["x"] >= 6
    assert Operator(protected.storage).equiv(np.eye(8))
    kept = [point.acceptance for point in protected.tradeoff]
    errors = [1 - point.fidelity for point in protected.tradeoff]
    assert kept[0] == 1
    assert all(p.acceptance >= p.min_acceptance for p in protected.tradeoff)
    assert errors == sorted(errors, reverse=True)


def test_an_acceptance_is_never_hidden(protected, chip):
    verdict = rq.assess(protected, chip, protected.qubits, duration=2e-5)
    assert verdict.noisy_fidelity == pytest.approx(protected.aer_fidelity, abs=1e-12)
    assert verdict.device_bare_qubit == 3
    group = rq.scan_device(chip, duration=2e-5, min_acceptance=0.8, zz=5e3)[0]
    assert group.qubits == protected.qubits
    assert 1 - group.noisy_fidelity == pytest.approx(protected.infidelity, rel=0.15)
    for result in (protected, verdict, verdict.message, rq.verify(protected, backend=chip), group):
        assert "% of shots kept" in " ".join(str(result).split())
    assert "% of shots kept" in protected._repr_html_()


def test_circuits_trained_without_zz_lose_to_it(chip, protected):
    with pytest.warns(rq.NoiseWarning, match="no ZZ between the qubits"):
        naive = rq.protect(chip, **{**SMALL, "max_qubits": 3}, zz=False, detuning=0)
    assert "x" not in naive.storage.count_ops()
    noise = rq.noise.from_backend(chip, naive.qubits, duration=2e-5, zz=5e3, detuning=3e3)
    real = rq.verify(naive, noise, backend=chip)
    assert naive.evaluate(chip, noise=noise).fidelity == pytest.approx(real.fidelity, abs=1e-7)
    assert real.acceptance < 0.8 or real.infidelity > 2 * protected.infidelity


@quiet
def test_aer_agrees_under_a_strong_zz():
    target = line_target([(2e-4, 2e-4)] * 2, readout=(1e-6, 5e-3), pulse=(1.5e-7, 5e-4))
    strong = rq.protect(target, zz=1e5, **SMALL)
    assert strong.two_qubit_gates
    assert 1 - strong.aer_fidelity == pytest.approx(strong.infidelity, rel=0.01)
    slow = line_target([(2e-4, 2e-4)] * 3, readout=(1e-6, 5e-3), length=1e-6)
    options = {"max_two_qubit_gates": 4, "min_acceptance": 0.7, "trials": 0, "seed": 0}
    result = rq.optimize_circuits(slow, range(3), duration=2e-5, zz=2e5, **options)
    assert rq.verify(result, backend=slow).infidelity == pytest.approx(result.infidelity, rel=0.01)


def test_an_unknown_zz_is_assumed_in_plain_sight(chip):
    with pytest.warns(rq.NoiseWarning, match="unknown, so a typical 4 kHz is assumed"):
        result = rq.protect(chip, detuning=0, **SMALL)
    assert result.fidelity == rq.protect(chip, zz=4e3, detuning=0, **SMALL).fidelity


def test_a_short_time_leaves_the_bare_qubit_with_a_remark(chip, caplog):
    with pytest.warns(rq.NoiseWarning, match="too short for decoupling"):
        result = rq.protect(chip, **{**SMALL, "duration": 5e-8})
    assert (result.qubits, result.decoder, result.measured_qubits) == ((3,), {"": "I"}, ())
    assert result.verdict.startswith("Encoding does not pay")
    assert result.decode(None, ["1", "0"])[0].tolist() == [1, 0]
    assert not caplog.records


@quiet
def test_both_sides_wait_equally_long_on_a_time_grid():
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    assert rq.protect(backend, duration=5e-9, max_qubits=1, detuning=0).gain == pytest.approx(1)
    with pytest.raises(rq.InputError, match="one step of the time grid"):
        rq.protect(backend, duration=1e-10)


@pytest.mark.slow
def test_no_readout_figures_leave_unitary_recoveries():
    target = line_target([(1e-3, 1e-4)] * 3, readout=None)
    with pytest.warns(rq.NoiseWarning, match="no usable readout calibration"):
        result = rq.protect(target, duration=1e-5, min_acceptance=0.8, zz=0, detuning=0, seed=0)
    assert (result.measured_qubits, result.acceptance) == ((), 1)
    assert result.gain > 1.8
    with pytest.raises(rq.InputError, match=r"readout error.*\[0, 1\]"):
        rq.optimize_circuits(target, [0, 1], duration=1e-5, max_two_qubit_gates=2, measure=True)
    with pytest.warns(rq.NoiseWarning, match="scan assumes 0.002"):
        rq.scan_device(target, duration=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"min_acceptance": value}, "above 0 and at most 1")
            for value in (0, 80, -1, None, np.nan)
        ),
        ({"duration": 0}, "positive"),
        ({"max_qubits": 8}, "at most 7"),
        ({"qubits": [0, 2]}, "are neighbours"),
        ({"qubits": [0, 9]}, "Qubit 9 is unknown"),
        ({"detuning": -1}, "detuning"),
        ({"preparation_error": 0.5}, "preparation_error"),
        ({"feed_forward_latency": 600}, "feed_forward_latency is in seconds"),
    ],
)
def test_bad_input_is_named(chip, options, message):
    with pytest.raises(rq.InputError, match=message):
        rq.protect(chip, **{**SMALL, **options})


def test_a_gain_under_five_percent_is_a_tie(protected):
    for gain, words in (
        (1.04, "A tie"),
        (1.06, "Error detection pays"),
        (0.9, "Encoding does not"),
    ):
        fidelity = 1 - (1 - protected.device_bare_fidelity) / gain
        assert replace(protected, fidelity=fidelity).verdict.startswith(words)


def test_several_days_and_a_later_one():
    days = [
        line_target([(t1, 2e-4), (3e-4, t2), (9e-5, 9e-5)], error, readout=(1e-6, 0.01), **PULSED)
        for t1, t2, error in ((3e-4, 2.4e-4, 1e-3), (2e-4, 1.6e-4, 4e-3))
    ]
    result = rq.protect(days, zz=4e3, objective="worst", **SMALL)
    each = [result.evaluate(day) for day in days]
    assert result.fidelity == pytest.approx(min(day.fidelity for day in each))
    assert result.acceptance == pytest.approx(min(day.acceptance for day in each))
    assert result.daily_gains == pytest.approx([day.gain for day in each])
    assert "of 2 days" in result.verdict
    assert result.acceptance >= 0.8
    assert each[0].infidelity == pytest.approx(rq.verify(result, backend=days[0]).infidelity, 1e-3)
    assert each[0].device_bare_fidelity == pytest.approx(bare_fidelity(3e-4, 2.4e-4, 2e-5))


def test_any_executor_gives_the_same_circuits(chip):
    with ThreadPoolExecutor(2) as pool:
        threaded = rq.protect(chip, zz=5e3, executor=pool, **SMALL)
    assert threaded.circuit() == rq.protect(chip, zz=5e3, **SMALL).circuit()


def test_a_time_limit_and_ctrl_c_return_the_best_so_far(chip, monkeypatch):
    with pytest.warns(rq.ConvergenceWarning, match="time limit"):
        assert rq.protect(chip, zz=5e3, time_limit=0, **SMALL).qubits == (3,)
    run, calls = _chip_search._run, []

    def interrupted(task):
        calls.append(task)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return run(task)

    monkeypatch.setattr(_chip_search, "_run", interrupted)
    with pytest.warns(rq.ConvergenceWarning, match="interrupted"):
        result = rq.protect(chip, zz=5e3, **SMALL)
    assert (result.stop_reason, result.two_qubit_gates) == ("interrupted", 2)


def test_compiling_takes_nothing_from_the_time_limit_and_may_be_interrupted(chip, monkeypatch):
    monkeypatch.setattr(_chip_search, "compile_estimate", Mock(return_value=1000.0))
    assert rq.protect(chip, zz=5e3, time_limit=0, **SMALL).stop_reason == "finished"
    monkeypatch.setattr(_chip_search, "compile_estimate", Mock(side_effect=KeyboardInterrupt))
    with pytest.warns(rq.ConvergenceWarning, match="interrupted"):
        assert rq.protect(chip, zz=5e3, **SMALL).qubits == (3,)
    one_qubit = rq.protect(chip, zz=5e3, **SMALL | {"max_qubits": 1})  # It needs no kernel.
    assert one_qubit.stop_reason == "finished"


@pytest.mark.parametrize("feed_forward", [False, True])
def test_saved_circuits_come_back_whole(chip, tmp_path, feed_forward):
    result = rq.protect(
        chip, zz={(2, 3): 5e3, (0, 1): 1, (1, 2): 4e3}, feed_forward=feed_forward, **SMALL
    )
    result.save(tmp_path / "circuits")
    loaded = rq.load(tmp_path / "circuits")
    assert vars(loaded) == vars(result)
    assert loaded.evaluate(chip).fidelity == result.fidelity


def test_the_command_takes_the_start_and_the_latency(command, tmp_path):
    line = f"protect --calibration {made_up.written(tmp_path, made_up.NEWEST)} --idle 9us"
    command(f"{line} --max-qubits 1 --preparation-error 0.5% --feed-forward-latency 1us --out out")
    model = rq.load("out")._native.idle_model
    assert (model.preparation_error, model.feed_forward_latency) == (0.005, 1e-6)
    assert "--preparation-error must" in command(f"{line} --preparation-error 50%", 2)
    assert "--feed-forward-latency should" in command(f"{line} --feed-forward-latency 1s", 2)


def test_version_3_circuits_keep_their_model():
    loaded = rq.load(Path(__file__).parents[1] / "fixtures" / "circuits_v3.rqec")
    model = loaded._native.idle_model
    assert (model.preparation_error, model.feed_forward_latency) == (0.002, 8e-7)
    assert loaded.feed_forward
    target = line_target([(2e-3, 1e-4)] * 3, readout=(2e-6, 5e-3), dynamic=True, **PULSED)
    assert loaded.evaluate(target).fidelity == pytest.approx(loaded.fidelity, abs=1e-12)


def test_version_2_circuits_still_open(chip):
    loaded = rq.load(Path(__file__).parents[1] / "fixtures" / "circuits_v2.rqec")
    assert loaded.storage.count_ops()["rz"]
    assert loaded.at(1).qubits == (3,)
    for circuits in (loaded, loaded.at(1)):
        assert circuits.evaluate(chip).fidelity == pytest.approx(circuits.fidelity, abs=1e-12)


def test_version_1_circuits_still_open(chip):
    loaded = rq.load(Path(__file__).parents[1] / "fixtures" / "circuits_v1.rqec")
    assert loaded.feed_forward
    assert "if_else" in loaded.circuit().count_ops()
    assert loaded.evaluate(chip).fidelity == pytest.approx(loaded.fidelity, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "Upgrade"),
        ({"idle_model": {"feed_forward_latency": -1}}, "feed_forward_latency"),
        ({"decoder": {"0": "I"}}, "decoder"),
        ({"output_qubit": 7}, "Qubit 7"),
        ({"encoder": [{"name": "cz", "wires": [0, 5], "params": []}]}, "damaged"),
        ({"encoder": [{"name": "teleport", "wires": [0], "params": []}]}, "teleport"),
    ],
)
def test_a_damaged_file_is_named(protected, tmp_path, change, message):
    protected.save(tmp_path / "good")
    header = json.loads(zipfile.ZipFile(tmp_path / "good").read("header.json"))
    with zipfile.ZipFile(tmp_path / "bad", "w") as archive:
        archive.writestr("header.json", json.dumps(header | change))
    with pytest.raises(rq.InputError, match=message):
        rq.load(tmp_path / "bad")


def test_users_run_and_decode_their_own_shots():
    flip = [np.sqrt(0.9) * np.eye(2), np.sqrt(0.1) * np.diag([1, -1])]
    options = {"noise": rq.noise.from_product([flip] * 3), "max_two_qubit_gates": 4, "trials": 0}
    target = line_target([(1, 1)] * 3, error=0)
    result = rq.optimize_circuits(target, range(3), duration=1e-6, measure=True, seed=0, **options)
    for wire in range(3):
        model = NoiseModel()
        model.add_quantum_error(pauli_error([("Z", 1)]), "delay", [wire])
        for basis, turn in {
            "Z": np.eye(2),
            "X": [[1, 1], [1, -1]],
            "Y": [[1, 1], [1j, -1j]],
        }.items():
            turn = Operator(np.array(turn) / np.linalg.norm(turn[0]))
            circuit = result.circuit().copy_empty_like()
            circuit.x(result.input_qubit)
            circuit.unitary(turn, result.input_qubit)
            circuit.compose(result.circuit(), inplace=True)
            circuit.unitary(turn.adjoint(), result.output_qubit)
            circuit.add_register(data := ClassicalRegister(1, "bit"))
            circuit.measure(result.output_qubit, data)
            sampler = SamplerV2(options={"backend_options": {"noise_model": model}})
            shots = sampler.run([circuit], shots=5).result()[0].data
            bits, kept = result.decode(shots.syndrome, shots.bit, basis)
            assert (bits.tolist(), kept.all()) == ([1] * 5, True)
    with pytest.raises(rq.InputError, match="Counts do not say"):
        result.decode({"00": 5}, ["0"])


@pytest.mark.slow
@quiet
def test_the_command_from_a_file_to_a_later_day(command, tmp_path):
    today = made_up.written(tmp_path, made_up.NEWEST, "ibm_a_calibrations_2026-02-03.csv")
    later = made_up.NEWEST.replace("160.25", "100.25")
    later = made_up.written(tmp_path, later, "ibm_a_calibrations_2026-02-09.csv")
    options = "--idle 10us --min-acceptance 80% --max-qubits 2 --zz 0-1:4kHz,1-2:5kHz"
    result = command(f"protect --calibration {today} {options} --out out --json")
    saved = rq.load(tmp_path / "out" / "circuits.rqec")
    assert (result["fidelity"], result["qubits"]) == (saved.fidelity, list(saved.qubits))
    assert f"{saved.calibration_date:%Y-%m-%d}" == "2026-02-03"
    with open(tmp_path / "out" / "protected.qpy", "rb") as file:
        (exported,) = qpy.load(file)
    assert exported.metadata["qubits"] == result["qubits"]
    assert exported.metadata["decoder"] == result["decoder"]
    text = (tmp_path / "out" / "storage.qasm").read_text()
    assert f"// qubits: {result['qubits']}" in text
    assert isinstance(qasm3.loads(text), QuantumCircuit)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.index("Error detection pays") < page.index("<h2>")
    assert page.count('src="data:image/png') == 3

    again = command(f"evaluate out/circuits.rqec --calibration {later} --json")
    assert again["fidelity"] == saved.evaluate(rq.load_device(later)).fidelity < saved.fidelity
    assert "would drop" in command(
        f"evaluate out/circuits.rqec --calibration {later} --drift 9%", 2
    )
    assert "shots kept" in command(f"evaluate out/circuits.rqec --calibration {later}")
    sampled = command(f"memory out/circuits.rqec --calibration {today} --shots 20000 --json")
    assert sampled["interval"][0] < saved.fidelity < sampled["interval"][1]
    assert "at most 100%" in command(
        f"protect --calibration {today} --idle 1us --min-acceptance 80", 2
    )
    assert "Every net gain is under 1" in command(f"scan --calibration {today} --idle 1us")


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(("name", "gain"), [("FakeBoston", 11.5), ("FakePittsburgh", 13)])
def test_the_snapshots_goals_hold_on_the_rough_device_for_each_seed(name, gain):
    backend = getattr(pytest.importorskip("qiskit_ibm_runtime.fake_provider"), name)()
    gains = []
    for seed in range(3):
        result = rq.protect(backend, duration=2e-5, min_acceptance=0.8, seed=seed)
        wires = result.qubits, result.input_qubit, result.output_qubit
        found = rough.memory_figures(result.circuit(), *wires, result.decoder, backend)
        assert found.acceptance_by_run.min() >= 0.8
        assert result.infidelity == pytest.approx(found.infidelity, rel=0.08)
        gains.append((1 - result.device_bare_fidelity) / found.infidelity)
    assert gain <= min(gains) <= max(gains) <= 1.05 * min(gains)
    assert 1 - result.aer_fidelity == pytest.approx(result.infidelity, rel=0.02)
    options = {"shots": 100_000, "confidence": 0.99, "seed": 0}
    sampled = rq.memory_experiment(result, None, backend, **options)
    assert sampled.interval[0] < result.fidelity < sampled.interval[1]


@pytest.mark.slow
@quiet
def test_the_files_goals(measured_data):
    (ions,) = (measured_data / "devices").glob("ionq_*")
    result = rq.protect(rq.load_device(ions), duration=0.4, seed=1)
    assert (result.gain >= 1.8, result.acceptance) == (True, 1)
    first, _, last = map(rq.load_device, sorted((measured_data / "calibration").glob("ibm_marr*")))
    assert rq.protect(first, duration=1e-5, min_acceptance=0.8, seed=1).evaluate(last).gain >= 3


def test_the_circuits_that_are_shown_are_those_that_are_scored(chip, protected):
    given = protected.encoder.copy()
    own = replace(protected, encoder=given)
    given.x(0)
    assert own.evaluate(chip).fidelity == pytest.approx(protected.fidelity)
    own.encoder.sx(0)
    assert own.evaluate(chip).infidelity > 2 * protected.infidelity
