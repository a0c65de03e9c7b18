"""The lines and the spectrum of any kind of measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.diagnose.lines import (
    BANDWIDTH,
    FEWEST_SAMPLES,
    MeasuredLine,
    find_lines,
)
from ripplebeam.analyses.diagnose.measurement import Measurement, SpillRecord
from ripplebeam.analyses.diagnose.signals import KINDS, POSITIONS
from ripplebeam.analyses.spill.structure import spill_structure
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.spill import SpillSection
from ripplebeam.units import percent, show

_MOST_BINS, _MOST_ASKED, _FEWEST_TURNS = 1 << 16, 1 << 24, 4  # for arrival times; and in each bin
_PARTICLES = 1e9  # in a bin of an analogue signal: so many that they have no counting noise
_LINEAR = 0.7  # the deepest modulation that follows the ripple in proportion
_POINTS = 3000  # of a stored spectrum


@dataclass(frozen=True, eq=False)
class MeasuredSpectrum:
    """`peaks` (kinds, frequencies) is the rms over each kind's signals. A table has only lines."""

    kinds: list[str]
    lines: list[MeasuredLine]  # the strongest first
    frequency: FloatArray = field(default_factory=lambda: np.zeros(0))
    peaks: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))
    threshold: FloatArray = field(default_factory=lambda: np.zeros((0, 0)))  # of a line
    duration: float = 0.0  # s
    bandwidth: float = 0.0  # Hz, of the noise in one point
    spill: dict[str, Any] | None = None

    @property
    def band(self) -> tuple[float, float]:
        if self.duration:
            return float(self.frequency[0]), float(self.frequency[-1])
        listed = [line.frequency for line in self.lines] or [1.0]
        return min(listed) / 2, 2 * max(listed)

    def thinned(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Frequencies, peaks and threshold, with the rms of several bins where there are many."""
        if len(self.frequency) <= _POINTS:
            return self.frequency, self.peaks, self.threshold
        edges = np.unique(np.geomspace(1, len(self.frequency) + 1, _POINTS).astype(int) - 1)
        edges[-1] = len(self.frequency)

        def mean(values: FloatArray) -> FloatArray:
            return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)

        return mean(self.frequency), np.sqrt(mean(self.peaks**2)), mean(self.threshold)


def spectrum_of(measurement: Measurement, chain: Chain, notes: list[str]) -> MeasuredSpectrum:
    """It uses up the measurement's values."""
    each = [signal.kind for signal in measurement.signals]
    kinds = [kind for kind in KINDS if kind in each]
    if measurement.spill:
        return _of_spill(measurement.spill, measurement.interval, chain, notes)
    if measurement.values is None:
        return MeasuredSpectrum(kinds, _strongest_first(measurement.lines, each))
    duration = measurement.interval * measurement.values.shape[1]
    groups = np.array([*map(kinds.index, each)])
    lines, frequency, peaks, threshold = find_lines(
        measurement.values, measurement.interval, groups
    )
    lines = _strongest_first([_earlier(x, measurement.delays) for x in lines], each)
    return MeasuredSpectrum(
        kinds, lines, frequency, peaks, threshold, duration, BANDWIDTH / duration
    )


def _earlier(line: MeasuredLine, time: FloatArray | float) -> MeasuredLine:
    """With its phases at some `time` (s) before the samples."""
    turn = np.exp(-2j * np.pi * line.frequency * np.asarray(time))
    error = line.phase_error + 2 * np.pi * line.frequency_error * float(np.max(time))
    shared = line.shared * np.reshape(turn, (-1, 1))
    return replace(line, amplitude=line.amplitude * turn, shared=shared, phase_error=error)


def _strongest_first(lines: Sequence[MeasuredLine], kinds: list[str]) -> list[MeasuredLine]:
    """By the positions if there are any, and else by the kind of the first signal."""
    alike = np.isin(kinds, POSITIONS)
    alike = alike if alike.any() else np.char.startswith(kinds, kinds[0][0])
    return sorted(lines, key=lambda line: -np.linalg.norm(line.amplitude[alike]))


def _of_spill(
    record: SpillRecord, width: float, chain: Chain, notes: list[str]
) -> MeasuredSpectrum:
    study, (times, counts, is_counted) = chain.study, record
    if counts is not None and not is_counted:
        counts = np.round(_PARTICLES * np.maximum(counts / (counts.mean() or np.inf), 0))
        notes.append(
            "The spill is no count of particles, so its detector's noise stays in the duty factor. "
            "The signal is taken to be zero with no beam."
        )
    structure = spill_structure(times, counts)
    if not width:  # whole turns, so that a bunched beam's structure does not fold into them
        period = chain.bunch.lattice.revolution_period
        width = period * max(math.ceil(structure.span / _MOST_BINS / period), _FEWEST_TURNS)
    if not FEWEST_SAMPLES <= (bins := structure.span / width) <= _MOST_ASKED:
        raise StudyError(
            f"The body of the spill has {bins:,.0f} bins of {show(width, 's')}, and a spectrum "
            f"needs {FEWEST_SAMPLES} to {_MOST_ASKED:,}. Count in other bins, or change --interval."
        )
    middles, rate = structure.relative_rate(width)
    lines, search = [], find_lines((rate[None] - 1).astype(np.float32), width, np.zeros(1, int))
    for line in search.lines:
        passed = np.sinc(line.frequency * width)  # by a bin
        line = replace(line, amplitude=line.amplitude / passed, noise=line.noise / passed**2)
        lines.append(_earlier(line, float(middles[0])))
    lines = _strongest_first(lines, ["spill"])
    if lines and (deepest := abs(lines[0].amplitude[0])) > _LINEAR:
        notes.append(
            f"A modulation of {percent(deepest)} is no longer in proportion to the ripple. The "
            "ripple may be larger than is shown, and the line's harmonics may be the spill's own."
        )
    structure = spill_structure(times, counts, lines=[line.frequency for line in lines])
    counting = study.spill.bin if study.has("spill") else SpillSection.model_fields["bin"].default
    counting = counting if counts is None else width * max(round(counting / width), 1)
    duty, highest = structure.duty_factor(counting), min(1 / width, 10 / counting) / 2
    highest = max([highest, *(1.01 * line.frequency for line in lines)])
    frequency, modulation, _ = structure.spectrum(highest)
    least = search.threshold[0] / np.sinc(search.frequency * width)
    spill = {"bin": counting, "duty_factor": duty.mean, "duty_factor_error": duty.error}
    spill |= {"particles": (len(times) if counts is None else counts.sum()) if is_counted else None}
    levels = modulation[None], np.interp(frequency, search.frequency, least)[None]
    span = structure.span
    return MeasuredSpectrum(["spill"], lines, frequency, *levels, span, 1 / span, spill)
