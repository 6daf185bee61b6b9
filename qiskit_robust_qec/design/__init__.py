"""The optimisers as users call them, their result and its storage. Private."""
