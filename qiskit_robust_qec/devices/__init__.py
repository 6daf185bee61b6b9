"""Calibrations, native gates, timing and idling: the only reader of a Target. Private."""
