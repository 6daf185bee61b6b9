"""Process tomography of a backend, repeated until a design is validated. Private."""
