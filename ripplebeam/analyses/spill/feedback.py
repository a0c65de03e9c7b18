"""A spill feedback in linear theory: what it leaves of a line, and whether it is stable.

It leaves 1 / (1 + L P) of the modulation, where L is its open loop and P the particles' response on
their way to the septum. P is known only roughly, so a mask takes the worst of a range.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray
from beam.extraction.feedback import SpillFeedback
from ripplebeam.analyses.spill.portraits import Portrait
from ripplebeam.errors import StudyError
from ripplebeam.ring.scheme import Scheme
from ripplebeam.units import show

# The mean delay of P over the median transit time. Tracked sweeps have 0.8 to 0.95.
_LAG = 0.8
_LAGS, _GAINS = (0.5, _LAG, 1.1), (0.75, 1.0, 1.33)
# Synchrotron motion, or a modulation of the tune, makes particles wait for their way out.
_WAITING_LAG, _LEAST_GAIN = 1.5, 0.5
# The exciter's noise makes the rate, and so the loop's gain, swing widely. Tracking has 0.7 to 0.8.
_KNOCK_OUT_GAIN = 0.75
# Its spill is not quite that of the programme, and tracked lines come out up to 19 % larger.
_KNOCK_OUT_MARGIN = 1.2
_SMOOTHED = 1 / 3  # of that delay, which is a first-order low pass
_HIGHEST_PEAK = 10.0  # of the amplification: a loop with more is as good as unstable
_MOST_NOISE = 0.05  # the variance that it may pass to the spill from the macroparticles' counting


def transit_responses(
    scheme: Scheme, portraits: Sequence[Portrait], frequency: FloatArray, lag: float = _LAG
) -> np.ndarray:
    """P (moments, frequencies): from a change of the drive's speed to the spill's rate."""
    medians = [x.median for x in portraits if x.median > 0] or [1 / scheme.distance]
    phase = 2j * np.pi * lag * scheme.period * np.outer(medians, frequency)
    return np.asarray(np.exp(-(1 - _SMOOTHED) * phase) / (1 + _SMOOTHED * phase))


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    feedback: SpillFeedback
    scheme: Scheme
    portraits: Sequence[Portrait]

    @classmethod
    def of(cls, scheme: Scheme, portraits: Sequence[Portrait]) -> "ClosedLoop | None":
        """None with no feedback. Raises StudyError for one that may be unstable."""
        if not (feedback := scheme.slow.feedback):
            return None
        if (closed := cls(feedback, scheme, portraits))._is_stable:
            return closed
        slower = closed
        while not slower._is_stable:
            bandwidth = min(slower.feedback.bandwidth, 1 / feedback.delay) / 1.05
            slower = replace(closed, feedback=replace(feedback, bandwidth=bandwidth))
        most = slower.feedback.bandwidth / scheme.period
        digit = 10.0 ** (math.floor(math.log10(most)) - 1)
        transit = max((x.median for x in portraits if x.median > 0), default=1 / scheme.distance)
        raise StudyError(
            "The spill feedback is unstable, or too nearly so to be trusted: to its delay of "
            f"{show(feedback.delay * scheme.period, 's')}, the particles add up to "
            f"{show(transit * scheme.period, 's', 2)} on their way to the septum. Set "
            f"feedback.spill.bandwidth to {show(most // digit * digit, 'Hz')} or less."
        )

    def rejections(self, frequency: FloatArray) -> np.ndarray:
        """1 / (1 + L P) at best estimate, (moments, frequencies)."""
        gain = _KNOCK_OUT_GAIN if self.scheme.knock_out else 1.0
        return 1 / (1 + gain * self._open_loop(frequency, _LAG))

    def rms(self, frequency: FloatArray) -> FloatArray:
        """Of `rejections`, over the spill."""
        return _rms(self.rejections(frequency))

    def safe(self, frequency: FloatArray, allowed: float) -> FloatArray:
        """The most that `rms` may be, for a spill that is `allowed` so much variance.

        It is never so low that ripple at the limit would be beyond the actuator's reach.
        """
        least = min(math.sqrt(2 * allowed) / self.feedback.actuator.reach, 1.0)
        margin = _KNOCK_OUT_MARGIN if self.scheme.knock_out else 1.0
        return np.maximum(margin * self._worst(frequency), least)

    @cached_property
    def shaping(self) -> FloatArray:
        """That of `Arrivals`. The loop takes the counting noise for the spill's own modulation."""
        frequency = self._grid
        weakest, *_, strongest = (_rms(1 / (1 + x)) for x in self._open_loops(frequency))
        return np.vstack([frequency, np.square([self.rms(frequency), weakest, strongest])])

    def check_counting(self, particles: int) -> None:
        """Raises StudyError if the loop would pass too much of their counting noise to the beam."""
        frequency, duration = self._grid, self.feedback.length * self.scheme.period
        passed = np.trapezoid(_rms(1 - self.rejections(frequency)) ** 2, frequency)
        if particles < (needed := 2 * duration / self.feedback.share * passed / _MOST_NOISE):
            raise StudyError(
                f"The spill feedback would take the counting noise of {particles:,} macroparticles "
                "for ripple, and shake the beam with it. Raise beam.macroparticles to "
                f"{100 * math.ceil(needed / 100):,}, or lower feedback.spill.bandwidth."
            )

    def _worst(self, frequency: FloatArray) -> FloatArray:
        return np.max([_rms(1 / (1 + loop)) for loop in self._open_loops(frequency)], axis=0)

    @property
    def _is_stable(self) -> bool:
        """An open loop's size only falls, so it must be under 1 by the time its phase is −180°."""
        for loop in self._open_loops(self._grid):
            encircles = np.any((np.unwrap(np.angle(loop)) <= -np.pi) & (np.abs(loop) >= 1))
            if encircles or np.abs(1 + loop).min() < 1 / _HIGHEST_PEAK:
                return False
        return True

    @property
    def _grid(self) -> FloatArray:
        """In Hz, to beyond the first turn of the phase."""
        low = min(self.feedback.bandwidth, 1 / self.feedback.length) / 100
        return np.geomspace(low, 2 / self.feedback.delay, 3000) / self.scheme.period

    def _open_loops(self, frequency: FloatArray) -> Iterator[np.ndarray]:
        """L P of each loop that it may be, from the weakest to the strongest."""
        waits = bool(self.scheme.ring.bunched or self.scheme.fast)
        is_weak = waits or bool(self.scheme.knock_out)
        lags, gains = (*_LAGS, *[_WAITING_LAG] * waits), (*[_LEAST_GAIN] * is_weak, *_GAINS)
        for lag, gain in itertools.product(lags, gains):
            yield gain * self._open_loop(frequency, lag)

    def _open_loop(self, frequency: FloatArray, lag: float) -> np.ndarray:
        late = transit_responses(self.scheme, self.portraits, frequency, lag)
        return np.asarray(late * self.feedback.open_loop(frequency * self.scheme.period))


def _rms(rejections: np.ndarray) -> FloatArray:
    return np.asarray(np.sqrt(np.mean(np.abs(rejections) ** 2, axis=0)))
