"""The memory experiment, and the test of its counts against the calibration data. Private."""
