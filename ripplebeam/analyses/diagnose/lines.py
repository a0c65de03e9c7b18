"""The lines in some signals on one time axis, with their complex amplitudes and their noise.

Peaks are sought in the Hann spectrum, against each signal's own noise at that frequency. They are
fitted in time together with a drift, taken out, and the search is repeated.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from beam.arrays import FloatArray, IntArray

FEWEST_SAMPLES = 64
MOST_LINES = 24
BANDWIDTH = 1.5  # of the Hann window's noise, in bins

_FALSE_ALARM = 0.01  # for a whole record
_PASSES = 4
_DRIFT = 3  # terms of a polynomial
_LOWEST = 3  # bins: a slower line is not told from a drift
_BLOCK = 32, 128  # the fewest and the most bins whose median is the noise
_RANGE = 1e-4  # of the strongest line: less may be the rounding of the file's numbers
_APART = 2.0  # bins, within which two lines are one
_WANDER = 3e-3  # of its frequency: so far a line may move with the mains during a record
_AT_ONCE, _IN_CACHE = 1 << 12, 1 << 18  # samples of each signal, and of all


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """The signals have Re(`amplitude` exp(2πi `frequency` t)), with t = 0 at the first sample."""

    frequency: float  # Hz
    amplitude: np.ndarray  # (signals,)
    noise: FloatArray  # the mean square of each amplitude's error; infinite where it is unknown
    shared: np.ndarray  # (signals, n) patterns of noise that the signals have in common
    has_phase: bool = True
    frequency_error: float = 0.0
    phase_error: float = 0.0  # rad: what that error adds, between the record's middle and t = 0
    is_steady: bool = True  # or else it wanders or fades, and `amplitude` is that of its power


class LineSearch(NamedTuple):
    lines: list[MeasuredLine]
    frequency: FloatArray  # (bins,) in Hz
    # (groups, bins), as the rms over each group of signals: the peak that a line there would have.
    spectrum: FloatArray
    threshold: FloatArray  # the same, for the weakest line that would be found


class _Peaks(NamedTuple):
    height: FloatArray  # (bins,) over the threshold
    floor: np.ndarray  # (signals, bins) the noise's mean square
    threshold: FloatArray  # (bins,) of the signals' mean square, over that of the noise


def find_lines(values: np.ndarray, interval: float, groups: IntArray) -> LineSearch:
    """`values` (signals, samples) are in single precision, and are overwritten.

    `groups` numbers the kind of each signal, from 0.
    """
    members = np.equal.outer(np.arange(groups.max() + 1), groups)
    means = (members / members.sum(axis=1, keepdims=True)).astype(np.float32)
    scale = (members * np.abs(values[:, :: values.shape[1] // 4096 | 1]).max(axis=1)).max(axis=1)
    scale = np.where(scale > 0, scale, 1.0)
    values /= scale[groups, None].astype(np.float32)

    places, amplitudes, whole = list[float](), np.zeros((len(values), 0), complex), None
    # Large arrays are made once: fresh memory would cost as much as the transform.
    spectrum = np.empty((len(values), values.shape[1] // 2 + 1), np.complex64)
    power, floor = np.empty((2, *spectrum.shape), np.float32)
    for remaining in reversed(range(_PASSES)):
        fitted = _take_out(values, np.array(places))
        fitted[:, : amplitudes.shape[1]] += amplitudes
        amplitudes = fitted
        _transform(values, spectrum, power)
        whole = means @ power if whole is None else whole
        peaks = _peaks(power, floor)
        if not (remaining and (new := _new_lines(spectrum, peaks, places, amplitudes))):
            break
        places += new

    duration, count = interval * values.shape[1], values.shape[1]
    lines = [
        _line(place, amplitude, spectrum, peaks.floor, scale[groups], count, duration)
        for place, amplitude in zip(places, amplitudes.T, strict=True)
    ]
    assert whole is not None
    squares = np.array([whole, (means @ peaks.floor) * peaks.threshold])[..., _LOWEST - 1 : -1]
    frequency = np.arange(_LOWEST - 1, power.shape[1] - 1) / duration
    return LineSearch(lines, frequency, *np.sqrt(squares) * scale[:, None])


def _window(samples: IntArray, count: int) -> FloatArray:
    return np.sin(np.pi * (samples + 0.5) / count) ** 2


def _take_out(values: np.ndarray, places: FloatArray) -> np.ndarray:
    """Subtract a drift and lines at some `places`, in bins. It returns their amplitudes (signals,
    lines) in the middle of the record."""
    count, size = values.shape[1], _DRIFT + 2 * len(places)
    steps = np.exp(2j * np.pi * np.outer(places, np.arange(min(count, _AT_ONCE))) / count)

    def pieces() -> Iterator[tuple[np.ndarray, FloatArray, FloatArray]]:
        for first in range(0, count, _AT_ONCE):
            samples = np.arange(first, min(first + _AT_ONCE, count))
            time = (samples - (count - 1) / 2) / count
            waves = np.exp(2j * np.pi * places * time[0])[:, None] * steps[:, : len(time)]
            basis = np.vstack([np.vander(2 * time, _DRIFT).T, waves.real, -waves.imag])
            yield values[:, first : first + _AT_ONCE], basis, _window(samples, count)

    normal, sums = np.zeros((size, size)), np.zeros((size, len(values)))
    for piece, basis, window in pieces():
        normal += (weighted := basis * window) @ basis.T
        sums += weighted.astype(np.float32) @ piece.T
    solution = np.linalg.lstsq(normal, sums, rcond=1e-9)[0].T
    for piece, basis, _ in pieces():
        piece -= solution.astype(np.float32) @ basis.astype(np.float32)
    real, imaginary = np.split(solution[:, _DRIFT:], 2, axis=1)
    return real + 1j * imaginary


def _transform(values: np.ndarray, spectrum: np.ndarray, power: np.ndarray) -> None:
    """Fill in the Hann spectrum, in which a line has its peak, and the square of its size."""
    count = values.shape[1]
    window = (4 / count * _window(np.arange(count), count)).astype(np.float32)
    step = max(_IN_CACHE // count, 4)
    for rows in (slice(k, k + step) for k in range(0, len(values), step)):
        spectrum[rows] = part = fft.rfft(values[rows] * window, overwrite_x=True)
        np.add(np.square(part.real), np.square(part.imag), out=power[rows])


def _blocks(bins: int) -> list[int]:
    """The edges of stretches that are narrow where a spectrum is steep, at its low end."""
    edges = [_LOWEST - 1]
    while edges[-1] + 1.5 * (width := int(np.clip(edges[-1] // 2, *_BLOCK))) < bins:
        edges.append(edges[-1] + width)
    return [*edges, bins]


def _freedom(bins: FloatArray | float) -> FloatArray:
    """A block's median is as good as the mean of so many independent bins."""
    return np.clip(np.divide(bins, 2), *_BLOCK) / 3


