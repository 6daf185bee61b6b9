"""Short circuits under gate noise, their decoders, and the choice of qubits. Private."""
