"""The parts of a programme other than its sine: a drift, polynomial pieces, or a reference."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import dct, idct

from circuits.arrays import FloatArray


class Trend(ABC):
    """Curves of order one over a record, of which the programme holds a fitted share each."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of curves."""

    @abstractmethod
    def rows(self, count: int) -> FloatArray:
        """The curves, (size, count), at `count` even times that span the record."""

    def values(self, shares: FloatArray, count: int) -> FloatArray:
        """The sum of the curves, each times its share."""
        return shares @ self.rows(count)


@dataclass(frozen=True)
class SlowDrift(Trend):
    """Legendre's polynomial of one degree: 1 is a steady drift, and 2 its bend."""

    degree: int

    @property
    def size(self) -> int:
        return 1

    def rows(self, count: int) -> FloatArray:
        return legendre.Legendre.basis(self.degree)(_centres(count))[None]


@dataclass(frozen=True)
class Pieces(Trend):
    """A parabola between each two `corners`, which are fractions of the record.

    The pieces need not meet. That lets a corner lie between two samples, and a voltage jump.
    """

    corners: tuple[float, ...]

    @property
    def size(self) -> int:
        return 3 * len(self.corners) + 2  # the first piece's level is the record's mean

    def spans(self, count: int) -> list[slice]:
        edges = [0, *(round(corner * count) for corner in self.corners), count]
        return [slice(*ends) for ends in itertools.pairwise(edges)]

    def rows(self, count: int) -> FloatArray:
        rows = np.zeros((self.size + 1, count))
        for k, span in enumerate(self.spans(count)):
            rows[3 * k : 3 * k + 3, span] = legendre.legvander(
                _centres(span.stop - span.start), 2
            ).T
        return rows[1:]

    def values(self, shares: FloatArray, count: int) -> FloatArray:
        own = np.append(0.0, shares).reshape(-1, 3)
        spans = zip(self.spans(count), own, strict=True)
        return np.concatenate([legendre.legval(_centres(s.stop - s.start), c) for s, c in spans])


class ReferenceChannel(Trend):
    """The channel that a converter was told to follow, with a gain, a delay and a bandwidth.

    `delay` is in samples. The curves are the delayed channel and its first two derivatives.
    """

    def __init__(self, reference: FloatArray, values: FloatArray) -> None:
        self._shape = (reference - reference.mean()) / np.ptp(reference)
        self.delay, count = 0.0, len(values)
        reach, every = count // 1000 + 1, slice(None, None, count // 50_000 + 1)
        times = np.arange(count)[every]
        for _ in range(8):
            here, early, late = (self._at(times - self.delay + k) for k in (0, -reach, reach))
            design = np.column_stack([np.ones(len(here)), here, (early - late) / (2 * reach)])
            _, gain, lag = np.linalg.lstsq(design, values[every], rcond=1e-9)[0]
            if abs(gain) < 0.5 * np.ptp(values[every]):  # it is not what the signal follows
                break
            self.delay = float(np.clip(self.delay + lag / gain, -count / 10, count / 10))
        self.delay = round(self.delay)  # the first derivative takes up the fraction
        self._shape = self._at(np.arange(count, dtype=float) - self.delay)

    def _at(self, samples: FloatArray) -> FloatArray:
        """Between the samples, and on past either end at the slope that it has there."""
        shape, last = self._shape, len(self._shape) - 1
        reach = last // 1000 + 1
        before = np.minimum(samples, 0) * (shape[reach] - shape[0]) / reach
        after = np.maximum(samples - last, 0) * (shape[last] - shape[last - reach]) / reach
        return np.interp(samples, np.arange(last + 1), shape) + before + after

    @property
    def size(self) -> int:
        return 3

    def rows(self, count: int) -> FloatArray:
        shape = low_passed(self._shape, count)
        # The derivatives are by the record's own samples, whatever `count` is.
        step = len(self._shape) / count
        slope = np.gradient(shape, step, edge_order=2)
        bend = np.pad(np.diff(shape, 2) / step**2, 1, "edge")
        return np.array([shape, slope, bend])


def low_passed(values: FloatArray, count: int) -> FloatArray:
    """The same record in `count` samples, without what those cannot hold."""
    if count >= len(values):
        return values
    return idct(dct(values, norm="forward")[:count], norm="forward")


def _centres(count: int) -> FloatArray:
    return (2 * np.arange(count) + 1) / max(count, 1) - 1
