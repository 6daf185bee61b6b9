"""OpenQASM 3 that Qiskit writes but cannot read, and the way round it."""

import re
from pathlib import Path

import pytest
import qiskit.qpy
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.classical import expr
from reference import snapshot

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._circuit_files import has_delay_in_seconds, read_circuit

START = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nbit[2] c; bit b; qubit q;\n'
CONDITIONS = [
    "c[0]^c[1]",
    "b==1",
    "c[0]!=0",
    "b&&c[0]",
    "b||c[0]",
    "b==c[0]",
    "c!=1",
    "c<2",
    "(c&1)==1",
    "c",
    "bool(c)",
]


def error_for(statement, tmp_path):
    (path := tmp_path / "c.qasm").write_text(START + statement)
    with pytest.raises(rq.InputError) as error:
        read_circuit(path)
    return str(error.value)


@pytest.mark.parametrize(
    "statement",
    [
        *(f"if ({condition}) {{ x q; }}" for condition in CONDITIONS),
        "while (\n  b ^ c[0]\n) { x q; }",
        "switch (c) { case 0 { x q; } }",
        "b = c[0];",
        "bool v;",
    ],
)
def test_what_the_importer_lacks_points_to_qpy(statement, tmp_path):
    assert "QPY can carry" in error_for(statement, tmp_path)


@pytest.mark.parametrize("statement", ["if (no) x q;", "if (b) no q;", "if (b) rx(b) q;", "if (b"])
def test_a_mistake_in_the_file_does_not(statement, tmp_path):
    assert "QPY" not in error_for(statement, tmp_path)


@pytest.mark.parametrize("feature", ["condition", "stretch"])
def test_the_advice_works(command, feature):
    snapshot("FakeManilaV2")
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    circuit.delay(10, 0, unit="us")
    if feature == "stretch":
        circuit.delay(circuit.add_stretch("s"), 1)
    circuit.measure([0, 1], [0, 1])
    if feature == "condition":
        with circuit.if_test(expr.bit_xor(*circuit.clbits)):
            circuit.x(0)
    Path("c.qasm").write_text(qasm3.dumps(circuit))
    error = " ".join(command("protect-circuit c.qasm --backend fake_manila", status=2).split())
    assert feature in error
    exec(re.search(r"`(with open.*?)`", error)[1], {"qiskit": qiskit, "circuit": circuit})
    result = command("protect-circuit circuit.qpy --backend fake_manila --delay-unit us --json")
    with open(result["file"], "rb") as file:
        (protected,) = qiskit.qpy.load(file)
    assert not has_delay_in_seconds(protected)  # That would warn of a device with no dt.
    assert ("if_else" in protected.count_ops()) == (feature == "condition")
    assert not protected.num_stretches and protected.count_ops()["measure"] >= 2
