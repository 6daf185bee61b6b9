"""Read vendors' calibration files, for one day or for a history of many days. Private."""
