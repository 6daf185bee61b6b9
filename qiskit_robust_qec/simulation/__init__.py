"""Verification on Aer, and experiments for samplers. Private."""