def _peaks(power: np.ndarray, floor: np.ndarray) -> _Peaks:
    """`floor` is filled in."""
    signals, bins = power.shape
    edges = _blocks(bins)
    blocks, order = [slice(*pair) for pair in pairwise(edges)], np.arange(bins).clip(1)
    medians = np.array([np.sort(power[:, x])[:, (x.stop - x.start) // 2] for x in blocks]).T
    levels = np.log(medians / np.float32(math.log(2)) + np.float32(1e-14))
    centres = np.array([(x.start + x.stop - 1) // 2 for x in blocks])
    # Below the first block's middle, noise that falls with frequency is taken to fall faster.
    slope = np.zeros(signals)
    if len(blocks) > 1:
        slope = (levels[:, 1] - levels[:, 0]) / math.log(centres[1] / centres[0])
    slope = np.where(slope < -0.8, np.maximum(slope - 0.5, -6), 0)
    first = levels[:, 0] - slope * math.log(centres[0])
    knots = np.column_stack([first, levels, levels[:, -1]]).astype(np.float32)
    mean, most = np.empty((2, bins))
    for k, (low, high) in enumerate(pairwise([0, *centres, bins])):
        share = np.log(order[low:high] / max(low, 1)) / math.log(high / max(low, 1))
        ends = knots[:, k : k + 2] @ np.array([1 - share, share], np.float32)
        ratio = power[:, low:high] / np.exp(ends, out=floor[:, low:high])
        mean[low:high], most[low:high] = ratio.mean(axis=0), ratio.max(axis=0)

    def exceeded(trials: int) -> FloatArray:
        """By one bin's power over its estimated mean. Each octave gets the same false alarms."""
        odds, freedom = order * trials * math.log(bins) / _FALSE_ALARM, _freedom(order)
        return freedom * np.expm1(np.log(odds) / freedom)

    # The beam's own noise is common to the monitors, so all of their mean's spread may be of one.
    low, middle, high = np.array([np.sort(mean[x])[_quartiles(x)] for x in blocks]).T
    spread = np.maximum((high - low) / math.log(3), signals**-0.5)
    together = np.interp(order, centres, middle) + np.interp(order, centres, spread) * exceeded(2)
    alone = exceeded(2 * signals)
    height = np.maximum(mean / together, most / alone)
    return _Peaks(height, floor, np.minimum(together, alone))


def _quartiles(block: slice) -> IntArray:
    return (block.stop - block.start) * np.arange(1, 4) // 4


def _new_lines(
    spectrum: np.ndarray, peaks: _Peaks, places: list[float], amplitudes: np.ndarray
) -> list[float]:
    """The places of the peaks that are no part of a stronger line, the strongest first."""
    tops = _LOWEST + np.flatnonzero(peaks.height[_LOWEST:-2] > 1)
    sizes = {
        int(k): size[1]
        for k in tops[np.argsort(-peaks.height[tops])][: 100 * MOST_LINES]
        if (size := _along_peak(spectrum, peaks.floor, k)).argmax() == 1
    }
    strengths = {k: float(np.linalg.norm(spectrum[:, k])) for k in sizes}
    least = _RANGE * max([*strengths.values(), *np.linalg.norm(amplitudes, axis=0)], default=0)
    known, new = [*zip(places, amplitudes.T, strict=True)], list[float]()
    for top in sorted(strengths, key=strengths.__getitem__, reverse=True):
        if strengths[top] < least or len(known) == MOST_LINES:
            break
        # This ratio of a Hann window's three largest bins is exact for a lone line.
        noise = len(spectrum) * np.array([2 / 3, 1, 2 / 3])
        left, middle, right = np.maximum(_along_peak(spectrum, peaks.floor, top) - noise, 1e-9)
        place = top + float(np.clip(2 * (right - left) / (left + 2 * middle + right), -0.6, 0.6))
        pattern, weight = spectrum[:, top], peaks.floor[:, top] ** -0.5
        if not any(
            _is_part(abs(place - other), other, pattern * weight, its * weight, other in new)
            for other, its in known
        ):
            known.append((place, pattern))
            new.append(place)
    return new


def _along_peak(spectrum: np.ndarray, floor: np.ndarray, top: int) -> FloatArray:
    """Three bins, each projected on the pattern that the middle one has."""
    return np.abs((spectrum[:, top].conj() / floor[:, top]) @ spectrum[:, top - 1 : top + 2])


def _reach(place: float) -> float:
    return max(1.25 * _APART, _WANDER * place)


def _is_part(
    away: float, place: float, pattern: np.ndarray, other: np.ndarray, leaks: bool
) -> bool:
    """Whether a peak belongs to a stronger line at a `place`, which `leaks` until it is fitted."""
    size, its = np.linalg.norm(pattern), np.linalg.norm(other)
    if away < _APART or (leaks and size < 4 * its / (math.pi * away * (away**2 - 1))):
        return True
    return away < _reach(place) and abs(np.vdot(other, pattern)) > 0.8 * size * its


def _line(
    place: float,
    amplitude: np.ndarray,
    rest: np.ndarray,
    floor: np.ndarray,
    scale: FloatArray,
    count: int,
    duration: float,
) -> MeasuredLine:
    """From its `amplitude` in the record's middle, and the spectrum of the `rest`."""
    top, reach = round(place), _reach(place) + _APART
    noise = floor[:, top].astype(float) * (1 + 2 / _freedom(place))  # which is itself uncertain
    bins = np.arange(
        max(round(place - reach) - _BLOCK[0], _LOWEST),
        min(round(place + reach) + _BLOCK[0], rest.shape[1]),
    )
    near = np.abs(bins - place) <= reach
    beside = rest[:, bins[~near]] / np.sqrt(floor[:, bins[~near]])
    # Patterns that stand above those of independent noise (Marchenko and Pastur).
    patterns, values, _ = np.linalg.svd(beside / math.sqrt(beside.shape[1]), full_matrices=False)
    is_shared = values > 1.1 * (1 + math.sqrt(2 * len(rest) / beside.shape[1]))
    shared = patterns[:, is_shared] * np.sqrt(values[is_shared] ** 2 - 1) * np.sqrt(noise)[:, None]

    # The power along its pattern, with what lies beside it, against that of a steady line.
    size = float(np.linalg.norm(amplitude / np.sqrt(noise)))
    along = (amplitude.conj() / noise / size) @ rest[:, bins]
    away = (bins - place)[near] + 1e-9
    steady = (
        size * np.sinc(away) / (1 - away**2) * np.exp(-1j * np.pi * bins * (1 - 1 / count))[near]
    )
    level = max(float(np.median(np.abs(along[~near]) ** 2)) / math.log(2), 1.0)
    skirts = np.sum(np.abs(along[near]) ** 2) - level * near.sum()
    is_steady = skirts < max(6 * level * math.sqrt(2 * near.sum()), 0.01 * size**2)
    if not is_steady:
        whole = np.sum(np.abs(along[near] + steady) ** 2) - level * near.sum()
        amplitude = amplitude * math.sqrt(max(whole / np.sum(np.abs(steady) ** 2), 1))

    error = 0.6 * math.sqrt(level) / size if is_steady else 0.5  # in bins
    start = amplitude * np.exp(-1j * np.pi * place * (1 - 1 / count))
    sizes = start * scale, noise * scale**2, shared * scale[:, None]
    return MeasuredLine(
        place / duration, *sizes, True, error / duration, math.pi * error, bool(is_steady)
    )
