"""Solvers for the best recovery and the best encoding, which work on plain arrays. Private."""
