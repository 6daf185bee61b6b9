"""Scheduling of native circuits, and their errors under a device's noise. Private."""
