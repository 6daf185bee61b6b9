"""Placeholders, Ramsey times, files of another device, blank numbers and joined tables."""

import csv
import json
import warnings

import pytest
from made_up import NEWEST, OLDEST, ions, iqm, written

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._workers import InProcess

LENGTHS = {"one_qubit_duration": 4e-8, "two_qubit_duration": 7e-8}
HISTORY = "date,qubit,T1_us,T2_us\n" + "".join(
    f"2026-02-0{day},{qubit},{100 + day},90\n" for day in (1, 2) for qubit in range(4)
)


def benchmarked(folder, *benchmarks):
    """A device whose qubit 1 and pair 1-2 have these fidelities and standard errors."""
    content = json.loads(iqm())
    kind = {"fidelityType": {"name": "RANDOMIZED_BENCHMARKING"}, "gateName": "CZ"}
    items = [{**kind, "fidelity": value, "standardError": error} for value, error in benchmarks]
    content["standardized"]["oneQubitProperties"]["1"]["oneQubitFidelity"] = items
    content["standardized"]["twoQubitProperties"]["1-2"]["twoQubitGateFidelity"] = items
    return written(folder, json.dumps(content), "device.json")


@pytest.mark.parametrize("placeholder", [(0.0, 0.0), (0, None), (0.5, 1.0)])
def test_a_placeholder_gives_way_to_the_benchmark_beside_it(tmp_path, placeholder):
    with pytest.warns(rq.NoiseWarning, match="placeholder for one benchmark"):
        target = rq.load_device(benchmarked(tmp_path, (0.997, 1e-4), placeholder)).target
    assert [target["r"][1,].error, target["cz"][2, 1].error] == pytest.approx([0.003, 0.003])


@pytest.mark.parametrize("benchmarks", [[(0.0, 0.0)], [(0.997, 1e-4), (0.0, 0.01)]])
def test_a_gate_with_only_a_placeholder_or_a_measured_zero_is_dead(tmp_path, benchmarks):
    assert rq.load_device(benchmarked(tmp_path, *benchmarks)).target["r"][1,].error == 1


def ramsey_file(folder, vendor):
    """Good gates and a short T2, so that encoding wins. Only IQM lists an echo."""
    content = json.loads(iqm().replace("iqm", vendor).replace("0.996", "0.9999"))
    content["provider"] = content["provider"] if vendor == "iqm" else {}
    content["standardized"]["twoQubitProperties"]["3-2"]["twoQubitGateFidelity"][0].update(
        fidelity=0.9999
    )
    for qubit in content["standardized"]["oneQubitProperties"].values():
        qubit["T1"]["value"] = 1e-2
    return written(folder, json.dumps(content), f"{vendor}.json")


@pytest.mark.parametrize(
    ("vendor", "remark"),
    [("rigetti", "bare qubit with no echo"), ("iqm", "longer T2 with an echo")],
)
def test_each_win_over_a_ramsey_time_says_so(tmp_path, vendor, remark):
    device = rq.load_device(ramsey_file(tmp_path, vendor), **LENGTHS)
    with pytest.warns(rq.NoiseWarning, match=remark):
        assert rq.scan_device(device, size=2, duration=4e-6, min_acceptance=0.5)[0].net_gain > 1
    options = {"min_acceptance": 0.5, "max_qubits": 2, "zz": False, "detuning": 0, "seed": 0}
    circuits = rq.protect(device, duration=4e-6, executor=InProcess(), **options)
    assert remark in " ".join(circuits.notes)
    verdict = rq.assess(circuits, device, circuits.qubits, duration=4e-6)
    assert verdict.pays and remark in verdict.message
    days = rq.load_history(written(tmp_path, HISTORY.replace(",0,", ",4,"), "h.csv"), device)
    assert "no echo" in days[0]._calibration.ramsey_remark


def test_an_echo_time_draws_no_remark(tmp_path):
    echoed = rq.load_device(ramsey_file(tmp_path, "iqm"), echo_t2=True, **LENGTHS)
    for device in (echoed, rq.load_device(written(tmp_path, ions(), "ions.json"))):
        assert device._calibration.ramsey_remark is None


@pytest.fixture
def kingston(tmp_path):
    return written(tmp_path, NEWEST, "ibm_kingston_calibrations_2026-02-03.csv")


@pytest.mark.parametrize(
    "name",
    ["ibm_fez_history.csv", "IBM-Fez 2026.csv", "fez_history.csv", "ibm_newtown_history.csv"],
)
def test_a_history_that_is_named_after_another_device_is_refused(tmp_path, kingston, name):
    with pytest.raises(rq.InputError, match="and not ibm_kingston"):
        rq.load_history(written(tmp_path, HISTORY, name), rq.load_device(kingston))


@pytest.mark.parametrize("name", ["h.csv", "ibm_history.csv", "ibm_calibration_history.csv"])
def test_a_history_with_no_name_is_read_with_a_warning(tmp_path, kingston, name):
    with pytest.warns(rq.NoiseWarning, match="taken to be ibm_kingston"):
        assert len(rq.load_history(written(tmp_path, HISTORY, name), rq.load_device(kingston))) == 2


