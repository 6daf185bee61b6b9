from pathlib import Path

import pytest

BELL = Path(__file__).parents[2] / "examples" / "bell.qasm"
pytest.importorskip("qiskit_ibm_runtime")


def test_it_ends_on_the_verdict_and_writes_a_report(command, tmp_path):
    line = f"compare {BELL} --backend fake_manila --max-helpers 1 --shots 3000"
    assert (
        " ".join(command(f"{line} --out run").split())
        .rpartition("report.html. ")[2]
        .startswith("Protection")
    )
    assert "robust-qec compare" in (tmp_path / "run" / "report.html").read_text("utf-8")
    figures = command(f"{line} --observables ZZ --ideal 1 --no-checks --json")
    assert figures["simulated"] and list(figures["errors"]) == ["plain", "decoupled", "protected"]
    assert "takes a number for each" in command(f"{line} --observables ZZ --ideal up", 2)


@pytest.mark.slow
def test_a_real_device_is_only_rehearsed_until_submit(command, account):
    line = f"compare {BELL} --backend ibm_manila --max-helpers 1 --shots 100"
    output = " ".join(command(line).split())
    assert "of QPU time" in output and "rehearsal" in output and not account
    assert "needs --out" in command(f"{line} --submit", 2)
    for _ in range(2):
        command(f"{line} --submit --out run")
    assert account == [3]
