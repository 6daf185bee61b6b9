"""A chip, its native gates and its timing: the only reader of a Target. Private."""
