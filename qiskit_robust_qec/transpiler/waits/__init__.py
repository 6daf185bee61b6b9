"""The codes that can protect a wait: what each offers, and its gates. Private."""
