"""The robust-qec command. Private."""
