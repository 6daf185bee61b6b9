"""``SimulatedSampler``, which samples a circuit under a device's full noise model."""
