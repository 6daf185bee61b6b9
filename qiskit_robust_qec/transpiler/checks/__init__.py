"""Find checks on a circuit's gates and readouts, and insert them into the circuit. Private."""
