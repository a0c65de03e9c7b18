"""From a study to its ring, its RF and its injected beam."""

import lazy_loader

# Released scripts import it from here.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"build": ["build_ring"]})
