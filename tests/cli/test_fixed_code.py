"""The command with a fixed code, and with shots that may be discarded."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy

LEUNG = "design --t1 200us --t2 100us --qubits 0-3 --idle 10us --fixed-code leung"
DAMPED = "design --t1 1s --t2 2s --qubits 0-2 --idle 51.293294ms --json --fixed-code"


def test_a_rejecting_design_is_made_saved_and_evaluated(command, tmp_path):
    found = command(f"{LEUNG} --min-acceptance 90% --out out --json")
    assert found["infidelity"] == pytest.approx(2.486308e-2, abs=1e-8)
    assert found["aer_fidelity"] == pytest.approx(found["fidelity"], abs=1e-9)
    assert (found["acceptance"], found["flag_qubit"]) == (pytest.approx(0.9), 1)
    assert "90.0% of shots kept" in (tmp_path / "out" / "report.html").read_text()
    text = command("evaluate out --t1 200us --t2 100us --qubits 0-3 --idle 10us")
    assert text.count("2.4863e-02, with 90.0% of shots kept") == 3


@pytest.mark.parametrize("form", ["ZZI,IZZ", "checks.txt", "code.qasm", "code.qpy", "code.npy"])
def test_a_code_is_kept_in_any_form(command, tmp_path, form):
    encoder = QuantumCircuit(3)
    encoder.cx(0, [1, 2])
    (tmp_path / "checks.txt").write_text('# Checks\r\n"+ZZ_";\r\n+_ZZ\r\n', "utf-16")
    (tmp_path / "code.qasm").write_text(qasm3.dumps(encoder))
    np.save(tmp_path / "code.npy", np.eye(8)[:, [0, 7]])
    with (tmp_path / "code.qpy").open("wb") as file:
        qpy.dump(encoder, file)
    assert command(f"{DAMPED} {form}")["infidelity"] == pytest.approx(3.71e-2, abs=5e-5)


def test_a_code_that_is_none_is_named(command, tmp_path):
    (tmp_path / "notes.txt").write_text("ZZI and so on")
    assert "neither Pauli strings" in command(f"{DAMPED} notes.txt", 2)
    assert "neither a file nor" in command(f"{DAMPED} toric", 2)
    assert "not allowed with" in command(f"{LEUNG} --code leung", 2)


@pytest.mark.slow
def test_on_new_noise_the_bare_qubit_may_discard_as_much(command):
    place = "--qubits 0-2 --idle 10us"
    command(
        f"design --t1 200us --t2 100us {place} --fixed-code XXI,IXX --min-acceptance 90% --out o"
    )
    text = command(f"evaluate o --t1 45us --t2 25us {place}")
    assert "does not beat" in text and "with 68.9% of shots kept" in text
