"""Circuit synthesis, device-aware search and the transpiler plugin. Private."""
