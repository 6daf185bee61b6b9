"""Choose a circuit's layout, codes and checks, and write the protected circuit. Private."""
