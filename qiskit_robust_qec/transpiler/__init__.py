"""Circuit protection and post-selection, with the passes and plugins for Qiskit. Private."""
