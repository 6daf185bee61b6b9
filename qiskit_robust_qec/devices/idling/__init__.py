"""What qubits suffer while they wait, and the pulses that decouple them. Private."""
