"""``ProtectedSampler``, ``ProtectedEstimator`` and ``compare``. Private."""
