"""What Qiskit's transpiler loads: passes and plugins. Private."""
