"""Find the programme and the lines of a record, until only noise remains."""

import math

import numpy as np
from scipy.fft import idct, rfft
from scipy.ndimage import median_filter

from circuits.arrays import FloatArray
from powersupply.tones import Tone, ToneFit
from powersupply.trends import SlowDrift

MAX_LINES = 40
# A weak line at these multiples of the mains would pass for slow noise, so they are always fitted.
_MAINS_ORDERS = (1, 2, 3, 6, 12)
_LEAST_PERIODS = 1.5  # in the record, for a line to be told from the programme
_FALSE_ALARM = 0.01  # for a whole record
_EXPECTED_EVIDENCE = 14.0  # χ² at a known frequency, with a false alarm of 0.1 %
_HARMONICS = range(2, 8)  # of the programme's sine, which are sought where they must lie
_NEIGHBOURS = 65  # bins whose median is the noise under a line


def cycle_tone(values: FloatArray, duration: float, frequency: float) -> Tone | None:
    """The programme's tone, near `frequency` (Hz). A record of a few cycles shows where."""
    if not 0 < frequency < 0.45 * len(values) / duration:
        return None
    if frequency * duration >= 3:
        power = _periodogram(values - values.mean())
        near = np.arange(int(0.97 * frequency * duration), int(1.03 * frequency * duration) + 2)
        near = near[near < len(power) - 1]
        peak = int(near[power[near].argmax()])
        found = _peak_position(power, peak) / duration
        if abs(found / frequency - 1) < 0.03 and power[peak] > 0.01 * power.max():
            return Tone(found, min(0.01 * frequency, 0.5 / duration))
    return Tone(frequency, min(0.01 * frequency, 0.5 / duration))


def find_lines(fit: ToneFit, mains: float) -> list[Tone]:
    """Add lines to the fit until no more stand out, and return those that are significant."""
    duration, level = fit.record.duration, fit.programme()
    # The firing angle follows the programme, and so may a line's amplitude.
    modulated = fit.relative and bool(np.ptp(level) > 0.05 * np.abs(level).max())
    needed = 2 * math.log(fit.count / _FALSE_ALARM) + 4 * modulated
    known = [order * mains for order in _MAINS_ORDERS]
    fit.lines = [Tone(f) for f in known if _LEAST_PERIODS <= f * duration <= 0.45 * fit.count]
    expected = list(fit.lines)
    fit.lines += _harmonics(fit)
    for _ in range(8):
        fit.settle()
        fixed = (x for x in fit.lines if not x.leeway and not x.order)
        strong = [x for x in fixed if _evidence(fit, x) > needed]
        for line in strong:
            line.leeway, line.modulated = (
                0.5 / duration,
                modulated and _may_grow(fit, line.frequency),
            )
        searches = (_windowed_peaks, _matched_peaks)
        if not strong and not any(_add(fit, search(fit), modulated) for search in searches):
            break
    else:
        fit.settle()
    absent = [x for x in fit.lines if x.order and _evidence(fit, x) < _EXPECTED_EVIDENCE]
    steady = [
        x for x in fit.trends if isinstance(x.trend, SlowDrift) and x.evidence < _EXPECTED_EVIDENCE
    ]
    if absent or steady:
        fit.lines = [line for line in fit.lines if not any(line is x for x in absent)]
        fit.trends = [part for part in fit.trends if part not in steady]
        fit.settle()
    expected += [line for line in fit.lines if line.order]
    # One at a time, since two that share a line each look needless beside the other.
    while weak := [
        x for x in fit.lines if not any(x is y for y in expected) and _evidence(fit, x) < needed
    ]:
        weak.sort(key=lambda line: line.evidence)
        dropped: list[Tone] = []
        for line in weak:
            if all(abs(line.frequency - x.frequency) > _reach(fit, modulated) for x in dropped):
                dropped.append(line)
        fit.lines = [line for line in fit.lines if not any(line is x for x in dropped)]
        fit.settle()
    # What pieces leave of a programme is no Gaussian noise, so even the mains must clear the bar.
    bar = needed if any(part.trend.resolution for part in fit.trends) else _EXPECTED_EVIDENCE
    found = [line for line in fit.lines if _evidence(fit, line) > bar]
    return sorted(found, key=lambda line: line.frequency)


def _harmonics(fit: ToneFit) -> list[Tone]:
    """Those of a sine that dominates a whole cycle or more, where the mains have no line."""
    cycle, duration = fit.cycle, fit.record.duration
    if not cycle or cycle.frequency * duration < 0.95:
        return []
    if abs(cycle.amplitude) < 3 * np.std(fit.values - fit.programme()):
        return []
    apart = 0.3 if cycle.frequency * duration >= 2 else 0.8
    tones = (Tone(order * cycle.frequency, order=order) for order in _HARMONICS)
    return [
        tone
        for tone in tones
        if tone.frequency * duration <= 0.45 * fit.count
        and all(abs(tone.frequency - x.frequency) > apart / duration for x in fit.lines)
    ]


def _may_grow(fit: ToneFit, frequency: float) -> bool:
    """A low harmonic that grew with the programme could not be told from its two neighbours."""
    cycle, duration = fit.cycle, fit.record.duration
    if not cycle or cycle.frequency * duration < 0.95:
        return True
    order = round(frequency / cycle.frequency)
    return order > _HARMONICS[-1] or abs(frequency - order * cycle.frequency) > 0.5 / duration


