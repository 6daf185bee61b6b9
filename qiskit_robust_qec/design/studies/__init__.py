"""Studies built on the optimisers: sweeps, parameter ranges, backtests and validation. Private."""
