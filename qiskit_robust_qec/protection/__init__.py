"""Storing a qubit on a chip: protect, scan_device, optimize_circuits and assess. Private."""