def _reach(fit: ToneFit, modulated: bool) -> float:
    """How far, in Hz, a line's own skirt and sidebands stand out."""
    return 3 / fit.record.duration + (2.5 * fit.cycle.frequency if modulated and fit.cycle else 0)


def _evidence(fit: ToneFit, line: Tone) -> float:
    """The line's χ², against the noise around it where that exceeds the model's."""
    order = round(2 * line.frequency * fit.record.duration)
    if not 0 <= order < fit.count:
        return 0.0
    near = slice(max(order - 40, 1), order + 41)
    level = np.median(fit.coefficients[near] ** 2 / fit.variances()[near]) / 0.455
    squares = line.evidence / max(1.0, float(level) / 1.5) / _excess(fit, order)
    # The likelihood ratio, since the noise is fitted too. That matters in a short record.
    return fit.count * math.log1p(max(squares, 0.0) / fit.count)


def _excess(fit: ToneFit, order: int) -> float:
    """A floor that keeps its amperes weighs most at the lowest current, and so does a line."""
    if not fit.relative or fit.noise is None:
        return 1.0
    noise, floor = fit.noise.variances(fit.count)
    share = floor / (noise[order] + floor + 1e-300)
    return 1 + (fit.unevenness - 1) * share


def _windowed_peaks(fit: ToneFit) -> list[float]:
    """The frequencies of the strong peaks in what remains, the largest first."""
    power = _periodogram(idct(fit.coefficients, norm="ortho"))
    # At the lowest bins this lies below a falling spectrum. The fit drops the false peaks there.
    around = median_filter(power, _NEIGHBOURS, mode="mirror") / math.log(2)
    least = (_least_amplitude(fit) * fit.count / 4) ** 2
    peaks = _maxima(power, power > math.log(fit.count / _FALSE_ALARM) * around + least, 2)
    return [_peak_position(power, peak) / fit.record.duration for peak in peaks]


def _matched_peaks(fit: ToneFit) -> list[float]:
    """The same for weak lines. A window would lose the record's ends, and a third of their χ²."""
    variances = fit.variances()
    whitened = idct(fit.coefficients / variances, norm="ortho") * fit.weight
    # Padded to twice the length, the bins are those of the cosine transform.
    power = np.abs(rfft(whitened, 2 * fit.count)[:-1]) ** 2 * variances / np.sum(fit.weight**2)
    around = np.maximum(median_filter(power, 2 * _NEIGHBOURS + 1, mode="mirror") / math.log(2), 1)
    least = _least_amplitude(fit) ** 2 * fit.count / (4 * variances)
    # A line that is not yet fitted raises the fitted noise, so the bar is lower than the fit's.
    stands = power > (math.log(fit.count / _FALSE_ALARM) - 3) * around + least
    return [peak / (2 * fit.record.duration) for peak in _maxima(power, stands, 4)]


def _least_amplitude(fit: ToneFit) -> float:
    """Below this, a peak is the rounding of the numbers or what a large line's fit leaves."""
    largest = max((abs(line.amplitude) for line in fit.lines), default=0.0)
    return float(max(1e-4 * largest, 1e-10 * np.abs(fit.values).max()) * fit.weight.min())


def _maxima(power: FloatArray, stands: np.ndarray, margin: int) -> list[int]:
    rises = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    peaks = 1 + np.flatnonzero(rises & stands[1:-1])
    peaks = peaks[(peaks >= margin) & (peaks < len(power) - margin)]
    return list(peaks[np.argsort(-power[peaks])][: 10 * MAX_LINES])


def _add(fit: ToneFit, peaks: list[float], modulated: bool) -> bool:
    """Add the largest peak of each neighbourhood as a line. Returns whether any was added."""
    duration, added = fit.record.duration, False
    peaks = [f for f in peaks if not any(part.trend.holds(f * duration) for part in fit.trends)]
    for k, frequency in enumerate(peaks):
        overshadowed = any(abs(x - frequency) < _reach(fit, modulated) for x in peaks[:k])
        close = [x for x in fit.tones if abs(x.frequency - frequency) < 1.2 / duration]
        if overshadowed or any(tone.leeway for tone in close):
            continue
        grows = modulated and _may_grow(fit, frequency)
        if close:  # the mains are a little off their nominal frequency
            tone = close[0]
            tone.expected = tone.frequency = frequency
            tone.amplitude, tone.leeway, tone.modulated = 0j, 0.5 / duration, grows
            tone.order = 0
        elif len(fit.lines) < MAX_LINES:
            fit.lines.append(Tone(frequency, 0.5 / duration, grows))
        else:
            continue
        added = True
    return added


def _periodogram(values: FloatArray) -> FloatArray:
    window = np.sin(np.pi * (np.arange(len(values)) + 0.5) / len(values)) ** 2
    return np.abs(rfft(values * window)) ** 2 + 1e-300


def _peak_position(power: FloatArray, peak: int) -> float:
    """In bins. This ratio of a Hann window's three largest bins is exact for a lone tone."""
    left, middle, right = np.sqrt(power[peak - 1 : peak + 2])
    return float(peak + 2 * (right - left) / (left + 2 * middle + right))
