"""Magnet strings as circuits: netlists, transfer functions and resonances."""

import lazy_loader

# The names of __init__.pyi, each imported on first use: reading text needs no solver.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
