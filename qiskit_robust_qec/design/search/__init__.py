"""The search for the best code, by local searches from many starting codes. Private."""
