"""Exact circuits, the gates and the transpiler plugin. Private."""
