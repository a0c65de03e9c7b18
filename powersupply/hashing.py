"""Random bits that follow from a place alone."""

from typing import Any

import numpy as np


def mixed(keys: Any) -> Any:
    """SplitMix64: the hash of the generator by Steele, Lea and Flood (2014), on uint64."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
