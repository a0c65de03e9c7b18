"""Where a job's ripple comes from: its seed, or a drive in place of its supply."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from powersupply.passages import Passages

_RIPPLE_STREAM = 0x5249  # keeps a seed's noise apart from its particles


class Drive(Protocol):
    """Its repr must say all that it depends on."""

    def __call__(self, passages: Passages) -> NDArray[Any]:
        """ΔI/I (turns, magnets) of each magnet's position, as the beam meets it."""


def ripple_generator(seed: int) -> np.random.Generator:
    """What a seed's ripple is drawn from, in every command."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_RIPPLE_STREAM,)))
