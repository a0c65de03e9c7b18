"""The compiled sum of lines whose amplitudes wander. `shaped_noise` sets them up."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from circuits.arrays import FloatArray, IntArray
from powersupply.hashing import mixed

_mixed = njit(mixed)


@njit
def _draw(key: np.uint64, into: FloatArray, band: int) -> None:
    """Complex Gaussians (2, lines) of one block, by Box and Muller from a hash of each place."""
    start = _mixed(key)
    for line in range(into.shape[1]):
        bits = _mixed(start + np.uint64(line))
        size = math.sqrt(-2 * math.log(((bits >> np.uint64(32)) + 0.5) / 2**32))
        angle = 2 * math.pi * (bits & np.uint64(0xFFFFFFFF)) / 2**32
        into[0, line, band], into[1, line, band] = size * math.cos(angle), size * math.sin(angle)


@njit(nogil=True, error_model="numpy")
def wandering_lines(
    times: FloatArray,
    columns: IntArray,
    sizes: FloatArray,
    spacings: FloatArray,
    keys: NDArray[Any],
    first: int,
) -> FloatArray:
    """One value for each time (s) and column. It is quickest if the times rise.

    Line j of band b has the frequency (`first` + j) spacings[b], and in column c the rms amplitude
    sizes[c, 0, j, b] + i sizes[c, 1, j, b]. Its Gaussian factor is drawn anew in blocks, two to a
    period of the spacing. Each fades into the next by the window of Vorbis, which keeps the power.
    """
    _, _, lines, bands = sizes.shape
    old, new = np.zeros((2, lines, bands)), np.zeros((2, lines, bands))
    blocks, values = np.full(bands, np.nan), np.zeros(len(times))
    fade, turn, total = np.zeros((2, bands)), np.zeros((2, bands)), np.zeros((2, bands))
    for n in range(len(times)):
        for b in range(bands):
            place = 2 * spacings[b] * times[n]
            block = np.floor(place)
            if block != blocks[b]:
                key = keys[b] + np.uint64(np.int64(block))
                if block == blocks[b] + 1:
                    for j in range(lines):
                        old[0, j, b], old[1, j, b] = new[0, j, b], new[1, j, b]
                else:
                    _draw(key, old, b)
                _draw(key + np.uint64(1), new, b)
                blocks[b] = block
            cos, sin = math.cos(math.pi * (place - block)), math.sin(math.pi * (place - block))
            angle, sign = math.pi / 4 * (1 - cos), 1 - 2 * (np.int64(block) & 1)
            fade[0, b], fade[1, b] = math.cos(angle), math.sin(angle)
            turn[0, b], turn[1, b] = sign * cos, sign * sin
            total[0, b] = total[1, b] = 0.0
        size = sizes[columns[n]]
        # Horner's rule, with the bands innermost so that they fill the processor's vectors.
        for j in range(lines - 1, -1, -1):
            for b in range(bands):
                re = fade[0, b] * old[0, j, b] + fade[1, b] * new[0, j, b]
                im = fade[0, b] * old[1, j, b] + fade[1, b] * new[1, j, b]
                x, y = total[0, b], total[1, b]
                x, y = x * turn[0, b] - y * turn[1, b], x * turn[1, b] + y * turn[0, b]
                total[0, b] = x + re * size[0, j, b] - im * size[1, j, b]
                total[1, b] = y + re * size[1, j, b] + im * size[0, j, b]
        for _ in range(first):
            for b in range(bands):
                x, y = total[0, b], total[1, b]
                total[0, b] = x * turn[0, b] - y * turn[1, b]
                total[1, b] = x * turn[1, b] + y * turn[0, b]
        for b in range(bands):
            values[n] += total[0, b]
    return values


with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
    wandering_lines.enable_caching()
