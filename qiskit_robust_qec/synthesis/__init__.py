"""Exact circuits for a design, and its gates. Private."""
