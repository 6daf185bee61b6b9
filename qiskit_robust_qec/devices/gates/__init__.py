"""A device's native gates, and other gates in terms of them. Private."""
