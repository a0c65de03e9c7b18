"""Apertures. `fate` has a row for every slot: the turn on which it was lost, and the element.

Six further columns, where it has them, take the bits of the coordinates in single precision.
"""

import math

import numpy as np

from beam.arrays import FloatArray, IntArray, X, Y
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import get, get_all
from beam.kernels.simd import LANES, Lanes, bits, full, maximum, minimum

ALIVE, EMPTY = -1, -2  # in place of a turn
BOUND = 1.0  # m and rad: no paraxial map holds beyond it
_NUMBERS = 7  # of an aperture: two half sizes, two inverse radii, its centre, and its element


@kernel
def _lose(packs: FloatArray, n: int, lanes: int, fate: IntArray, turn: int, element: int) -> None:
    for lane in range(LANES):
        slot = n * LANES + lane
        if lanes >> lane & 1 and fate[slot, 0] == ALIVE:
            fate[slot, 0] = turn
            fate[slot, 1] = element
            for k in range(fate.shape[1] - 2):
                fate[slot, 2 + k] = np.float32(packs[n, k, lane]).view(np.int32)
            for coordinate in range(6):
                packs[n, coordinate, lane] = math.nan


@inline
def _outside(x: Lanes, y: Lanes, c: FloatArray) -> int:
    """x and y are measured from the aperture's centre."""
    half_width, half_height, u, v = c[0], c[1], x * c[2], y * c[3]
    return bits((abs(x) > half_width) | (abs(y) > half_height) | (u * u + v * v > 1))


@kernel
def aperture(
    packs: FloatArray, first: int, last: int, c: FloatArray, fate: IntArray, turn: int
) -> None:
    """`c` may hold several at one place. Each looks at single particles only if a box round them
    sticks out."""
    left = bottom = full(packs, math.inf)
    right = top = -left
    for n in range(first, last):
        x, y = get(packs, n, X), get(packs, n, Y)
        left, right = minimum(x, left), maximum(x, right)
        bottom, top = minimum(y, bottom), maximum(y, top)
    for at in range(0, len(c), _NUMBERS):
        own, dx, dy = c[at:], c[at + 4], c[at + 5]
        wide, high = maximum(right - dx, dx - left), maximum(top - dy, dy - bottom)
        for n in range(first, last if _outside(maximum(wide, 0), maximum(high, 0), own) else first):
            outside = _outside(get(packs, n, X) - dx, get(packs, n, Y) - dy, own)
            if outside:
                _lose(packs, n, outside, fate, turn, int(own[6]))


@kernel
def runaways(packs: FloatArray, first: int, last: int, fate: IntArray, turn: int) -> None:
    """Lose what has gone out of all bounds, or is no longer a number."""
    for n in range(first, last):
        x, px, y, py, z, delta = get_all(packs, n)
        bounded = x * x + px * px + y * y + py * py + delta * delta < BOUND**2
        outside = bits(~(bounded & (abs(z) < math.inf)))
        if outside:
            _lose(packs, n, outside, fate, turn, -1)
