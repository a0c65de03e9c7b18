"""One process's share of the macroparticles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from beam.arrays import FloatArray, IntArray
from beam.errors import BeamError
from beam.kernels.losses import ALIVE, EMPTY
from beam.kernels.packs import by_slot, empty_packs, fill_slots
from beam.kernels.simd import LANES
from beam.ranks import Communicator

_BATCH = 16_384


class Source(Protocol):
    """Where particles come from: `macroparticles` in all, before each of the first `turns`."""

    @property
    def macroparticles(self) -> int: ...

    @property
    def turns(self) -> int: ...

    def batches(self, turn: int) -> Iterable[FloatArray]:
        """A turn's particles, as arrays of shape (6, n); the same at every call."""


class ArraySource:
    """Given particles, all injected at once."""

    turns = 1

    def __init__(self, coordinates: FloatArray) -> None:
        if coordinates.ndim != 2 or len(coordinates) != 6:
            raise BeamError(f"Coordinates have the shape (6, particles), not {coordinates.shape}.")
        self._coordinates = coordinates
        self.macroparticles = coordinates.shape[1]

    def batches(self, turn: int) -> Iterable[FloatArray]:
        return (self._coordinates[:, n : n + _BATCH] for n in range(0, self.macroparticles, _BATCH))


@dataclass(frozen=True, eq=False)
class Losses:
    """One entry for each lost particle. Element -1 is no aperture: it ran away, beyond 1 m.

    `coordinates` (6, lost) are those with which each left. They are kept in a ring with a septum.
    """

    ids: IntArray
    turn: IntArray
    element: IntArray
    coordinates: FloatArray | None = None


class Particles:
    """Particles are numbered as they are injected, and dealt out to the processes in turn."""

    def __init__(
        self, capacity: int, dtype: DTypeLike, communicator: Communicator, exits: bool = False
    ) -> None:
        self._group, self._capacity = communicator, capacity
        self.packs = empty_packs(self._mine(capacity), dtype)
        self.fate = np.full((len(self.packs) * LANES, 8 if exits else 2), EMPTY, np.int32)
        self.injected = 0  # in all processes

    def _mine(self, count: int) -> int:
        return len(range(self._group.rank, count, self._group.size))

    @property
    def used(self) -> FloatArray:
        return self.packs[: -(-self._mine(self.injected) // LANES)]

    def inject(self, batch: FloatArray) -> None:
        if not np.isfinite(batch).all():
            raise BeamError("An injected particle has a coordinate that is not a finite number.")
        if self.injected + batch.shape[1] > self._capacity:
            raise BeamError(f"The source gives more than its {self._capacity} macroparticles.")
        group, first = self._group, self._mine(self.injected)
        mine = batch[:, (group.rank - self.injected) % group.size :: group.size]
        fill_slots(self.packs, first, mine)
        self.fate[first : first + mine.shape[1], 0] = ALIVE
        self.injected += batch.shape[1]

    def _ids(self, chosen: np.ndarray) -> IntArray:
        return np.flatnonzero(chosen) * self._group.size + self._group.rank

    @property
    def ids(self) -> IntArray:
        return self._ids(self.fate[:, 0] == ALIVE)

    @property
    def coordinates(self) -> FloatArray:
        alive = self.fate[:, 0] == ALIVE
        found = np.empty((6, np.count_nonzero(alive)))
        for k in range(6):
            found[k] = self.packs[:, k].ravel()[alive]
        return found

    def batches(self) -> Iterator[FloatArray]:
        step = _BATCH // LANES
        for first in range(0, len(self.used), step):
            alive = self.fate[first * LANES : (first + step) * LANES, 0] == ALIVE
            yield by_slot(self.packs[first : first + step])[:, alive].astype(float)

    def pick(self, ids: IntArray) -> tuple[np.ndarray, FloatArray]:
        slots, rank = np.divmod(ids, self._group.size)
        here = rank == self._group.rank
        here[here] = self.fate[slots[here], 0] == ALIVE
        pack, lane = np.divmod(slots[here], LANES)
        return here, self.packs[pack, :, lane].T.astype(float)

    @property
    def losses(self) -> Losses:
        lost = self.fate[:, 0] >= 0
        turn, element, *bits = self.fate[lost].T
        where = np.array(bits).view(np.float32).astype(float) if bits else None
        return Losses(self._ids(lost), turn, element, where)

    def state(self) -> dict[str, np.ndarray]:
        fate = self.fate[: self._mine(self.injected)]
        return {"packs": self.used, "fate": fate, "injected": np.array(self.injected)}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """The packs may come from a machine with another vector width."""
        injected, packs, fate = int(state["injected"]), state["packs"], state["fate"]
        count, lanes = self._mine(injected), packs.shape[2]
        if injected > self._capacity or len(fate) != count or packs.dtype != self.packs.dtype:
            raise BeamError("The saved state has another beam, precision or number of processes.")
        self.packs[:], self.fate[:] = np.nan, EMPTY
        for first in range(0, count, _BATCH):
            batch = by_slot(packs[first // lanes : (first + _BATCH) // lanes])
            fill_slots(self.packs, first, batch[:, : count - first])
        self.fate[:count], self.injected = fate, injected
