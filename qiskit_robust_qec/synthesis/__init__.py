"""Circuits and gates that implement a ``Design``'s encoding and recovery exactly. Private."""
