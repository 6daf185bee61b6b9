"""From a circuit on a device's qubits to the same with its waits protected. Private."""
