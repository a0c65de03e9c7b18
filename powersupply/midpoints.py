"""The compiled descent of Lévy's construction. `noise_path` sets it up."""

import math
from contextlib import suppress

import numpy as np
from numba import njit
from scipy.special import ndtri

from circuits.arrays import FloatArray
from powersupply.hashing import mixed

_PIECES = 5  # bits: a factor of two in the probability is cut into 32 cubics, right to 2e-8
_REST = 52 - _PIECES  # the other bits of a mantissa
_mixed = njit(mixed)


def _quantiles() -> FloatArray:
    """The Gaussian's lower half, from a probability of 2⁻³³ on, as Hermite's cubics."""
    octave, piece = np.divmod(np.arange((32 << _PIECES) + 1), 1 << _PIECES)
    probability = 2.0 ** (octave - 33) * (1 + piece / (1 << _PIECES))
    value = ndtri(probability)
    slope, rise = math.sqrt(2 * math.pi) * np.exp(value**2 / 2), np.diff(value)
    start, end = np.diff(probability) * [slope[:-1], slope[1:]]
    return np.column_stack([value[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise])


_QUANTILES = _quantiles()


@njit
def _normal(bits: np.uint64) -> float:
    """The Gaussian quantile of the lowest 32 bits."""
    centred = np.int64(bits & np.uint64(0xFFFFFFFF)) + 0.5 - 2.0**31
    tail = np.float64(2.0**31 - abs(centred)).view(np.int64)
    row, t = np.uint64((tail >> _REST) - (1022 << _PIECES)), (tail & (1 << _REST) - 1) / 2.0**_REST
    c = _QUANTILES
    return math.copysign(c[row, 0] + t * c[row, 1] + t * t * (c[row, 2] + t * c[row, 3]), centred)


@njit(nogil=True, error_model="numpy")
def descend(
    places: FloatArray, path: np.uint64, root: FloatArray, laws: FloatArray, filtered: bool
) -> FloatArray:
    """The noise, or its filtered copy, at `places` in widest intervals. Rising ones are quickest.

    `root` (2, 2) gives the widest interval's ends from two unit Gaussians. `laws` (levels, 3, 2, 2)
    gives a midpoint from the left end, the right end and two more. The intervals above the last
    place are kept, and only the others are made.
    """
    depth, start, values = len(laws), _mixed(path), np.empty(len(places))
    ends, keys = np.zeros((depth + 1, 2, 2)), np.zeros(depth + 1, np.uint64)
    lows, widths, whole = np.zeros(depth + 1), 0.5 ** np.arange(depth + 1), math.nan
    for n in range(len(places)):
        place, level = places[n] - np.floor(places[n]), depth
        if np.floor(places[n]) != whole:
            whole, level = np.floor(places[n]), 0
            for side in 1, 0:
                keys[0] = key = _mixed(start + np.uint64(np.int64(whole) + side))
                one, other = _normal(key >> np.uint64(32)), _normal(key)
                ends[0, side, 0] = root[0, 0] * one
                ends[0, side, 1] = root[1, 0] * one + root[1, 1] * other
        while level and not 0 <= place - lows[level] < widths[level]:
            level -= 1
        key, low = keys[level], lows[level]
        a, fa, b, fb = ends[level, 0, 0], ends[level, 0, 1], ends[level, 1, 0], ends[level, 1, 1]
        for k in range(np.uint64(level), np.uint64(depth)):
            key, below = _mixed(key), k + np.uint64(1)
            one, fm = _normal(key >> np.uint64(32)), 0.0
            m = laws[k, 0, 0, 0] * a + laws[k, 1, 0, 0] * b + laws[k, 2, 0, 0] * one
            if filtered:
                m += laws[k, 0, 0, 1] * fa + laws[k, 1, 0, 1] * fb
                fm = laws[k, 0, 1, 0] * a + laws[k, 1, 1, 0] * b + laws[k, 2, 1, 0] * one
                fm += laws[k, 0, 1, 1] * fa + laws[k, 1, 1, 1] * fb
                fm += laws[k, 2, 1, 1] * _normal(key)
            # By arithmetic, since no processor can foresee which half it is.
            later = np.uint64(place - low >= widths[below])
            key, low = key + np.uint64(2) + later, low + later * widths[below]
            ends[below, 0, 0], ends[below, 0, 1] = a, fa
            ends[below, 1, 0], ends[below, 1, 1] = b, fb
            ends[below, later ^ np.uint64(1), 0], ends[below, later ^ np.uint64(1), 1] = m, fm
            a, fa = ends[below, 0, 0], ends[below, 0, 1]
            b, fb = ends[below, 1, 0], ends[below, 1, 1]
            keys[below], lows[below] = key, low
        share = (place - low) / widths[depth]
        values[n] = fa * (1 - share) + fb * share if filtered else a * (1 - share) + b * share
    return values


with suppress(RuntimeError):  # neither the installation nor the user's cache folder is writable
    descend.enable_caching()
