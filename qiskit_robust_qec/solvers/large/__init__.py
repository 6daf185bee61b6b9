"""The best recovery of a large stabiliser code, one syndrome of its Z stabilisers at a time."""
