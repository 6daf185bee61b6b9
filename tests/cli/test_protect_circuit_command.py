"""``robust-qec protect-circuit``."""

from pathlib import Path

import pytest
from qiskit import qasm2, qasm3, qpy, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from waiting import bell

import qiskit_robust_qec as rq

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
LINE = "protect-circuit {} --backend fake_torino --max-helpers 3"


@pytest.fixture(scope="module", autouse=True)
def torino():
    """One snapshot for every command, since reading it takes a second."""
    backend = fakes.FakeTorino()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qiskit_robust_qec.cli._device.named_backend", lambda name: backend)
        yield backend


def test_it_writes_the_format_that_it_read(command, torino):
    placed = transpile(bell(), torino, initial_layout=[22, 23])
    Path("bell.qasm").write_text(qasm3.dumps(placed))
    with open("bell.qpy", "wb") as file:
        qpy.dump(placed, file)
    found = command(LINE.format("bell.qpy --json"))
    printed = command(LINE.format("bell.qasm --plot pictures/waits.png"))
    assert "22, 23" in printed and "of shots kept" in printed
    assert Path("pictures/waits.png").read_bytes().startswith(b"\x89PNG")
    with open("bell.protected.qpy", "rb") as file:
        (from_qpy,) = qpy.load(file)
    assert from_qpy.layout.final_index_layout() == [22, 23]
    assert from_qpy.metadata["protection"]["helpers"] == found["helpers"] != []
    from_qasm = qasm3.load("bell.protected.qasm")
    assert from_qasm.count_ops() == from_qpy.count_ops()
    assert AerSimulator().run(from_qasm, shots=5).result().get_counts() == {"000 00": 5}
    assert "protected already" in command(LINE.format("bell.protected.qasm"), 2)


def test_no_file_is_lost(command):
    circuit = bell()
    del circuit.data[2:4]
    Path("a.qasm").write_text(qasm2.dumps(circuit))
    assert "0 encoded" in command(LINE.format("a.qasm"))
    assert "protected already" in command(LINE.format("a.protected.qasm"), 2)
    assert "add --force" in command(LINE.format("a.qasm"), 2)
    assert "replace the input" in command(LINE.format("a.qasm --out a.qasm --force"), 2)
    assert "must end in .qasm or .qpy" in command(LINE.format("a.qasm --out folder"), 2)
    assert "must end in .png" in command(LINE.format("a.qasm --plot x.doc --force"), 2)


def test_the_file_that_it_writes_decodes_the_checks(command, tmp_path):
    pytest.importorskip("qiskit_ibm_runtime")
    header = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg output[2];'  # A keyword in 3.
    (tmp_path / "pair.qasm").write_text(f"{header} h q[0]; cx q[0], q[1]; measure q -> output;")
    output = command("protect-circuit pair.qasm --backend fake_manila --checks --detuning 2kHz")
    assert "postselect(result, 'pair.protected.qasm')" in output and "total error" in output
    result = SamplerV2().run([qasm3.load("pair.protected.qasm")], shots=20).result()[0]
    assert rq.kept_shots(result, "pair.protected.qasm").all()
