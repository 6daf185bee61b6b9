"""The noise on waiting qubits, and the dynamical decoupling that suppresses it. Private."""
