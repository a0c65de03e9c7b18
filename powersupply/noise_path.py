"""One realisation of Ornstein-Uhlenbeck noise as a function of time.

A path has one value at each time, whichever other times are asked for, so a coarse plot and a beam
that meets a magnet every few nanoseconds see the same noise. It is Lévy's construction: values so
far apart that they are independent, then each midpoint from its exact Gaussian law given both ends.
Every midpoint draws from a hash of its own place, and only those above a wanted time are made.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circuits.arrays import FloatArray
from powersupply.noise import OrnsteinUhlenbeck

_INDEPENDENT = 32  # correlation times: exp(-32) is rounding
_FINEST = 2.0**-30  # s, or less for faster noise. Between such points a path is a straight line.
_AT_ONCE = 1 << 15
_Keys = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class NoisePaths:
    """All the paths that one kind of noise can take."""

    noise: OrnsteinUhlenbeck

    def at(self, times: ArrayLike, path: int) -> FloatArray:
        """The values, in the shape of `times` (s), of the path with this number, 0 to 2⁶³."""
        times = np.asarray(times, float)
        flat, values = times.ravel(), np.zeros(times.size)
        for first in range(0, times.size if self.noise.rms else 0, _AT_ONCE):
            values[first : first + _AT_ONCE] = self._unit(flat[first : first + _AT_ONCE], path)
        return self.noise.rms * values.reshape(times.shape)

    def _unit(self, times: FloatArray, path: int) -> FloatArray:
        """`interval` gives each time its interval; `left`, `right` and `keys` are by interval."""
        widest, stationary, halvings = self._levels
        whole, place = np.divmod(times / widest, 1)
        index, interval = _runs(whole.astype(np.int64))
        start = mixed(np.array([path], np.uint64))
        keys, following = (mixed(start + (index + k).astype(np.uint64)) for k in (0, 1))
        left, right = (stationary @ _normals(k, len(stationary)) for k in (keys, following))
        for of_left, of_right, spread in halvings:
            keys = mixed(keys)
            middle = of_left @ left + of_right @ right + spread @ _normals(keys, len(spread))
            place *= 2
            later = place >= 1
            place -= later
            halves, interval = _runs(2 * interval + later)
            parent, side = halves >> 1, halves & 1
            points = np.concatenate([left, middle, right], axis=1)
            at = parent + side * len(keys)
            left, right = points.take(at, axis=1), points.take(at + len(keys), axis=1)
            keys = keys[parent] + (2 + side).astype(np.uint64)
        return left[-1, interval] * (1 - place) + right[-1, interval] * place

    @cached_property
    def _levels(self) -> tuple[float, FloatArray, list[tuple[FloatArray, ...]]]:
        """The widest interval, the root of the stationary covariance, and each halving's law.

        The state is the noise and, with a cut-off, its filtered copy.
        """
        noise = self.noise
        scales = [
            noise.correlation_time,
            *([1 / (2 * math.pi * noise.cutoff)] if noise.cutoff else []),
        ]
        step = min(_FINEST, 2.0 ** math.floor(math.log2(min(scales) / 1024)))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        pushed = np.array([noise.transition(t)[:, 0] for t in step * (nodes + 1) / 2])
        added = pushed.T * weights @ pushed * step / noise.correlation_time
        halvings: list[tuple[FloatArray, ...]] = []
        while step < _INDEPENDENT * max(scales):
            # Doubling only adds, where the closed form for a short step would cancel to nothing.
            decay = noise.transition(step)
            doubled = decay @ added @ decay.T + added
            gain = np.linalg.solve(doubled, decay @ added).T
            spread = _root(added - gain @ decay @ added)
            halvings.insert(0, (decay - gain @ decay @ decay, gain, spread))
            step, added = 2 * step, doubled
        return step, _root(added), halvings


def _root(covariance: FloatArray) -> FloatArray:
    """Cholesky's factor for one or two variables, which may be fully correlated."""
    root = np.zeros_like(covariance)
    root[:, 0] = covariance[:, 0] / math.sqrt(covariance[0, 0])
    root[1:, 1:] = np.sqrt(np.maximum(covariance[1:, 1:] - root[1:, :1] ** 2, 0))
    return root


def _runs(values: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """One value for each run of equal ones, and the run that each belongs to."""
    new = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=new[1:])
    return values[new], np.cumsum(new) - 1


def mixed(keys: _Keys) -> _Keys:
    """SplitMix64: the hash of the generator by Steele, Lea and Flood (2014)."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _normals(keys: _Keys, count: int) -> FloatArray:
    """Unit Gaussians (count, keys), from the two halves of each key."""
    from scipy.special import ndtri

    halves = [keys >> np.uint64(32), keys & np.uint64(0xFFFFFFFF)][:count]
    return np.asarray(ndtri((np.array(halves, float) + 0.5) / 2**32))
