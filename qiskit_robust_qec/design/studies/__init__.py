"""Many designs at once: sweeps, ranges, backtests and validation. Private."""
