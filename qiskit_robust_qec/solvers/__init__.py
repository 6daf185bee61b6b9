"""Recovery, encoding and joint solvers, on plain arrays. Private."""
