"""How a resonance builds up while its frequency moves: `build_up.py` for a ramp.

A line whose detuning d passes zero at the rate ḋ a turn builds up 1 / |ḋ|. That is Σ δ(d) over the
turns: the time that the resonance spends at the line's frequency. Where it lingers, at a turning
point or on a flat, δ is as wide as one over the turns for which the two stay in step. A store of
N turns so gets N². The sudden start and the end add 1 / 4 sin² πd each.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from beam.arrays import FloatArray, IntArray

_IN_STEP = 1.0  # detuning × turns, up to which a line counts as in step
_REACH = 5.0  # rms widths of a tone
_FAINT = 1e-7  # of the strongest tone of a step
_UNSEEN = 1e-6  # of the highest: a lower box needs no frequencies of its own
_STILL = 0.02  # detuning × the cycle's turns: a smaller step has no direction
_MOST_TILT = 0.3  # of a box's height, at its ends
_FADE = 0.1  # of the last turns in step, over which the line fades out, as in a store


class Tones(NamedTuple):
    """A beam's tunes about one sideband, as Gaussians. `weights` may have several kinds."""

    offsets: FloatArray  # (times, tones)
    widths: FloatArray  # (times, tones) rms
    weights: FloatArray  # (kinds, times, tones)


class Crossing(NamedTuple):
    """One pass of a sideband over some lines."""

    rows: IntArray  # those lines
    steps: slice  # from one time to the next
    build_up: FloatArray  # (kinds, rows, steps)


class _Boxes(NamedTuple):
    """Each tone in each step: between two frequencies, and blurred. All in Hz."""

    step: IntArray
    centre: FloatArray
    half_width: FloatArray
    blur: FloatArray
    tilt: FloatArray  # the change of its height in 1 Hz, over its mean height
    area: FloatArray  # (kinds, boxes) of the build-up


