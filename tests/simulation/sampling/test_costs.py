"""The limit on the qubits of a simulation that is to stay quick."""

from qiskit import QuantumCircuit

from qiskit_robust_qec.simulation.sampling._costs import most_simulated_qubits


def layered(layers, *, reads_midway=False):
    circuit = QuantumCircuit(2, 1)
    for _ in range(layers):
        circuit.cz(0, 1)
        if reads_midway:
            circuit.measure(0, 0)
    return circuit


def test_more_gates_or_shots_leave_room_for_fewer_qubits():
    usual = most_simulated_qubits(layered(5), 10_000)
    assert most_simulated_qubits(layered(500), 10_000) < usual
    assert most_simulated_qubits(layered(5), 100) > usual >= 9


def test_shots_are_free_unless_readings_midway_rule_out_the_density_matrix():
    assert most_simulated_qubits(layered(12), 10**9) == most_simulated_qubits(layered(12), 10**6)
    assert most_simulated_qubits(layered(30, reads_midway=True), 10**9) == 0
