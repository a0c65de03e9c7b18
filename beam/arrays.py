"""Array types, and the order of the six coordinates.

x, y in m; px, py are momenta over the reference momentum; z = -βc Δt in m, positive ahead of the
reference particle; delta = Δp/p. (x, px), (y, py) and (z, delta) are canonical pairs.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]

X, PX, Y, PY, Z, DELTA = range(6)


class TurnTable(Protocol):
    """A row for each turn: an array, or something that makes its rows when they are asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, turns: slice, /) -> FloatArray: ...
