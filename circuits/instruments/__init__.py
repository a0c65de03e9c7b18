"""Readers of what bench instruments save."""

import lazy_loader

# The names of __init__.pyi, each imported on first use: decoding a study needs no numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
