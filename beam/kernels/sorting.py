"""Sorts a thread's particles for one turn, so that each block of them spans few slices.

They are sorted into a few classes of δ, and within each by z, so that neighbours slip alike and
stay together. After the turn each goes back to its own slot. The order thus follows from the beam
alone, and neither a checkpoint nor anything else outside a turn knows of it.
"""

import math
from typing import NamedTuple

from beam.arrays import DELTA, FloatArray, IntArray, Z
from beam.kernels import slices as s
from beam.kernels.course import Share
from beam.kernels.jit import kernel
from beam.kernels.moments import COVARIANCE, MEAN
from beam.kernels.packs import PACK, ROW, get
from beam.kernels.simd import LANES, element, floor, maximum, minimum, set_element, store, where
from beam.kernels.slices import Slices

CHUNK = 1 << 18  # particles that are sorted among themselves, within reach of the caches
CLASSES = 10  # of δ, at most
KEYS_PER_BIN = 4
_REACH = 2.0  # rms spreads of δ, beyond which the outermost classes take all


class Sorter(NamedTuple):
    """What each thread has to itself, but for `ranks`."""

    ranks: IntArray  # (slots,) where in its chunk each particle goes
    counts: IntArray  # (CLASSES × KEYS_PER_BIN × bins + 1,)
    spare: FloatArray  # one number for each particle of a chunk


@kernel
def sort(
    share: Share, slips: FloatArray, slices: Slices, sorter: Sorter, moments: FloatArray
) -> None:
    """A counting sort, with the lost particles last. `moments` is a row of the record."""
    packs, ranks, counts = share.packs, sorter.ranks, sorter.counts
    keys, spread = KEYS_PER_BIN * slices.bins, math.sqrt(abs(moments[COVARIANCE + 7 * DELTA]))
    for first in range(share.first, share.last, CHUNK // LANES):
        last = min(first + CHUNK // LANES, share.last)
        # More classes slip apart less, but each has fewer blocks to share the length of the bunch.
        classes = min(1 + int(math.sqrt((last - first) * LANES / (6 * ROW))), CLASSES)
        scale, lost = classes / (2 * _REACH * spread), classes * keys
        for n in range(first, last):
            level = floor((get(packs, n, DELTA) - moments[MEAN + DELTA]) * scale + classes / 2)
            level = minimum(maximum(level, 0), classes - 1)
            key = floor(KEYS_PER_BIN * s.wrapped(get(packs, n, Z), slices))
            # Every other class runs backwards, so that a block across two of them is short too.
            key = where(level > 2 * floor(0.5 * level), keys - 1 - key, key)
            store(ranks, n * LANES, minimum(level * keys + key, lost))
        for k in range(lost + 1):
            set_element(counts, k, 0)
        for slot in range(first * LANES, last * LANES):
            k = element(ranks, slot)
            set_element(counts, k, element(counts, k) + 1)
        before = 0
        for k in range(lost + 1):
            before += element(counts, k)
            set_element(counts, k, before - element(counts, k))
        for slot in range(first * LANES, last * LANES):
            k = element(ranks, slot)
            set_element(ranks, slot, element(counts, k))
            set_element(counts, k, element(counts, k) + 1)
    move(share, slips, sorter, False)


@kernel
def _move_column(
    array: FloatArray | IntArray,
    strides: tuple[int, int, int],
    first: int,
    last: int,
    sorter: Sorter,
    back: bool,
) -> None:
    """`strides` are where the column starts, and its steps to the next pack and the next lane."""
    start, per_pack, per_lane = strides
    for writing in range(2):
        for n in range(first, last):
            for lane in range(LANES):
                at, slot = start + n * per_pack + lane * per_lane, n * LANES + lane
                aside = element(sorter.ranks, slot) if writing == back else slot - first * LANES
                if writing:
                    set_element(array, at, element(sorter.spare, aside))
                else:
                    set_element(sorter.spare, aside, element(array, at))


@kernel
def move(share: Share, slips: FloatArray, sorter: Sorter, back: bool) -> None:
    """Take all that belongs to each particle to its rank, or `back` from there."""
    width = share.fate.shape[1]
    for first in range(share.first, share.last, CHUNK // LANES):
        last = min(first + CHUNK // LANES, share.last)
        for k in range(6):
            _move_column(share.packs, (k * LANES, PACK, 1), first, last, sorter, back)
        for k in range(width):
            _move_column(share.fate, (k, width * LANES, width), first, last, sorter, back)
        if len(slips):
            _move_column(slips, (0, LANES, 1), first, last, sorter, back)
