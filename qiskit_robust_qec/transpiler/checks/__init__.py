"""Checks on the gates and the readouts of any circuit: their search, and their gates. Private."""
