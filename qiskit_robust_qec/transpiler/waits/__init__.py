"""Error-detecting codes for waiting qubits: their placement, estimates and gates. Private."""