@dataclass(frozen=True, eq=False)
class Sideband:
    """At the signed `tune`, at each of some times. Its `tones` have their middle at `middle` from
    that. Frequencies have a sign too: a real line is two, at plus and minus its own."""

    turns: FloatArray
    periods: FloatArray
    tune: FloatArray
    middle: FloatArray
    tones: Tones

    @classmethod
    def without_spread(cls, turns: FloatArray, periods: FloatArray, tune: FloatArray) -> "Sideband":
        nothing = np.zeros((len(turns), 1))
        return cls(turns, periods, tune, 0 * tune, Tones(nothing, nothing, 1 + nothing[None]))

    @cached_property
    def in_step(self) -> FloatArray:
        """At each time, the turns for which a line on the resonance stays in step with it."""
        turns, moved = self.turns, np.append(0, np.cumsum(np.abs(self._moves)))
        sides = np.array([[-1], [1]])
        short, long = np.full((2, len(turns)), 1e-3), np.maximum([turns, turns[-1] - turns], 1e-3)
        for _ in range(16):
            trial = np.sqrt(short * long)
            fits = np.abs(np.interp(turns + sides * trial, turns, moved) - moved) * trial < _IN_STEP
            short, long = np.where(fits, trial, short), np.where(fits, long, trial)
        return long.sum(axis=0)

    def crossings(self, frequency: FloatArray) -> Iterator[Crossing]:
        """One for each stretch in which it moves one way, and for its end."""
        boxes, order = self.boxes, np.argsort(frequency)
        reach = boxes.half_width + _REACH * boxes.blur
        first, last = np.searchsorted(
            frequency[order], [boxes.centre - reach, boxes.centre + reach]
        )
        shapes = np.array([boxes.half_width, boxes.blur, boxes.tilt], np.float32)
        for steps in self._runs:
            (chosen,) = np.nonzero((steps.start <= boxes.step) & (boxes.step < steps.stop))
            counts = (last - first)[chosen]
            if not len(box := np.repeat(chosen, counts)):
                continue
            line = order[np.arange(len(box)) + np.repeat(last[chosen] - np.cumsum(counts), counts)]
            # Single precision is quicker, and resolves a millionth of a box's height.
            half, blur, tilt = (x.repeat(counts) for x in shapes[:, chosen])
            away = (frequency[line] - boxes.centre[box]).astype(np.float32)
            density = (_edge((half - away) / blur) + _edge((half + away) / blur)) / (4 * half)
            density = density.clip(0) * (1 + (tilt * away).clip(-_MOST_TILT, _MOST_TILT))
            met = np.bincount(line, minlength=len(frequency)) > 0
            shape = int(met.sum()), steps.stop - steps.start
            cell = (np.cumsum(met) - 1)[line] * shape[1] + boxes.step[box] - steps.start
            by_box = density, cell, np.append(0, np.cumsum(counts))
            sums = sparse.csc_array(by_box, (math.prod(shape), len(chosen))) @ boxes.area.T[chosen]
            yield Crossing(np.flatnonzero(met), steps, sums.T.reshape(-1, *shape))
        # A line that fades out leaves nothing, unless it is close to the resonance.
        fade, away = _FADE * self.in_step[-1], frequency * self.periods[-1] - self.tune[-1]
        widest = np.abs(self.tones.offsets[-1]).max() + 3 / fade
        if len(rows := np.flatnonzero(np.abs(away) < min(widest, 0.5))):
            last_step = slice(len(self.turns) - 2, len(self.turns) - 1)
            yield Crossing(rows, last_step, self._switched(-1, away[rows], fade)[0, ..., None])

    def at_start(self, frequency: FloatArray) -> FloatArray:
        """The build-up (2, kinds, lines) that the sudden start leaves: of the drive, and of its
        slope against the line's tune. That is all there is where the magnets cancel on a tone."""
        return self._switched(0, frequency * self.periods[0] - self.tune[0], 0.0)

    def outline(self, high: float) -> FloatArray:
        """Signed frequencies up to ±`high`, between which the build-up is nearly straight on a
        logarithmic axis: in the band that it sweeps, and on the flanks of its start."""
        boxes = self.boxes
        sizes = np.abs(boxes.area).sum(axis=0)
        heights = sizes / np.hypot(boxes.half_width, boxes.blur)
        # Each box asks for points about its ends. Those within a blur of each other are one.
        felt = heights > _UNSEEN * heights.max(initial=0)
        level = np.floor(np.log2(boxes.blur[felt]))
        ends = boxes.centre[felt] + np.outer([-1, 1], boxes.half_width[felt])
        cells = np.unique(np.round(ends / 2**level) + 1j * level)
        points = [np.ravel((cells.real + np.arange(-6, 8)[:, None]) * 2**cells.imag)]
        for time in 0, -1:
            away = self._resolution[time] * 1.5 ** np.arange(50)
            away = away[away < 0.25]
            centre = self.tune[time] + self.middle[time]
            points.append((centre + np.append(away, -away)) / self.periods[time])
        frequency = np.unique(np.concatenate(points))
        return frequency[np.abs(frequency) < high]

    @cached_property
    def boxes(self) -> _Boxes:
        offsets, widths, weights = self.tones
        periods, weights = _means(self.periods)[:, None], _means(weights.swapaxes(0, 1))
        frequency = (self.tune[:, None] + offsets) / self.periods[:, None]
        blur = np.hypot(_means(widths), _means(self._resolution)[:, None]) / periods
        moves, turns = np.diff(frequency, axis=0), np.diff(self.turns)[:, None]
        half_width = np.maximum(np.abs(moves) / 2, 0.05 * blur)
        # The lesser of the slopes toward its two neighbours, so that a corner tilts nothing.
        heights = np.log(turns / half_width)
        slopes = np.pad(np.diff(heights, axis=0) / _means(turns), ((1, 1), (0, 0)))
        slopes = slopes[1:].clip(np.minimum(slopes[:-1], 0), np.maximum(slopes[:-1], 0))
        tilt = slopes * turns * moves / (moves**2 + 12 * blur**2)
        sizes = np.abs(weights).sum(axis=1)
        step, tone = kept = np.nonzero(sizes > _FAINT * sizes.max(axis=1, keepdims=True))
        area = weights[step, :, tone].T * (np.diff(self.turns) / periods[:, 0])[step]
        return _Boxes(step, _means(frequency)[kept], half_width[kept], blur[kept], tilt[kept], area)

    def _switched(self, time: int, away: FloatArray, fade: float) -> FloatArray:
        """Within a tone's width, its crossing takes over."""
        weights = self.tones.weights[:, time]
        kept = (sizes := np.abs(weights).sum(axis=0)) > _FAINT * sizes.max()
        detuning = away[:, None] - self.tones.offsets[time, kept]
        detuning -= np.round(detuning)
        width = np.hypot(self.tones.widths[time, kept], self._resolution[time])
        # The power is the least with which a flat's start, middle and end add up to its N².
        outside = np.abs(np.expm1(-0.5 * (detuning / width) ** 2)) ** 1.5
        size = outside / (2 * np.sin(np.pi * detuning) + 1e-300)
        each = size**2 / (1 + 8 * np.square(detuning * fade) ** 2), (1 - outside**2) / np.pi**2
        return weights[:, kept] @ np.array(each).mT

    @cached_property
    def _resolution(self) -> FloatArray:
        """The rms width of a Gaussian of unit area, whose height is `in_step`."""
        return 1 / (math.sqrt(2 * math.pi) * self.in_step)

    @cached_property
    def _moves(self) -> FloatArray:
        """Of the detuning, in each step."""
        return np.diff((self.tune + self.middle) / self.periods) * _means(self.periods)

    @cached_property
    def _runs(self) -> list[slice]:
        (moving,) = np.nonzero(np.abs(self._moves) * self.turns[-1] > _STILL)
        turning = moving[1:][np.diff(self._moves[moving] > 0)]
        return [*itertools.starmap(slice, itertools.pairwise([0, *turning, len(self._moves)]))]


def _edge(x: FloatArray) -> FloatArray:
    """erf(x / √2) to 4e-4, in a tenth of the time."""
    return np.tanh(x * (0.7978846 + 0.0356774 * x * x))


def _means(values: FloatArray) -> FloatArray:
    return (values[1:] + values[:-1]) / 2
