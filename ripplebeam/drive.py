"""Ripple that a job is given in place of its supply's."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Drive(Protocol):
    """Ripple in place of the supply's. Its repr must say all that it depends on."""

    def __call__(self, times: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
        """ΔI/I of shape (turns, circuit positions)."""
