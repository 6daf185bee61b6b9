"""A device's calibration data, native gates and timing. Private.

No other part of the package reads a Qiskit ``Target`` directly.
"""
