"""SimulatedSampler: the shots of any circuit on a device, under the whole noise model."""
