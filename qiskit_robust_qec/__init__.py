"""Quantum error correction designed for the noise that a device really has."""

import lazy_loader

__version__ = "0.1.0"

# Every transpile in the environment imports this package for its synthesis plugin, so the public
# names, listed in __init__.pyi, load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
