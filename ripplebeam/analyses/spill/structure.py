"""The duty factor and the spectrum of a spill, whether it was measured or tracked."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray
from ripplebeam.analyses.spill.counting import FEWEST, FEWEST_BINS, Arrivals, Figure, pooled, root
from ripplebeam.errors import StudyError
from ripplebeam.statistics import Estimate
from ripplebeam.units import show

_WHOLE = 1e-3  # by which a width may miss a whole number of a detector's bins


class SpillStructure:
    """How a spill's rate varies about its slow envelope, with the counting noise removed.

    Get one from `spill_structure`. With several `spills`, as of a study's seeds, a figure is their
    mean. The first and the last 5 % of each one's particles are left out.
    """

    def __init__(self, spills: Sequence[Arrivals]) -> None:
        self._spills = spills
        self._resolution = max((spill.resolution for spill in spills), default=0.0)

    def __repr__(self) -> str:
        return f"<SpillStructure of {sum(x.number for x in self._spills):,.0f} particles>"

    @property
    def span(self) -> float:
        """The time that was analysed, in s. Lines are resolved to its inverse."""
        return min(spill.span for spill in self._spills)

    def duty_factor(self, width: float) -> Estimate:
        """⟨rate⟩² / ⟨rate²⟩ in bins of this `width` in s. Within its error it may exceed 1.

        It is undefined if the spill has under 32 such bins.
        """
        width = self._whole_bins(width)
        value, error = pooled([spill.variance(width) for spill in self._spills])
        return self._estimate((1 / (1 + value), error / (1 + value) ** 2))

    def max_over_mean(self, width: float) -> Estimate:
        """The highest rate in bins of this `width` in s, over the envelope there."""
        width = self._whole_bins(width)
        return self._estimate(pooled([spill.peak(width) for spill in self._spills]))

    def spectrum(self, highest: float) -> tuple[FloatArray, FloatArray, float]:
        """Frequencies up to `highest` in Hz, the modulation at each, and a threshold.

        A modulation m makes the rate go as 1 + m cos(2π f t + φ). The mean counting noise is taken
        from m². What is left of it stays under the threshold in nine spills of ten, except near
        half the rate of a detector's bins, where it may be π/2 times higher.
        """
        (frequency, first, noise), *others = (spill.spectrum(highest) for spill in self._spills)
        power = np.mean([first, *(np.interp(frequency, *other[:2]) for other in others)], axis=0)
        chance = noise * math.log(10 * max(len(frequency), 1)) / math.sqrt(len(self._spills))
        return frequency, np.sqrt(np.maximum(power, 0)), math.sqrt(chance)

    def relative_rate(self, width: float) -> tuple[FloatArray, FloatArray]:
        """The middles (s) of bins of this `width` in s, and the first spill's rate over its
        envelope in each. The counting noise is still in it."""
        spill, width = self._spills[0], self._whole_bins(width)
        edges = spill.start + width * np.arange(int(spill.span / width + 1e-6) + 1)
        counts = np.histogram(spill.times, edges, weights=spill.counts)[0]
        return edges[:-1] + width / 2, counts / spill.envelope(edges)

    def modulation(self, frequency: float) -> Estimate:
        """The m of a line at this `frequency` in Hz, without any broad noise that lies under it."""
        self._check_resolved(frequency)
        squares = [spill.squared_modulation(frequency) for spill in self._spills]
        return self._estimate(root(pooled(squares)))

    def phasor(self, frequency: float) -> tuple[complex, float]:
        """m exp(iφ) of the first spill's line at this `frequency` in Hz, and its standard error.

        φ counts from t = 0. The error is that of the real part, and of the imaginary part.
        """
        self._check_resolved(frequency)
        return self._spills[0].phasor(frequency)

    def _check_resolved(self, frequency: float) -> None:
        if not 0 < frequency < math.inf:
            raise StudyError("A line needs a frequency above zero, in Hz.")
        if frequency * self._resolution >= 0.5:
            raise StudyError(
                f"Bins of {show(self._resolution, 's')} show only lines under "
                f"{show(0.5 / self._resolution, 'Hz')}, and not {show(frequency, 'Hz')}."
            )

    def _whole_bins(self, width: float) -> float:
        if not 0 < width < math.inf:
            raise StudyError("A bin needs a width above zero, in s.")
        if not self._resolution:
            return width
        if abs((bins := round(width / self._resolution)) * self._resolution / width - 1) > _WHOLE:
            raise StudyError(
                f"The spill was counted in bins of {show(self._resolution, 's')}. Give a whole "
                f"multiple of that, and not {show(width, 's')}."
            )
        return bins * self._resolution

    def _estimate(self, figure: Figure) -> Estimate:
        if not math.isfinite(figure[0]):
            return Estimate(None, None, 0)
        return Estimate(float(figure[0]), float(figure[1]), len(self._spills))


def spill_structure(
    times: ArrayLike,
    counts: ArrayLike | None = None,
    *,
    lines: ArrayLike = (),
    mains: float = 0.0,
) -> SpillStructure:
    """The duty factor and the spectrum of a measured spill, as `spill` finds them by tracking.

    - `times`: each particle's arrival in s. With `counts`, the start of each bin, evenly spaced.
    - `counts`: the particles in each bin. Their noise is taken to be Poisson's.
    - `lines`: frequencies in Hz that are known to be ripple, the strongest first. Slow ones are
      then kept out of the envelope.
    - `mains`: its frequency in Hz. A whole number of its periods is then analysed, so that each
      harmonic falls on one point of the spectrum.
    """
    times, period = np.asarray(times, float), 1 / mains if mains else 0.0
    if times.ndim != 1 or not np.isfinite(times).all():
        raise StudyError("A spill's times must be one list of finite numbers, in s.")
    if counts is None:
        spill = Arrivals.of(times, lines, period)
    else:
        counts = np.asarray(counts, float)
        width = _bin_width(times, counts)
        spill = Arrivals.of_bins(counts, float(times[0]), width, lines, period)
    if spill is None:
        raise StudyError(
            f"The spill is too small to analyse. It needs {FEWEST} particles or more, spread over "
            f"at least {FEWEST_BINS} bins."
        )
    return SpillStructure([spill])


def _bin_width(starts: FloatArray, counts: FloatArray) -> float:
    if starts.shape != counts.shape or len(starts) < 2:
        raise StudyError("A spill in bins needs two or more counts, and one time for each.")
    if not np.all(np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))):
        raise StudyError(
            "A spill's counts must be whole numbers of particles, from 0 up, since their noise is "
            "removed. Scale a rate or a current to particles in a bin, and round it."
        )
    width = float(starts[-1] - starts[0]) / (len(starts) - 1)
    if not np.abs(starts - starts[0] - width * np.arange(len(starts))).max() < width / 4:
        raise StudyError("The times of a spill's bins must rise evenly. Give empty bins a 0.")
    return width
