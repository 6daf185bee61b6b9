"""``protect`` and the commands on a history of T1 and T2."""

from pathlib import Path

import numpy as np
import pytest

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._workers import InProcess

HEAD = "Qubit,T1 (us),T2 (us),Readout error,SX error,Single-qubit gate length (ns),CZ error,"


def write_calibration(path, times):
    lines = [HEAD + "Gate length (ns)"]
    for qubit, time in enumerate(times):
        others = [other for other in (qubit - 1, qubit + 1) if 0 <= other < len(times)]
        errors, lengths = (";".join(f"{o}:{value}" for o in others) for value in (0.001, 68))
        lines.append(f"{qubit},{time},{time},0.005,0.0002,32,{errors},{lengths}")
    Path(path).write_text("\n".join(lines) + "\n")


@pytest.fixture
def days(tmp_path):
    """Qubits 0 and 1 are steady. Qubits 2 and 3 are poor, but have a lucky last day."""
    times = np.tile([250.0, 240.0, 90.0, 80.0], (12, 1)) + np.arange(12)[:, None]
    times[-1, 2:] = 400
    rows = [f"2026-03-{d + 1:02},{q},{times[d, q]},{times[d, q]}" for d, q in np.ndindex(12, 4)]
    (tmp_path / "history.csv").write_text("\n".join(["date,qubit,T1_us,T2_us", *rows]))
    write_calibration(tmp_path / "2026-03-12.csv", times[-1])
    return times


@pytest.mark.slow
def test_a_history_keeps_protect_from_lucky_readings(days, tmp_path):
    device = rq.load_device(tmp_path / "2026-03-12.csv")
    history = rq.load_history(tmp_path / "history.csv", device)
    assert [day.target.qubit_properties[2].t1 for day in history] == pytest.approx(days[:, 2] / 1e6)
    assert history[0].target["cz"][0, 1].error == 0.001
    options = {"duration": 1e-5, "min_acceptance": 0.85, "max_qubits": 2, "zz": 4e3, "seed": 0}
    assert set(rq.protect(device, executor=InProcess(), **options).qubits) == {2, 3}
    steady = rq.protect(history, executor=InProcess(), **options)
    assert set(steady.qubits) == {0, 1}
    each = [rq.verify(steady, backend=day) for day in history]
    assert steady.fidelity == pytest.approx(np.mean([day.fidelity for day in each]), abs=2e-5)
    assert min(day.acceptance for day in each) >= 0.85
    assert steady.device_bare_qubit == 0
    assert len(steady.daily_gains) == 12


def test_one_bad_day_sets_the_decoder_unless_the_acceptance_is_on_average(days, tmp_path):
    path = tmp_path / "history.csv"
    path.write_text(path.read_text().replace("2026-03-05,0,254.0,254.0", "2026-03-05,0,50,50"))
    history = rq.load_history(path, rq.load_device(tmp_path / "2026-03-12.csv"))[2:7]
    options = {"duration": 1e-5, "min_acceptance": 0.92, "qubits": [0, 1], "zz": 4e3, "seed": 0}
    strict = rq.protect(history, **options)
    with pytest.warns(rq.NoiseWarning, match="92.0% of the shots on average"):
        loose = rq.protect(history, acceptance_on_average=True, **options)
    kept = [loose.evaluate(day).acceptance for day in history]
    assert loose.acceptance == pytest.approx(min(kept))
    assert min(kept) < 0.92 <= min(np.mean(kept), strict.acceptance)
    assert (loose.two_qubit_gates, strict.two_qubit_gates) == (2, 0)
    assert loose.infidelity < strict.infidelity


def test_gaps_in_a_history_hide_no_rival(days, tmp_path):
    path, device = tmp_path / "history.csv", rq.load_device(tmp_path / "2026-03-12.csv")
    rows = [row for row in path.read_text().splitlines() if ",3," not in row]
    path.write_text("\n".join(row for row in rows if not row.startswith("2026-03-05,0")))
    with pytest.warns(rq.NoiseWarning) as caught:
        history = rq.load_history(path, device)
    assert ["lacks qubits 3." in str(caught[0].message), len(caught)] == [True, 2]
    assert history[4].target.qubit_properties[0].t1 == pytest.approx(days[3, 0] / 1e6)
    assert rq.protect(history[:5], duration=1e-5, max_qubits=1, qubits=[0]).device_bare_qubit == 3
    path.write_text("\n".join([*rows, "2026-03-01,2,5,5"]))
    with pytest.raises(rq.InputError, match="disagree"):
        rq.load_history(path, device)


def test_a_history_of_another_device_is_refused(days, tmp_path):
    write_calibration(tmp_path / "small.csv", [100, 100])
    with pytest.raises(rq.InputError, match="is not a history of"):
        rq.load_history(tmp_path / "history.csv", rq.load_device(tmp_path / "small.csv"))


@pytest.mark.slow
def test_protect_and_evaluate_take_a_history_or_a_folder(days, command):
    options = "--idle 10us --min-acceptance 85% --max-qubits 2 --json"
    line = f"protect --history history.csv --days 5 {options}"
    assert "holds only T1 and T2" in command(line, status=2)
    table = command(f"{line} --calibration 2026-03-12.csv --out run")
    Path("folder").mkdir()
    for day in range(7, 12):
        write_calibration(f"folder/2026-03-{day + 1:02}.csv", days[day])
    folder = command(f"protect --history folder {options}")
    assert sorted(table["qubits"]) == [0, 1]
    assert folder["daily_gains"] == pytest.approx(table["daily_gains"], rel=1e-3)
    write_calibration("2026-03-20.csv", days[0])
    scored = command("evaluate run --history history.csv --calibration 2026-03-20.csv --json")
    assert len(scored["daily_gains"]) == 13
    assert scored["daily_gains"][7:12] == pytest.approx(table["daily_gains"])


def test_the_backtest_command(days, command):
    line = "backtest --history history.csv --qubits 2,0,1 --idle 5us --fixed-code repetition"
    figures = command(f"{line} --train 3 --out run --json")
    assert (figures["recommended"], figures["bare_physical_qubits"]) == ("bare", [0])
    assert figures["dates"][0] == "2026-03-04"
    bare = (1 + 3 * np.exp(-5 / days[3:, 0])) / 4
    assert figures["strategies"]["bare"]["fidelities"] == pytest.approx(bare)
    assert figures["strategies"]["bare"]["worst_day"] == pytest.approx(1 - bare.min())
    assert rq.load("run/worst.rqec").objective == "worst"
    assert "<img" in Path("run/report.html").read_text()
    assert "The data cannot tell" in command(line)
    assert "--train 12 leaves none" in command(f"{line} --train 12", status=2)


def test_design_takes_a_history(days, command):
    line = "--qubits 0-2 --idle 5us --fixed-code repetition"
    assert "4 day(s), 2026-03-09 to" in command(f"design --history history.csv --days 4 {line}")
    assert "Give it as --history" in command(f"design --calibration history.csv {line}", status=2)
    stray = command(f"design --calibration 2026-03-12.csv --days 4 {line}", status=2)
    assert "--days applies only to a --history" in stray
