"""Running circuits on a sampler, in jobs that fit the limits of a device. Private."""
