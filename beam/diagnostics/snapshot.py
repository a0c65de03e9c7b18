"""What a beam's distribution shows beyond its moments: tails, and the particles' own phases."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from beam.arrays import DELTA, FloatArray
from beam.optics.twiss import Twiss
from beam.ranks import Alone, Communicator

_BATCH = 16_384
# Quantiles come from a histogram, which processes can sum. Its bins are 0.23 % wide.
_DECADES, _BINS_PER_DECADE = 10, 1000


class Snapshot:
    """A beam at s = 0. With a communicator, results are of the whole beam.

    `batches` gives the particles as arrays of shape (6, n) at every call, like Tracker.batches.
    """

    def __init__(
        self,
        batches: Callable[[], Iterable[FloatArray]],
        optics: Twiss,
        communicator: Communicator | None = None,
    ) -> None:
        self._source, self._optics = batches, optics
        self._group = communicator or Alone()
        self._ellipses = self._fit_ellipses()

    def action_counts(self, largest: FloatArray, bins: int) -> FloatArray:
        """Histograms of Jx and Jy, from 0 to the two `largest`, in the lattice's optics.

        Shape (2, bins + 1): the last column counts the particles beyond.
        """
        scale = bins / largest[:, None]
        return self._counts((self._optics.actions(b) * scale for b in self._batches()), bins + 1)

    def fractional_emittances(self, fractions: Sequence[float]) -> FloatArray:
        """Area / π of the ellipses that hold these shares of the beam, shape (fractions, 2), in m.

        They have the centre and the shape of the beam's rms ellipse, less its dispersion. A
        Gaussian gives -2 ln(1 - fraction) times its rms emittance. With no particles, NaN.
        """
        emittances, bins = self._ellipses[2], 2 * _DECADES * _BINS_PER_DECADE
        scale = np.where(emittances > 0, emittances, 1.0)[:, None]
        areas = (np.abs(self.amplitudes(batch, own=True)) ** 2 / scale for batch in self._batches())
        places = ((np.log10(area + 1e-300) + _DECADES) * _BINS_PER_DECADE for area in areas)
        found = np.full((len(fractions), 2), np.nan)
        for plane, counts in enumerate(self._counts(places, bins)):
            if total := counts.sum():
                wanted, below = np.multiply(fractions, total), np.cumsum(counts)
                at = np.searchsorted(below, wanted)
                place = at + 1 - (below[at] - wanted) / counts[at]
                found[:, plane] = emittances[plane] * 10 ** (place / _BINS_PER_DECADE - _DECADES)
        return found

    def amplitudes(self, particles: FloatArray, own: bool = False) -> np.ndarray:
        """√(2J) exp(i phase) of some particles (6, m), shape (2, m). Phases grow with time.

        They are taken about the centroid, which ripple moves. With `own`, they are measured on
        the beam's rms ellipse, which space charge takes away from the lattice's. A plane with no
        emittance keeps the lattice's orbit and ellipse.
        """
        centre, matrix, emittances = self._ellipses
        points = self._normalised(particles)
        centred = (matrix if own else np.eye(4, 5)) @ (points - centre[:, None])
        points = np.where(np.repeat(emittances > 0, 2)[:, None], centred, points[:4])
        return points[0:4:2] - 1j * points[1:4:2]

    def _fit_ellipses(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The centre (5,), the map (4, 5) that makes the beam round, and its two emittances."""
        sums = np.zeros((6, 6))
        for batch in self._batches():
            points = np.vstack([self._normalised(batch), np.ones(batch.shape[1])])
            sums += points @ points.T
        self._group.sum(sums.ravel())
        raw = sums[:5] / max(sums[5, 5], 1.0)
        centre, squares = raw[:, 5], raw[:, :5]
        covariance = squares - np.outer(centre, centre)

        matrix, emittances = np.eye(4, 5), np.zeros(2)
        if covariance[4, 4] > 1e-12 * squares[4, 4]:  # less is rounding
            matrix[:, 4] = -covariance[:4, 4] / covariance[4, 4]
        for plane, rows in enumerate((slice(0, 2), slice(2, 4))):
            (xx, xp), (_, pp) = matrix[rows] @ covariance @ matrix[rows].T
            if xx * pp - xp**2 > (1e-6 * squares[rows, rows].trace()) ** 2:
                emittances[plane] = size = np.sqrt(xx * pp - xp**2)
                matrix[rows] = np.array([[size, 0], [-xp, xx]]) @ matrix[rows] / np.sqrt(size * xx)
        return centre, matrix, emittances

    def _normalised(self, particles: FloatArray) -> FloatArray:
        return np.vstack([self._optics.normalise(particles), particles[DELTA]])

    def _batches(self) -> Iterator[FloatArray]:
        for batch in self._source():
            for first in range(0, batch.shape[1], _BATCH):
                yield batch[:, first : first + _BATCH]

    def _counts(self, places: Iterator[FloatArray], bins: int) -> FloatArray:
        counts = np.zeros((2, bins))
        for batch in places:
            for row, place in zip(counts, np.clip(batch, 0, bins - 1).astype(int), strict=True):
                row += np.bincount(place, minlength=bins)
        self._group.sum(counts.ravel())
        return counts


def phase_advances(before: np.ndarray, after: np.ndarray, optics: Twiss) -> FloatArray:
    """The tunes (2, m) that take `Snapshot.amplitudes` from one turn to the next.

    A turn shows only the fraction. The whole number is that which puts a tune between 0.75 below
    the lattice's and 0.25 above, since space charge lowers it. With no amplitude, NaN.
    """
    lowest = np.array([[optics.qx], [optics.qy]]) - 0.75
    turned = after * before.conj()
    return np.where(turned == 0, np.nan, lowest + (np.angle(turned) / (2 * np.pi) - lowest) % 1)
