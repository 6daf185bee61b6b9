"""Recognise a device's native gates, and build other gates from them. Private."""