def test_the_devices_own_history_is_read_in_silence(tmp_path, kingston):
    path, device = written(tmp_path, HISTORY, "ibm_kingston_history.csv"), rq.load_device(kingston)
    with warnings.catch_warnings():
        warnings.simplefilter("error", rq.NoiseWarning)
        assert len(rq.load_history(path, device)) == 2


def test_folders_and_renamed_downloads_name_their_device_too(tmp_path, kingston):
    device = rq.load_device(kingston)
    (folder := tmp_path / "ibm_fez").mkdir()
    written(folder, NEWEST, "2026-02-01.csv")
    with pytest.raises(rq.InputError, match="ibm_fez and not ibm_kingston"):
        rq.load_history(folder, device)
    with pytest.raises(rq.InputError, match="different devices"):
        rq.load_device(written(tmp_path, NEWEST, "ibm_fez_2026-02-01.csv"), fallback=device)


@pytest.mark.parametrize("name", ["protect", "design --out out"])
def test_the_command_refuses_another_devices_history(tmp_path, kingston, command, name):
    written(tmp_path, HISTORY, "ibm_fez_history.csv")
    files = f"--history ibm_fez_history.csv --calibration {kingston.name}"
    assert "ibm_fez and not ibm_kingston" in command(f"{name} {files} --qubits 0-1 --idle 5us", 2)


def test_the_awkward_downloads(measured_data):
    folder = measured_data / "awkward"
    lima = folder / "ibmq_lima_calibrations.csv"
    rows = list(csv.DictReader(lima.read_text("utf-8").splitlines()))[::5]
    history = rq.noise.from_history(lima, [0], duration=1e-6)
    assert [str(day) for day in history.dates] == [row["timestamp"][:10] for row in rows]
    assert len(history) == 29
    armonk = rq.load_device(folder / "ibmq_armonk_calibrations.csv")
    assert armonk.qubit_properties(0).t1 == pytest.approx(176.5696e-6)
    ourense = rq.load_device(folder / "ibmq_ourense.csv")
    assert ourense.target["sx"][0,].error == pytest.approx(6.780276e-4)


def test_a_device_of_one_unnumbered_qubit(tmp_path):
    header = "Qubit,T1 (µs),T2 (µs),CNOT error\n"
    device = rq.load_device(written(tmp_path, header + ",170.5,180,\n"))
    assert device.qubit_properties(0).t1 == pytest.approx(170.5e-6)
    with pytest.raises(rq.InputError, match="lists no qubits"):
        rq.load_device(written(tmp_path, header + ",170.5,180,\n,150,100,\n"))


def test_a_u3_error_serves_where_there_is_no_other(tmp_path):
    text = OLDEST.replace("Sqrt-x (sx) error", "Single-qubit U3 error rate")
    assert rq.load_device(written(tmp_path, text)).target["sx"][1,].error == 0.00015
    both = "Qubit,T1 (us),T2 (us),U3 error,sx error\n0,90,80,4e-4,2e-4\n1,90,80,6e-4,\n"
    pulses = rq.load_device(written(tmp_path, both)).target["sx"]
    assert (pulses[0,].error, pulses[1,].error) == (2e-4, 6e-4)


def test_qubit_0_may_be_unnumbered_on_some_days(tmp_path):
    text = HISTORY.replace("02,0,", "02,,") + "2026-02-02,,55,44\n"
    with pytest.warns(rq.NoiseWarning, match=r"rows \[10\] have no qubit's number"):
        history = rq.noise.from_history(written(tmp_path, text), [0], duration=1e-5)
    expected = rq.noise.from_relaxation([102e-6], [90e-6], duration=1e-5)
    assert len(history) == 2 and history[1].to_channel() == expected.to_channel()


def test_a_qubits_number_is_read_in_any_notation_or_its_row_is_named(tmp_path):
    text = "Qubit,T1 (us),T2 (us)\n0.0E-01,90,80\n1.2E+01,70,60\n#REF!,50,40\nMean,70,60\n"
    with pytest.warns(rq.NoiseWarning, match=r"rows \[4\] have no qubit's number"):
        device = rq.load_device(written(tmp_path, text))
    assert [device.qubit_properties(q).t1 for q in (0, 12)] == pytest.approx([90e-6, 70e-6])


JOINED = """\
date,Qubit,T1 (µs),T2 (µs),T1 (us),T2 (ms),qubit
2026-02-01,0,101.5,90,,,
2026-02-01,,,,202.5,0.08,1
"""


def test_a_joined_table_has_a_column_for_each_spelling(tmp_path):
    path = written(tmp_path, JOINED)
    times = [(q.t1, q.t2) for q in rq.load_device(path).qubit_properties([0, 1])]
    assert times == [pytest.approx((101.5e-6, 90e-6)), pytest.approx((202.5e-6, 80e-6))]
    expected = rq.noise.from_relaxation(*zip(*times, strict=True), duration=1e-5).to_channel()
    assert rq.noise.from_history(path, [0, 1], duration=1e-5)[0].to_channel() == expected


def test_joined_columns_must_not_disagree(tmp_path):
    path = written(tmp_path, JOINED.replace("90,,", "90,77,"))
    with pytest.raises(rq.InputError, match=r"row 2: the columns .* disagree"):
        rq.noise.from_history(path, [0], duration=1e-5)
    with pytest.raises(rq.InputError, match="different values of T1"):
        rq.noise.from_calibration(path, [0], duration=1e-5)
