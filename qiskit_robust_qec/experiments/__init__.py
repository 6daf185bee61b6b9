"""What runs on a sampler: the memory experiment and the tomography black box. Private."""
