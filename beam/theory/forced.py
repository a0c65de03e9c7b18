"""The steady motion of a beam's centre under lines of ripple: its orbit, and its tunes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.theory.forms import Remembered

# A resonance is followed to this share of its tune, in steps of this share of the distance to it.
_FLANK, _STEP = 0.5, 0.12


@dataclass(frozen=True, eq=False)
class ForcedMotion:
    """Its methods take ΔI/I (f, columns, n) in some `columns` of the magnets, as an `Action` does.

    Kicks are referred to s = 0 and to the start of their turn, as in `Response`.
    """

    period: float  # s
    turn: FloatArray  # the matrix of one turn: (6, 6), or (4, 4) where no RF holds the bunch
    matrices: FloatArray  # (elements + 1, 6, 6) from s = 0 to each element's entry, and to the end
    elements: IntArray  # (magnets,) their indices
    delays: FloatArray  # (magnets,) in turns
    kicks: FloatArray  # (magnets, 6) for a unit of ΔI/I
    direct: np.ndarray  # (2, magnets) the shift of the tunes by the same, on the design orbit
    feed_down: np.ndarray  # (2, 6) their shift by an offset at s = 0
    width: float = 0.0  # a resonance builds up for 1 / this many turns; for ever with 0
    precision: type[np.floating] = np.float64  # of the sums round the ring in `orbit`

    def met(self, frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
        """The ripple with the phase that it has when the beam passes each magnet."""
        return ripple * self._lateness(frequency, columns)[..., None]

    def offsets(self, frequency: FloatArray, kicks: np.ndarray) -> np.ndarray:
        """The offsets (f, 6, n) at s = 0 under kicks (f, 6, n) in every turn."""
        size, offsets = len(self.turn), np.zeros(kicks.shape, complex)
        offsets[:, :size] = self._resolvent(frequency) @ kicks[:, :size]
        return offsets

    def orbit(
        self,
        frequency: FloatArray,
        ripple: np.ndarray,
        columns: IntArray,
        places: IntArray,
        coordinates: Sequence[int],
    ) -> np.ndarray:
        """(f, places × coordinates, n) at the entries of the elements `places`, which rise."""
        count, _, cases = ripple.shape
        order = np.argsort(self.elements[columns], kind="stable")
        kicks, met = self.kicks[columns[order]], self.met(frequency, ripple, columns)[:, order]
        orbit = np.zeros((len(places) * len(coordinates), 2 * count * cases), self.precision)
        dtype = np.result_type(self.precision, np.complex64)
        if kicks.any():
            # As real numbers, and stretch by stretch, so that the running sum stays in the cache.
            offsets, flat = (_flat(x, dtype) for x in (self.offsets(frequency, kicks.T @ met), met))
            rows = self.matrices[places][:, coordinates].reshape(-1, 6).astype(self.precision)
            kicks = kicks.astype(self.precision)
            passed, firsts = np.unique(
                np.searchsorted(self.elements[columns[order]], places), return_index=True
            )
            edges = np.append(firsts, len(places)) * len(coordinates)
            for k, since in enumerate(map(slice, [0, *passed], passed)):
                offsets += np.dot(kicks[since].T, flat[since])  # @ is slow for one magnet
                stretch = slice(edges[k], edges[k + 1])
                np.matmul(rows[stretch], offsets, out=orbit[stretch])
        return orbit.view(dtype).reshape(len(orbit), count, cases).swapaxes(0, 1)

    def tunes(self, frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
        """The modulation (f, 2, n) of Qx and Qy, with the feed-down from the moving orbit."""
        met = self.met(frequency, ripple, columns)
        offsets = self.offsets(frequency, self.kicks[columns].T @ met)
        return self.direct[:, columns] @ met + self.feed_down @ offsets

    def across_resonances(self, low: float, high: float) -> FloatArray:
        """Frequencies from `low` to `high`, in Hz, that resolve each sideband of each mode."""
        poles = np.log(np.linalg.eigvals(self.turn).astype(complex))
        harmonics, tunes = np.arange(high * self.period + 2), []
        for tune, rate in zip(poles.imag / (2 * np.pi), self.width - poles.real, strict=True):
            width = max(rate, 1e-9) / (2 * np.pi)
            steps = np.arange(0, np.arcsinh(_FLANK * abs(tune) / width) + _STEP, _STEP)
            away = width * np.sinh(np.append(-steps, steps))
            tunes.append(np.add.outer(harmonics + tune, away).ravel())
        frequency = np.unique(np.concatenate(tunes)) / self.period
        return frequency[(low <= frequency) & (frequency <= high)]

    @cached_property
    def steady_offsets(self) -> FloatArray:
        """At s = 0, for a steady unit of ΔI/I in each magnet: (6, magnets)."""
        return self.offsets(np.zeros(1), self.kicks.T[None])[0].real

    @cached_property
    def _lateness(self) -> Remembered[np.ndarray]:
        def lateness(frequency: FloatArray, columns: IntArray) -> np.ndarray:
            return np.exp(2j * np.pi * np.outer(frequency * self.period, self.delays[columns]))

        return Remembered(lateness, size=2)

    @cached_property
    def _resolvent(self) -> Remembered[np.ndarray]:
        def resolvent(frequency: FloatArray) -> np.ndarray:
            phase = np.exp(2j * np.pi * frequency * self.period + self.width)
            return (
                np.linalg.inv(phase[:, None, None] * np.eye(len(self.turn)) - self.turn) @ self.turn
            )

        return Remembered(resolvent)


def _flat(amplitudes: np.ndarray, dtype: np.dtype) -> FloatArray:
    """From complex (f, rows, n), real (rows, 2 f n)."""
    count, rows, cases = amplitudes.shape
    flat = np.ascontiguousarray(amplitudes.swapaxes(0, 1), dtype).reshape(rows, count * cases)
    return flat.view(flat.real.dtype)
