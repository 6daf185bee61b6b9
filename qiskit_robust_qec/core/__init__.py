"""Error systems, array conventions, Pauli transfer matrices and input validation. Private."""
