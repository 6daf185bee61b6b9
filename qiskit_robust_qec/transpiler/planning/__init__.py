"""The layout of a circuit, and one budget of helpers and discarded shots for it. Private."""
