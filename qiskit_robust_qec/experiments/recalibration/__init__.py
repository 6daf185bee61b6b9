"""Measuring T1, T2 and the readout errors again. Private."""
