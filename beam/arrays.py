"""Array types, and the order of the six coordinates.

x, y in m; px, py are momenta over the reference momentum; z = -βc Δt in m, positive ahead of the
reference particle; delta = Δp/p. (x, px), (y, py) and (z, delta) are canonical pairs.
"""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]

X, PX, Y, PY, Z, DELTA = range(6)


class TurnTable(Protocol):
    """A row for each turn: an array, or something that makes its rows when they are asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, turns: slice, /) -> FloatArray: ...


def between(times: ArrayLike, known: FloatArray, rows: np.ndarray) -> np.ndarray:
    """`np.interp` for each column of `rows`, which has a row for each of the times `known`."""
    share, row = np.modf(np.interp(np.asarray(times, float), known, np.arange(len(known))))
    before = rows[row.astype(int)]
    return before + share[..., None] * (
        rows[np.minimum(row.astype(int) + 1, len(rows) - 1)] - before
    )
