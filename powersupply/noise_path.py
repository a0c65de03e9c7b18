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
from numpy.typing import ArrayLike

from circuits.arrays import FloatArray
from powersupply.noise import OrnsteinUhlenbeck

_INDEPENDENT = 32  # correlation times: exp(-32) is rounding
_FINEST = 2.0**-30  # s, or less for faster noise. Between such points a path is a straight line.


@dataclass(frozen=True, eq=False)
class NoisePaths:
    """All the paths that one kind of noise can take."""

    noise: OrnsteinUhlenbeck

    def at(self, times: ArrayLike, path: int) -> FloatArray:
        """The values, in the shape of `times` (s), of the path with this number, 0 to 2⁶³."""
        times = np.asarray(times, float)
        if not (self.noise.rms and times.size):
            return np.zeros(times.shape)
        from powersupply.midpoints import descend

        widest, root, laws = self._levels
        values = descend(
            times.ravel() / widest, np.uint64(path), root, laws, bool(self.noise.cutoff)
        )
        return np.asarray(self.noise.rms * values.reshape(times.shape))

    @cached_property
    def _levels(self) -> tuple[float, FloatArray, FloatArray]:
        """The widest interval, the root of the stationary covariance, and each halving's law.

        The state is the noise and, with a cut-off, its filtered copy; without one, that is zero.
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
        spare = [(0, 2 - len(added))] * 2
        return step, np.pad(_root(added), spare), np.pad(halvings, [(0, 0), (0, 0), *spare])


def _root(covariance: FloatArray) -> FloatArray:
    """Cholesky's factor for one or two variables, which may be fully correlated."""
    root = np.zeros_like(covariance)
    root[:, 0] = covariance[:, 0] / math.sqrt(covariance[0, 0])
    root[1:, 1:] = np.sqrt(np.maximum(covariance[1:, 1:] - root[1:, :1] ** 2, 0))
    return root
