"""Timed native circuits, and their exact figures under a device's noise. Private."""
