"""A table over the turns that is too long to hold, and is made piece by piece."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from beam.arrays import FloatArray

_KEPT = 2  # pieces: a reader that looks one row ahead comes back to the piece before
LENGTH = 1 << 15  # turns, for rows of a few numbers


def stretches(turns: int, length: int = LENGTH) -> Iterator[tuple[int, int]]:
    """The bounds (first, last) that cut so many turns into pieces."""
    return ((first, min(first + length, turns)) for first in range(0, turns, length))


class Pieces:
    """`make(first, last)` gives those rows, and is only ever asked for whole pieces of `length`.

    So a row has the same bits however the table is read. Index it with a turn, a range of turns,
    or an array of them.
    """

    def __init__(
        self, shape: tuple[int, ...], length: int, make: Callable[[int, int], FloatArray]
    ) -> None:
        self.shape, self.length, self._make = shape, length, make
        self._kept: dict[int, FloatArray] = {}

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, turns: Any) -> Any:
        if not isinstance(turns, slice):
            return self._picked(np.asarray(turns))
        first, last, step = turns.indices(len(self))
        if step != 1 or last <= first:
            return self._picked(np.arange(first, last, step))
        starts = range(first - first % self.length, last, self.length)
        return np.concatenate([self._piece(n)[max(first - n, 0) : last - n] for n in starts])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.asarray(self[:], dtype)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def _picked(self, turns: np.ndarray) -> Any:
        if ((turns < -len(self)) | (turns >= len(self))).any():
            raise IndexError(f"The table has only {len(self):,} rows.")
        pieces, rows = np.divmod(turns.ravel() % max(len(self), 1), self.length)
        found = np.empty((turns.size, *self.shape[1:]))
        for piece in np.unique(pieces).tolist():
            found[pieces == piece] = self._piece(piece * self.length)[rows[pieces == piece]]
        return found.reshape((*turns.shape, *self.shape[1:]))[()]

    def _piece(self, first: int) -> FloatArray:
        if first not in self._kept:
            self._kept = dict(list(self._kept.items())[1 - _KEPT :])
            self._kept[first] = self._make(first, min(first + self.length, len(self)))
        return self._kept[first]
