"""Dynamical decoupling of a scheduled circuit. Private."""
