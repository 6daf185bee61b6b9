"""The optimisers as users call them, and Design with its file. Private."""
