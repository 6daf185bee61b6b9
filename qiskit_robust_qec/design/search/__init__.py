"""The search for a code: its starts, its climbs, sectors and symmetric codes. Private."""
