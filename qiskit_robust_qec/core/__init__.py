"""Error systems, fidelities and isometry helpers, on plain arrays. Private."""
