"""What runs on a sampler: experiments, and the jobs that carry them. Private."""
