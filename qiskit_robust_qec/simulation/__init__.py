"""Simulations that verify a code's fidelity on Aer, or sample a circuit's shots. Private."""
