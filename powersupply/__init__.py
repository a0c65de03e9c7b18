"""Power supplies: their noise, their ripple lines, and the ΔI/I that these make."""

import lazy_loader

# The names of __init__.pyi, each imported on first use: a run needs no fits of captures.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
