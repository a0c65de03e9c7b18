"""What counted particles, tracked or measured, say of a spill's rate.

Each figure has their own counting noise taken out, and is measured against the spill's slow
envelope. A figure comes as a pair of its value and its standard error.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from beam.arrays import FloatArray

Figure = tuple[float, float]

FEWEST = 100  # particles, for any statistics
FEWEST_BINS = 32
EDGE = 0.05  # the share of the particles at either end of a spill that is left out
_DEGREE = 6  # of the envelope's logarithm
ENVELOPE_CYCLES = 3.0  # over the spill: it follows up to about so many
_CELLS = 1024  # in which the envelope is fitted
_SLOW_LINES, _SLOW_CYCLES = 12, (ENVELOPE_CYCLES, 60.0)  # the lines that are kept out of that fit
_MOST_BINS, _MOST_REBUILT = 1 << 24, 1 << 17  # of a spectrum, and of a spill in time
_MOST_TONES, _PADDING, _REDRAWS = 24, 4, 16
# The noise under a line is that of its neighbours, nearest first, in steps of the resolution.
_NEIGHBOURS = 24
_BESIDE = np.outer(np.arange(2, 2 * _NEIGHBOURS), [1, -1]).ravel()
_OTHER_LINE = 10.0  # times their median: noise gets so high once in a thousand
_BROAD = 4.0  # standard errors above the counting noise, from which they count


@dataclass(frozen=True, eq=False)
class Arrivals:
    """So many `counts` at rising `times` (s) between `start` and `stop`, and their envelope.

    With a `resolution` in s, the times are the middles of a detector's bins of that width.

    A feedback takes up the counting noise and passes it on to the beam, so that it is no longer
    white. `shaping` then has rows of frequencies in Hz, of that noise's power over Poisson's at
    best estimate, and of the same in the weakest and the strongest loop that it may be.
    """

    times: FloatArray
    counts: FloatArray
    start: float
    stop: float
    lines: FloatArray  # Hz: known to be ripple, the strongest first
    resolution: float = 0.0
    shaping: FloatArray | None = None

    @classmethod
    def of(
        cls,
        times: ArrayLike,
        lines: ArrayLike = (),
        period: float = 0.0,
        shaping: FloatArray | None = None,
    ) -> "Arrivals | None":
        """The body of a spill, or None if it has too few particles.

        The body lasts a whole number of `period` (s), if it holds a few: harmonics of that are
        then apart.
        """
        times = np.sort(np.asarray(times, float))
        if len(times) < FEWEST:
            return None
        start, stop = np.quantile(times, [EDGE, 1 - EDGE]).tolist()
        start, stop = _whole_periods(start, stop, period)
        times = times[(start <= times) & (times < stop)]
        if len(times) < FEWEST / 2:
            return None
        return cls(times, np.ones(len(times)), start, stop, np.asarray(lines, float), 0, shaping)

    @classmethod
    def of_bins(
        cls, counts: FloatArray, begin: float, width: float, lines: ArrayLike, period: float
    ) -> "Arrivals | None":
        """The same from the counts in bins of one width, of which the first starts at `begin`."""
        if (total := counts.sum()) < FEWEST:
            return None
        start, stop = np.searchsorted(np.cumsum(counts) / total, [EDGE, 1 - EDGE]).tolist()
        start, stop = _whole_periods(start + 1, stop, period / width)
        first = round(start)
        last = first + round(stop - start)
        if last - first < FEWEST_BINS:
            return None
        times, lines = begin + width * (np.arange(first, last) + 0.5), np.asarray(lines, float)
        edges = begin + width * first, begin + width * last
        return cls(times, counts[first:last], *edges, lines, width)

    @cached_property
    def number(self) -> float:
        """Of the particles."""
        return float(self.counts.sum())

    @cached_property
    def expected(self) -> FloatArray:
        """(cells + 1,): the envelope's count up to evenly spaced times."""
        return _envelope(self._counted(self._cells), self.lines * self.span)

    @property
    def span(self) -> float:
        return self.stop - self.start

    def envelope(self, edges: FloatArray) -> FloatArray:
        """The count that the envelope gives each bin between these times."""
        return np.diff(np.interp(edges, self._cells, self.expected))

    def variance(self, width: float) -> Figure:
        """V = ⟨(rate / envelope − 1)²⟩ in bins of this width (s). The duty factor is 1 / (1 + V).

        A bin with N particles holds N (N − 1) pairs, whose mean is free of counting noise.
        """
        if (bins := self._bins(width)) < FEWEST_BINS:
            return math.nan, math.nan
        place, firsts = np.unique((self.times - self.start) // width, return_index=True)
        place, count = place[place < bins], np.add.reduceat(self.counts, firsts)[place < bins]
        edges = self.start + width * np.column_stack([place, place + 1]).ravel()
        expected = self.envelope(edges)[::2]
        seen, whole = count.sum(), self.envelope(self.start + width * np.array([0, bins]))[0]
        pairs = count * (count - 1)
        # The envelope's fit has taken one unit of χ² with each of its coefficients.
        value = (np.sum(pairs / expected) - 2 * seen + whole + _DEGREE + 1) / whole
        fed_back, doubt = self._fed_back(width)
        size = max(value, 0.0)
        third = (np.sum(pairs * (count - 2) / expected**2 - 2 * pairs / expected) + seen) / whole
        spread = np.clip(third - size**2, size / 2, size + 2 * size**2)
        error = math.sqrt(2 * bins * (1 + size) + 4 * whole * spread) / whole
        return float(value - fed_back), math.hypot(error, doubt)

    def squared_modulation(self, frequency: float, parts: int = 1) -> Figure:
        """m², where the rate goes as 1 + m cos(2π frequency t + φ).

        With several `parts`, φ may drift from one part of the spill to the next. Any broad noise
        in the rate, such as an exciter's, is measured to either side and taken out too.
        """
        cycles = math.floor(self.span * frequency / parts)
        edges = np.linspace(self.start, self.stop, parts + 1)
        if parts > 1 and cycles:  # whole cycles, so that a line does not meet its own image
            edges = self.start + np.arange(parts + 1) * cycles / frequency
        value, noise, doubt = self._line(frequency, edges)
        return value, math.sqrt(parts * noise**2 + 2 * noise * max(value, 0.0) + doubt)

    def phasor(self, frequency: float) -> tuple[complex, float]:
        """m exp(iφ) of that line, and the standard error of its real or its imaginary part."""
        swing = self._swings(np.array([frequency]), self.start, self.stop)[0][0]
        noise = self._line(frequency, np.array([self.start, self.stop]))[1]
        passed = np.sinc(frequency * self.resolution)
        return complex(2 * swing.conjugate() / self.number / passed), math.sqrt(noise / 2)

    def spectrum(self, highest: float) -> tuple[FloatArray, FloatArray, float]:
        """Frequencies up to `highest` (Hz), m² at each, and the most noise taken from one."""
        bins = len(self.times)
        if not self.resolution:
            bins = int(np.clip(4 * highest * self.span, FEWEST_BINS, _MOST_BINS))
        edges = np.linspace(self.start, self.stop, bins + 1)
        excess = self._counted(edges) - self.envelope(edges)
        last = min(int(highest * self.span), (bins - 1) // 2) if self.resolution else bins // 4
        order, noise = np.arange(1, last + 1), 4 / self.number
        gains = self._noise_gain(order / self.span)
        power = np.abs(2 * np.fft.rfft(excess)[order] / self.number) ** 2 - noise * gains
        return order / self.span, power / np.sinc(order / bins) ** 2, noise * gains.max(initial=1)

    def peak(self, width: float) -> Figure:
        """The largest rate / envelope in bins of this width (s).

        It is that of the spill as `rebuilt`. Spills that are drawn from this one, with as many
        particles, give its error and show what bias is left.
        """
        if self._bins(width) < FEWEST_BINS:
            return math.nan, math.nan
        edges, rate = self.rebuilt(width)
        expected, rng = self.envelope(edges), np.random.default_rng(int(self.number))
        again = [_rebuilt(rng.poisson(expected * rate), expected).max() for _ in range(_REDRAWS)]
        error = math.hypot(np.std(again, ddof=1), math.sqrt(2 / self.number))
        return max(2 * rate.max() - float(np.mean(again)), 1.0), error

    def rebuilt(self, width: float) -> tuple[FloatArray, FloatArray]:
        """The edges of bins of this width (s), and rate / envelope in each, without counting noise.

        Tones that stand out of the noise keep their amplitudes and phases. What is left is scaled
        to the variance that it has beyond the noise, if it has any.
        """
        edges = self.start + width * np.arange(min(self._bins(width), _MOST_REBUILT) + 1)
        loudest = 1.0 if self.shaping is None else self.shaping[1].max()
        counts, fed_back = self._counted(edges), self._fed_back(width)[0]
        return edges, _rebuilt(counts, self.envelope(edges), fed_back, loudest)

    def _noise_gain(self, frequency: FloatArray) -> FloatArray:
        """The counting noise's power over Poisson's."""
        if self.shaping is None:
            return np.ones(len(frequency))
        return np.interp(frequency, self.shaping[0], self.shaping[1], right=1.0)

    def _fed_back(self, width: float) -> Figure:
        """What a feedback makes of the counting noise adds this to the variance in these bins.

        The white noise has the density 2 / rate. The weakest and the strongest loop are taken to
        lie two standard errors from the best estimate.
        """
        if self.shaping is None:
            return 0.0, 0.0
        # Slower noise goes into the envelope, by two coefficients a cycle.
        frequency, *gains = self.shaping[:, self.shaping[0] * self.span > (_DEGREE + 1) / 2]
        excess = (np.array(gains) - 1) * np.sinc(frequency * width) ** 2
        best, weak, strong = 2 * self.span / self.number * np.trapezoid(excess, frequency)
        return float(best), max(abs(weak - best), abs(strong - best)) / 2

    @cached_property
    def _cells(self) -> FloatArray:
        return np.linspace(self.start, self.stop, _CELLS + 1)

    def _bins(self, width: float) -> int:
        return int(self.span / width + 1e-6)

    def _counted(self, edges: FloatArray) -> FloatArray:
        """The particles between these times. Those of a detector's bin are spread over it."""
        if not self.resolution:
            return np.diff(np.searchsorted(self.times, edges)).astype(float)
        limits = np.linspace(self.start, self.stop, len(self.times) + 1)
        return np.diff(np.interp(edges, limits, np.append(0, np.cumsum(self.counts))))

    def _line(self, frequency: float, edges: FloatArray) -> tuple[float, float, float]:
        """Over the parts between these times: m², the noise that was taken from it in each part,
        and the variance of what was taken."""
        step, parts = 1 / (edges[1] - edges[0]), len(edges) - 1
        beside = frequency + step * _BESIDE
        usable = (beside > ENVELOPE_CYCLES / self.span + step) & (beside * self.resolution < 0.5)
        powers, noise = self._powers(np.append(frequency, beside[usable][:_NEIGHBOURS]), edges)
        value, others, doubt = powers[0], powers[1:] + parts * noise, 0.0
        # Beside a feedback's notch they have lost more noise than is put back, and can be negative.
        others = others[others <= _OTHER_LINE * np.maximum(np.median(others), parts * noise)]
        draws = len(others) * parts
        if others.mean() > parts * noise * (1 + _BROAD / math.sqrt(draws)):
            value -= others.mean() - parts * noise
            noise, doubt = others.mean() / parts, others.mean() ** 2 / draws
        passed = np.sinc(frequency * self.resolution) ** 2
        return float(value / passed), float(noise / passed), float(doubt / passed**2)

    def _powers(self, frequency: FloatArray, edges: FloatArray) -> tuple[FloatArray, float]:
        """m² less the counting noise, over the parts between these times; and that noise at the
        first frequency, which with no feedback is 4 / particles."""
        power, total, gains = np.zeros(len(frequency)), 0.0, self._noise_gain(frequency)
        for first, last in pairwise(edges):
            swings, number = self._swings(frequency, first, last)
            if number > 1:
                power += 4 * (np.abs(swings) ** 2 - gains * number) / (number - 1)
                total += number
        return power / total, 4 * gains[0] / total

    def _swings(self, frequency: FloatArray, first: float, last: float) -> tuple[np.ndarray, float]:
        """Σ exp(2πi f t) between two times, less the envelope's part; and the number in the sum."""
        part = slice(*np.searchsorted(self.times, [first, last]))
        times, counts = self.times[part], self.counts[part]
        sums = np.array([np.exp(2j * np.pi * f * times) @ counts for f in frequency])
        smooth = self._smooth_part(frequency, first, last) / np.sinc(frequency * self.resolution)
        return sums - smooth, float(counts.sum())

    def _smooth_part(self, frequency: FloatArray, first: float, last: float) -> np.ndarray:
        """∫ envelope exp(2πi f t) dt."""
        edges = np.unique(np.clip(self._cells, first, last))
        middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        cells = self.envelope(edges) * np.sinc(np.outer(frequency, widths))
        return np.sum(cells * np.exp(2j * np.pi * np.outer(frequency, middles)), axis=1)


def pooled(figures: list[Figure]) -> Figure:
    """The mean over seeds. Its error is the counting's, or the seeds' scatter if that is more."""
    values, errors = np.array([x for x in figures if math.isfinite(x[0])]).reshape(-1, 2).T
    if not (n := len(values)):
        return math.nan, math.nan
    scatter = values.var(ddof=1) if n > 1 else 0.0
    return float(values.mean()), math.sqrt(max(np.mean(errors**2), scatter) / n)


def root(square: Figure) -> Figure:
    """Of a figure that may be zero within its error, or below."""
    value, error = max(square[0], 0.0), square[1]
    reach = math.sqrt(value + error) - math.sqrt(max(value - error, 0.0))
    return math.sqrt(value), reach / (2 if value > error else 1)


def _whole_periods(start: float, stop: float, period: float) -> tuple[float, float]:
    spare = (stop - start) % period if period and stop - start > 4 * period else 0.0
    return start + spare / 2, stop - spare / 2


def _envelope(counts: FloatArray, lines: FloatArray) -> FloatArray:
    """A Poisson fit of the rate's logarithm. Slow lines, in cycles over all cells, are fitted
    beside it and left out."""
    place = (np.arange(_CELLS) + 0.5) / _CELLS
    cycles: list[float] = []
    for turns in lines.tolist():
        apart = all(abs(turns - other) > 0.9 for other in cycles)
        if _SLOW_CYCLES[0] < turns < _SLOW_CYCLES[1] and apart and len(cycles) < _SLOW_LINES:
            cycles.append(turns)
    smooth, phases = legvander(2 * place - 1, _DEGREE), 2 * np.pi * np.outer(place, cycles)
    basis = np.hstack([smooth, np.cos(phases), np.sin(phases)])
    weights, ridge = np.zeros(basis.shape[1]), np.eye(basis.shape[1])  # it bounds an empty stretch
    for _ in range(40):
        rate = counts.mean() * np.exp(basis @ weights)
        slope = basis.T @ (counts - rate) - weights
        step = np.linalg.solve(basis.T * rate @ basis + ridge, slope)
        weights += step / max(1.0, np.abs(basis @ step).max())
        if np.abs(step).max() < 1e-9:
            break
    shape = np.exp(smooth @ weights[: _DEGREE + 1])
    return np.append(0.0, np.cumsum(shape)) * counts.sum() / shape.sum()


def _rebuilt(
    counts: np.ndarray, expected: FloatArray, fed_back: float = 0.0, loudest: float = 1.0
) -> FloatArray:
    """A feedback adds `fed_back` to the noise's variance, and raises its spectrum up to `loudest`
    times."""
    bins, total = len(counts), expected.sum()
    rest, rate, place = counts - expected, np.ones(bins), np.arange(bins)
    # Counting alone passes this once in 50 spills.
    threshold = loudest * total * math.log(50 * bins)
    for _ in range(_MOST_TONES):
        spectrum = np.fft.rfft(rest, _PADDING * bins)
        if abs(spectrum[top := int(np.abs(spectrum).argmax())]) ** 2 < threshold:
            break
        fine = (top + np.linspace(-0.5, 0.5, 9)) / (_PADDING * bins)
        phases = 2 * np.pi * np.outer(fine, place)
        phase = phases[np.abs(np.exp(1j * phases) @ rest).argmax()]
        basis = np.array([np.cos(phase), np.sin(phase)])
        tone = np.linalg.lstsq(basis * expected @ basis.T, basis @ rest, rcond=1e-6)[0] @ basis
        rate, rest = rate + tone, rest - tone * expected
    found = np.sum(rest**2 / expected)
    excess = found - np.sum(counts / expected) - fed_back * total
    if excess > 3 * math.sqrt(2 * np.sum(rate**2)):
        rate += math.sqrt(excess / found) * rest / expected
    return np.maximum(rate, 0.0)
