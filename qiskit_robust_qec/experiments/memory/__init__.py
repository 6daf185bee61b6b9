"""The memory experiment, and its test of agreement with the calibration. Private."""
