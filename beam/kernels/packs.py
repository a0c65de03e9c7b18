"""How particles lie in memory.

A pack holds LANES particles, one coordinate after another, so the beam is an array of shape
(packs, 6, LANES) that a pass reads as a single stream. An empty slot, or that of a lost particle,
holds NaN. Between turns, each particle is in the slot of its injection.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from beam.arrays import DELTA, FloatArray
from beam.kernels.jit import inline
from beam.kernels.simd import (
    LANES,
    Lanes,
    load,
    load_twin,
    per_line,
    prefetch,
    store,
    store_twin,
    widen,
)

PACK = 6 * LANES
ROW = 512  # particles in the largest block


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def empty_packs(particles: int, dtype: DTypeLike) -> FloatArray:
    packs = aligned_zeros((-(-particles // LANES), 6, LANES), dtype)
    packs[:] = np.nan
    return packs


def fill_slots(packs: FloatArray, first: int, coordinates: FloatArray) -> None:
    """Put coordinates of shape (6, n) in the slots from `first` on."""
    pack, lane = np.divmod(first + np.arange(coordinates.shape[1]), LANES)
    packs[pack, :, lane] = coordinates.T


def by_slot(packs: FloatArray) -> FloatArray:
    """A copy of shape (6, slots)."""
    return packs.transpose(1, 0, 2).copy().reshape(6, -1)


def most_blocks(slots: int) -> int:
    """In double precision, whose blocks are the smaller."""
    return 2 * slots // ROW + 1


@inline
def block_size(packs: FloatArray) -> int:
    """Packs that go through all the loops of a pass together, in 12 kB of the L1 cache."""
    return ROW // LANES * per_line(packs) // 16


@inline
def fetch_ahead(packs: FloatArray, pack: int, half: int) -> None:
    """Ask for half a pack of the next block. All at once would fill the queue of cache misses."""
    for at in range(0, PACK // 2, per_line(packs)):
        prefetch(packs, (pack + block_size(packs)) * PACK + half * (PACK // 2) + at)


@inline
def get(packs: FloatArray, pack: int, coordinate: int) -> Lanes:
    return load(packs, pack * PACK + coordinate * LANES)


@inline
def put(packs: FloatArray, pack: int, coordinate: int, value: Lanes) -> None:
    store(packs, pack * PACK + coordinate * LANES, value)


@inline
def get_all(packs: FloatArray, pack: int) -> tuple[Lanes, ...]:
    return (
        get(packs, pack, 0),
        get(packs, pack, 1),
        get(packs, pack, 2),
        get(packs, pack, 3),
        get(packs, pack, 4),
        get(packs, pack, 5),
    )


@inline
def get_wide(packs: FloatArray, pack: int) -> tuple[Lanes, ...]:
    """All six coordinates, in double precision."""
    x, px, y, py, z, delta = get_all(packs, pack)
    return widen(x), widen(px), widen(y), widen(py), widen(z), widen(delta)


@inline
def twins(packs: FloatArray) -> int:
    """The packs that `get_twins` takes."""
    return per_line(packs) // 8


@inline
def get_twins(packs: FloatArray, pack: int, last: int) -> tuple[Lanes, ...]:
    """All six coordinates of this pack and the next, or of this one twice if it is the last."""
    at, other = pack * PACK, min(pack + 1, last - 1) * PACK
    return (
        load_twin(packs, at, other),
        load_twin(packs, at + LANES, other + LANES),
        load_twin(packs, at + 2 * LANES, other + 2 * LANES),
        load_twin(packs, at + 3 * LANES, other + 3 * LANES),
        load_twin(packs, at + 4 * LANES, other + 4 * LANES),
        load_twin(packs, at + 5 * LANES, other + 5 * LANES),
    )


@inline
def slope_factor(packs: FloatArray, pack: int, last: int) -> Lanes:
    """1 / (1 + δ) of such twins. Loops ask one round ahead, since all else would wait for it."""
    at, other = min(pack, last - 1) * PACK, min(pack + 1, last - 1) * PACK
    return 1 / (1 + load_twin(packs, at + DELTA * LANES, other + DELTA * LANES))


@inline
def put_twins(packs: FloatArray, pack: int, last: int, values: tuple[Lanes, ...]) -> None:
    """The first coordinates, as many as there are `values`."""
    at, other = pack * PACK, min(pack + 1, last - 1) * PACK
    for k in range(len(values)):
        store_twin(packs, at + k * LANES, other + k * LANES, values[k])


@inline
def put_transverse(packs: FloatArray, pack: int, x: Lanes, px: Lanes, y: Lanes, py: Lanes) -> None:
    put(packs, pack, 0, x)
    put(packs, pack, 1, px)
    put(packs, pack, 2, y)
    put(packs, pack, 3, py)
