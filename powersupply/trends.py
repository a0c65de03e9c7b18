"""The parts of a programme other than its sine: a drift, polynomial pieces, or a reference."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from circuits.arrays import FloatArray, IntArray

_DECAYS = (0.4, 0.65, 1.0, 1.6, 2.5)  # time constants of a response's tail, over its delay


class Trend(ABC):
    """Curves of order one over a record, of which the programme holds a fitted share each."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of curves."""

    @property
    def resolution(self) -> float:
        """The periods in the record below which a line cannot be told from the curves."""
        return 0.0

    def holds(self, periods: float) -> bool:
        """Whether a line of so many periods in the record would take the curves' own place."""
        return periods < self.resolution

    def blind(self, count: int) -> IntArray:
        """Which of `count` samples the curves cannot follow, so that they tell nothing."""
        return np.zeros(0, int)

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
class Segments(Trend):
    """Polynomials of these `degrees` between `corners`, which are fractions of the record.

    The pieces need not meet. That lets a corner lie between two samples, and a voltage jump.
    `jumps` numbers the corners at which they do. The edge there is too short to be a piece.
    """

    corners: tuple[float, ...]
    degrees: tuple[int, ...]
    jumps: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return sum(self.degrees) + len(self.corners)  # the first level is the record's mean

    @property
    def resolution(self) -> float:
        return max(self.size / 2, 3)

    def blind(self, count: int) -> IntArray:
        reach = count // 1000 + 2
        edges = [round(self.corners[k] * count) + np.arange(-reach, reach) for k in self.jumps]
        return np.unique(np.clip(np.array(edges, int), 0, count - 1))

    def spans(self, count: int) -> list[slice]:
        edges = [0, *(round(corner * count) for corner in self.corners), count]
        return [slice(*ends) for ends in itertools.pairwise(edges)]

    def rows(self, count: int) -> FloatArray:
        rows, first = np.zeros((self.size + 1, count)), 0
        for span, degree in zip(self.spans(count), self.degrees, strict=True):
            curves = legendre.legvander(_centres(span.stop - span.start), degree).T
            rows[first : (first := first + degree + 1), span] = curves
        return rows[1:]

    def values(self, shares: FloatArray, count: int) -> FloatArray:
        own = np.split(np.append(0.0, shares), np.cumsum(np.add(self.degrees[:-1], 1), dtype=int))
        spans = zip(self.spans(count), own, strict=True)
        return np.concatenate([legendre.legval(_centres(s.stop - s.start), c) for s, c in spans])


class ReferenceChannel(Trend):
    """The channel that a converter was told to follow, through the converter's own response.

    The first curve is the delayed reference. The others make up any response near that delay: each
    is the reference's mean over a span of lags, or its first-order lag, less the first curve.
    """

    def __init__(self, reference: FloatArray, values: FloatArray) -> None:
        self._shape = (reference - reference.mean()) / np.ptp(reference)
        self._delay = self._best_delay(values)
        edges = np.geomspace(1, min(8 * abs(self._delay) + 3, len(values) / 10 + 1), 14)
        late = np.unique(np.round(edges).astype(int)).tolist()
        early = [edge for edge in late if edge <= abs(self._delay) + 3]
        self._lags = [
            *itertools.pairwise(late),
            *((1 - b, 1 - a) for a, b in itertools.pairwise(early)),
        ]
        self._rows = np.zeros((0, 0))
        amplitudes = np.abs(np.fft.rfft(self._shape)) * 2 / len(values)
        self._strong = np.flatnonzero(amplitudes > 0.02)  # in periods; a share of the swing

    @property
    def size(self) -> int:
        return 1 + len(self._lags) + len(_DECAYS)

    def rows(self, count: int) -> FloatArray:
        if self._rows.shape[1] != count:
            self._rows = np.array([low_passed(curve, count) for curve in self._curves()])
        return self._rows

    def values(self, shares: FloatArray, count: int) -> FloatArray:
        if count == self._rows.shape[1] or count < len(self._shape):
            return shares @ self.rows(count)
        terms = (share * curve for share, curve in zip(shares, self._curves(), strict=True))
        return sum(terms, np.zeros(count))  # a long record's curves are not held all at once

    def _curves(self) -> Iterator[FloatArray]:
        from scipy.signal import lfilter

        count, reach = len(self._shape), max(max(np.abs(span)) for span in self._lags)
        wide = self._at(np.arange(-reach, count + reach, dtype=float) - self._delay)
        yield (first := wide[reach:-reach])
        for start, stop in self._lags:
            width = stop - start
            means = uniform_filter1d(wide, width, origin=(width - 1) // 2)  # each ends at its place
            yield means[reach - start : reach - start + count] - first
        for share in _DECAYS:
            decay = math.exp(-1 / (share * max(abs(self._delay), 1)))
            lagged = lfilter([1 - decay], [1, -decay], wide - wide[0]) + wide[0]
            yield lagged[reach:-reach] - first

    def _best_delay(self, values: FloatArray) -> int:
        """In samples, by Gauss-Newton steps."""
        delay, count = 0.0, len(values)
        reach, every = count // 1000 + 1, slice(None, None, count // 50_000 + 1)
        times = np.arange(count)[every]
        for _ in range(8):
            here, early, late = (self._at(times - delay + k) for k in (0, -reach, reach))
            design = np.column_stack([np.ones(len(here)), here, (early - late) / (2 * reach)])
            _, gain, lag = np.linalg.lstsq(design, values[every], rcond=1e-9)[0]
            if abs(gain) < 0.5 * np.ptp(values[every]):  # it is not what the signal follows
                break
            delay = float(np.clip(delay + lag / gain, -count / 10, count / 10))
        return round(delay)

    def holds(self, periods: float) -> bool:
        return bool(np.any(np.abs(self._strong - periods) < 1.5))

    def blind(self, count: int) -> IntArray:
        """The ends, which answer to what the record lacks, and the samples at a sharp corner."""
        samples = len(self._shape)
        unknown = (5 * max(self._delay, 0) + 3, max(-self._delay, 0) + abs(self._delay) + 3)
        first, last = (min(math.ceil(x * count / samples), count // 10) for x in unknown)
        ends = np.r_[:first, count - last : count]
        if count < samples:  # a record so finely sampled moves little between two
            return ends
        bend = np.abs(np.diff(self._at(np.arange(-1.0, samples + 1) - self._delay), 2))
        sharp = (bend > 0.05 * bend.max()) & (bend > 30 * np.percentile(bend, 95) + 1e-9)
        near = np.flatnonzero(sharp)[:, None] + np.arange(-1, 2)
        return np.union1d(ends, np.clip(near, 0, count - 1))

    def _at(self, samples: FloatArray) -> FloatArray:
        """Between the samples, and on past either end at the slope that it has there."""
        shape, last = self._shape, len(self._shape) - 1
        reach = last // 1000 + 1
        before = np.minimum(samples, 0) * (shape[reach] - shape[0]) / reach
        after = np.maximum(samples - last, 0) * (shape[last] - shape[last - reach]) / reach
        return np.interp(samples, np.arange(last + 1), shape) + before + after


def low_passed(values: FloatArray, count: int) -> FloatArray:
    """The same record in `count` samples, without what those cannot hold."""
    if count >= len(values):
        return values
    return idct(dct(values, norm="forward")[:count], norm="forward")


def _centres(count: int) -> FloatArray:
    return (2 * np.arange(count) + 1) / max(count, 1) - 1
