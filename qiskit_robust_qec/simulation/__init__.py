"""Exact checks on Aer, and verdicts. Private."""
