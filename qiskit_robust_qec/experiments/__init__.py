"""Experiments that run on a sampler, and the code that submits their jobs. Private."""
