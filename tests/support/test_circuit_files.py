from qiskit import QuantumCircuit

from qiskit_robust_qec.support._circuit_files import has_delay_in_seconds, qpy_bytes, read_circuit


def test_a_delay_in_a_branch_keeps_its_unit_in_qpy(tmp_path):
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.delay(2.5e-7, 0, unit="s")
    assert has_delay_in_seconds(circuit)
    (tmp_path / "c.qpy").write_bytes(qpy_bytes(circuit))
    (delay,) = read_circuit(tmp_path / "c.qpy").data[0].operation.blocks[0].data
    assert (delay.params, delay.operation.unit) == ([2.5e-7], "s")
