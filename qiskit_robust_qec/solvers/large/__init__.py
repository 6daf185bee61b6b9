"""The best recovery of a large stabiliser code, solved separately for each Z syndrome."""
