"""Vendors' calibration files and histories. Private."""
