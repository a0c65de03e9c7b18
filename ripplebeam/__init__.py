"""What a power supply's ripple does to a particle beam, and how much of it you can allow.

>>> import ripplebeam
>>> result = ripplebeam.run("quick", {"noise.rms": 1e-3})  # doctest: +SKIP
"""

import lazy_loader

# The names of __init__.pyi, each imported on first use: the command must start at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
