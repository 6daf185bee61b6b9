"""Protection behind Qiskit's primitives, and the comparison that tells if it pays. Private."""
