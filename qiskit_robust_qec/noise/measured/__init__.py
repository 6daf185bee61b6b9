"""Noise from measured data: tomography, calibrations, histories and saved arrays. Private."""
