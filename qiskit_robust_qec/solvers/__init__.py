"""The convex problems, on plain arrays. Private."""
