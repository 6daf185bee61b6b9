"""One module for each subcommand. Private."""
