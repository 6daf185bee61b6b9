"""The optimisers that users call, the ``Design`` that they return, and its file format. Private."""
