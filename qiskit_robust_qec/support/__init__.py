"""Private utilities for files, parallel tasks, progress bars and the wording of results."""
