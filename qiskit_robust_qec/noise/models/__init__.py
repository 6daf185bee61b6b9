"""Noise from formulas: Hamiltonians, master equations, error patterns and ranges. Private."""
