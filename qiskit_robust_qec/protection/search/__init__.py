"""The quick estimate, the annealing of encoders, and the tuning of angles. Private."""
