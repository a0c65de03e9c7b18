"""One measured waveform, taken apart: its programme, its lines, its noise and its spectrum."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct, idct, prev_fast_len

from circuits.arrays import ComplexArray, FloatArray
from circuits.errors import CircuitError
from circuits.options import option
from powersupply import quality_flags
from powersupply.line_search import MAX_LINES, cycle_tone, find_lines
from powersupply.noise_fit import NoiseFit, Sampling
from powersupply.tones import Tone, ToneFit, rotation

MIN_SAMPLES = 64
MAX_FITTED = 1 << 18  # samples; a longer record is low-passed, but not below the next
_LEAST_BAND = 25e3  # Hz
_LONGEST_SEGMENT = 1 << 17


@dataclass(frozen=True)
class SpectralLine:
    """A peak amplitude in the waveform's unit. A current's is that at its lowest level."""

    frequency: float  # Hz
    amplitude: float


@dataclass(frozen=True, eq=False)
class Waveform:
    """`ripple` is the waveform less its programme, and for a current that over the programme.

    `density` is the ripple's one-sided power spectral density at `frequency`, and `noise` is in
    the ripple's unit too. `lowest` is the current that divides the lines to give ΔI/I, if any.
    `phasors` are frequencies and complex amplitudes whose sum is the ripple, less its mean, with
    t = 0 at the first sample: the lines, and the cosine transform of the rest.
    """

    interval: float  # s
    programme: FloatArray
    ripple: FloatArray
    lowest: float | None
    lines: tuple[SpectralLine, ...]
    noise: NoiseFit | None
    frequency: FloatArray
    density: FloatArray
    phasors: tuple[FloatArray, ComplexArray]
    doubts: dict[str, str]  # why the noise's fit should not be used, by a short name
    notes: tuple[str, ...]

    @property
    def is_relative(self) -> bool:
        return self.lowest is not None


def welch(values: FloatArray, interval: float) -> tuple[FloatArray, FloatArray]:
    """The one-sided density above 0 Hz, from Hann windows of a quarter of the record or less."""
    length = min(len(values), max(256, min(len(values) // 4, _LONGEST_SEGMENT)))
    window = np.sin(np.pi * np.arange(length) / length) ** 2
    count = 2 * len(values) // length - 1
    total = np.zeros(length // 2 + 1)
    for start in np.arange(count) * (length // 2):
        segment = values[start : start + length]
        total += np.abs(np.fft.rfft((segment - segment.mean()) * window)) ** 2
    total[1 : (length + 1) // 2] *= 2
    return np.fft.rfftfreq(length, interval)[1:], total[1:] * interval / (count * window @ window)


def analyse_waveform(
    values: ArrayLike,
    interval: float,
    *,
    cycle: float = 0.0,
    mains: float = 0.0,
    current: bool = False,
    reference: float | None = None,
    max_frequency: float | None = None,
) -> Waveform:
    """Remove a DC level and a programme near `cycle` (Hz), pick out lines, and fit the noise.

    A `current` gives ΔI/I against its programme at each time, or against `reference` if its DC
    part was not captured. The low harmonics of `mains` (Hz) are allowed for even if weak. The
    noise is fitted up to `max_frequency` (Hz).
    """
    values = np.asarray(values, float)
    _check(values, interval, cycle, mains, reference, max_frequency)
    notes: list[str] = []
    if len(values) < MIN_SAMPLES or np.ptp(values) <= 1e-14 * np.abs(values).max() + 1e-100:
        why = "is constant" if len(values) >= MIN_SAMPLES else f"has under {MIN_SAMPLES} samples"
        flat, ripple = np.full(len(values), values.mean()), values - values.mean()
        doubt = {"too_short": f"The record {why}, so no lines or noise are fitted."}
        spectrum, silence = welch(ripple, interval), (np.zeros(0), np.zeros(0, complex))
        return Waveform(interval, flat, ripple, None, (), None, *spectrum, silence, doubt, ())
    values, fit = _prepared(values, interval, cycle, max_frequency, notes)
    fit.settle()
    fit.relative = current and reference is None and _stays_clear_of_zero(fit, notes)
    found = find_lines(fit, mains)
    noise = fit.fitted_noise()
    doubted = quality_flags.of_samples(values, fit, noise) | quality_flags.of_noise(fit, noise)
    if len(fit.lines) >= MAX_LINES:
        notes.append(f"At most {MAX_LINES} lines are fitted; weaker ones count as noise.")
    if fit.relative:
        notes += quality_flags.of_proportion(fit, noise)
    if len(found) < len(fit.lines) and 0 < cycle * fit.record.duration < 2:
        # Lines that are not there keep the noise's intervals honest, but blur a short programme.
        fit.lines = found
        fit.settle()

    programme = _programme(fit, len(values), interval)
    ripple, level = values - programme, 0.0
    lowest = reference if current else None
    if fit.relative:
        ripple /= programme
        level = float(programme[np.abs(programme).argmin()])
        lowest = abs(level)
    elif lowest:
        ripple /= lowest
        noise = noise.scaled(1 / lowest)
    if lowest and np.sqrt(np.mean(ripple**2)) > 0.05:
        notes.append("ΔI/I is over 5 %. Is the programme's frequency (--cycle) right?")
    lines = tuple(SpectralLine(x.frequency, abs(x.amplitude + x.growth * level)) for x in found)
    spectrum, phasors = welch(ripple, interval), _phasors(fit, level, lowest)
    return Waveform(
        interval, programme, ripple, lowest, lines, noise, *spectrum, phasors, doubted, tuple(notes)
    )


def _check(
    values: FloatArray, interval: float, cycle: float, mains: float, *optional: float | None
) -> None:
    if values.ndim != 1 or len(values) < 2 or not np.all(np.abs(values) < 1e60):
        raise CircuitError("a waveform must be a series of two or more finite numbers")
    if not all(0 < value < math.inf for value in (interval, *optional) if value is not None):
        raise CircuitError(
            "the sample interval, the reference current and the highest frequency must be finite "
            "and above zero"
        )
    if not (0 <= cycle < math.inf and 0 <= mains < math.inf):
        raise CircuitError("the frequencies of the cycle and of the mains must be zero or more")


def _prepared(
    values: FloatArray, interval: float, cycle: float, max_frequency: float | None, notes: list[str]
) -> tuple[FloatArray, ToneFit]:
    """The part of the record that is analysed, and a fit to at most MAX_FITTED samples of it."""
    fitted = values
    if len(values) > MAX_FITTED:
        most = max(MAX_FITTED, int(min(MAX_FITTED / (2 * _LEAST_BAND * interval), 1e12)))
        kept = prev_fast_len(min(len(values), most), real=True)
        fitted = idct(dct(values[:kept], norm="forward")[:MAX_FITTED], norm="forward")
        part = f"the first {kept:,} samples are analysed, and " if kept < len(values) else ""
        notes.append(
            f"The record is long: {part}lines and noise are fitted up to "
            f"{MAX_FITTED / (2 * kept * interval):,.0f} Hz."
        )
        values = values[:kept]
    record = Sampling(len(values), interval, len(values) / len(fitted))
    orders = min(len(fitted), 2 * (max_frequency or math.inf) * record.duration)
    if orders < MIN_SAMPLES / 2:
        raise CircuitError(
            f"a record of {record.duration:.3g} s holds too little below {max_frequency:g} Hz to "
            f"fit. Raise the highest frequency above {MIN_SAMPLES / 4 / record.duration:.3g} Hz"
        )
    tone = cycle_tone(fitted, record.duration, cycle)
    return values, ToneFit(fitted, record, tone, int(orders))


def _stays_clear_of_zero(fit: ToneFit, notes: list[str]) -> bool:
    level = fit.programme()
    if level.min() * level.max() > 0 and np.abs(level).min() > max(
        5 * np.std(fit.values - level), 2e-3 * np.abs(level).max()
    ):
        return True
    notes.append(
        "The current comes too near zero to give ΔI/I. If its DC part was not captured, give that "
        f"with {option('reference')}."
    )
    return False


def _phasors(fit: ToneFit, level: float, lowest: float | None) -> tuple[FloatArray, ComplexArray]:
    record = fit.record
    tones = np.array([line.frequency for line in fit.lines])
    amplitudes = np.array([line.amplitude + line.growth * level for line in fit.lines], complex)
    amplitudes *= np.exp(-1j * np.pi * tones * (record.duration - record.interval))
    bins = np.arange(1, fit.count) / (2 * record.duration)
    rest = (
        fit.coefficients[1:] * np.sqrt(2 / fit.count) * np.exp(1j * np.pi * bins * record.interval)
    )
    divisors = (level, 1.0) if fit.relative else (lowest or 1.0, lowest or 1.0)
    return np.append(tones, bins), np.append(amplitudes / divisors[0], rest / divisors[1])


def _programme(fit: ToneFit, count: int, interval: float) -> FloatArray:
    """At the record's own rate."""
    tone = fit.cycle or Tone(0.0)
    turn = rotation(tone.frequency, count, interval, -(count - 1) / 2 * interval)
    np.multiply(turn, tone.amplitude, out=turn)
    return fit.mean + turn.real
