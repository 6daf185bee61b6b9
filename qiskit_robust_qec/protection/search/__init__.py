"""The searches for an encoder and a recovery under a device's gate noise. Private."""
