"""The limits of a budget over a cycle. Each also tells the moment at which it is set."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.linear.cycle import WHOLE, Cycle, Spans
from ripplebeam.linear.cycle_effects import CycleEffects, CycleLines, Growths, Motion
from ripplebeam.linear.loss import LossCauses, LossLimit, crest
from ripplebeam.linear.mask import Excitation, Limit, RangeLimit, Reach
from ripplebeam.linear.observables import BUDGETED, EmittanceGrowth, Observable, Orbit
from ripplebeam.linear.spectrum import Spectrum

Effects = Callable[[Spectrum], CycleEffects]


class TimedLimit(Limit, Protocol):
    def moment(self, excitation: Excitation) -> FloatArray:
        """The time, in s, at which each line does most toward it."""


def cycle_limits(cycle: Cycle, effects: Effects) -> list[TimedLimit]:
    """Those of [budget], in the order of a stored beam's, and then those of its parts."""
    section, observed, of_parts = cycle.chain.study.budget, [], []
    for x in BUDGETED:
        own = {n: part for n, part in enumerate(section.parts, 1) if x.key in part.limits}
        for number, part in own.items():
            of_parts.append(CycleLimit(cycle, effects, x, part.limits[x.key], (part.span,), number))
        # An rms has its general limit in the gaps between them.
        edges = np.array([0, *(t for part in own.values() for t in part.span if x.is_rms), np.inf])
        gaps = tuple(
            (a, b) for a, b in edges.reshape(-1, 2).tolist() if a < min(b, cycle.times[-1])
        )
        observed.append(CycleLimit(cycle, effects, x, getattr(section, x.key) or np.inf, gaps))
    largest = int(cycle.history.shrinking[cycle.rows].argmax())
    return [
        *observed,
        AtMoment(cycle, RangeLimit(), largest),
        CycleLoss(cycle.widest, section.loss or np.inf, cycle, effects),
        *of_parts,
    ]


def effects_in(cycle: Cycle) -> Effects:
    """All limits share the work on one spectrum."""
    return functools.lru_cache(2)(functools.partial(CycleEffects.of, cycle))


@dataclass(frozen=True, eq=False)
class CycleLimit:
    """Keeps a growth over the cycle, or an rms at its worst moment, under a value. The rms
    counts within `spans`, and the growth up to their end. `part` is its number in budget.parts."""

    cycle: Cycle
    effects: Effects
    observable: Observable
    value: float
    spans: Spans = WHOLE
    part: int = 0

    @property
    def name(self) -> str:
        return self.observable.name + f"_in_part_{self.part}" * bool(self.part)

    def reach(self, excitation: Excitation) -> Reach:
        return Reach(self._multiple(self.of_line(excitation)), _unknown_phases(excitation))

    def of_line(self, excitation: Excitation) -> FloatArray:
        return self._effect(_lines(self.cycle, excitation))

    def of_spectrum(self, spectrum: Spectrum) -> float:
        return max(float(self._effect(self.effects(spectrum))[0]), 0.0)

    def headroom(self, spectrum: Spectrum) -> float:
        return float(self._multiple(np.array(self.of_spectrum(spectrum))))

    def moment(self, excitation: Excitation) -> FloatArray:
        return self.moment_of(_lines(self.cycle, excitation))

    def moment_of(self, ripple: CycleLines | CycleEffects) -> FloatArray:
        if isinstance(self.observable, EmittanceGrowth):
            return moments_of(self.cycle, self._growths(ripple))["xyz".index(self.observable.plane)]
        return _worst_moment(self.cycle, ripple.motion(self.observable, self.spans))

    def _effect(self, ripple: CycleLines | CycleEffects) -> FloatArray:
        if isinstance(self.observable, EmittanceGrowth):
            return self._growths(ripple).total["xyz".index(self.observable.plane)]
        return ripple.motion(self.observable, self.spans).worst.max(axis=1)

    def _growths(self, ripple: CycleLines | CycleEffects) -> Growths:
        return ripple.growths.within(self.cycle.within(self.spans)[1])

    def _multiple(self, effect: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return (self.value / effect) ** (1 if self.observable.is_rms else 0.5)


@dataclass(frozen=True, eq=False)
class AtMoment:
    """A `limit` that holds at one of a cycle's moments, such as that of a spill at its end."""

    cycle: Cycle
    limit: Limit
    index: int

    @property
    def name(self) -> str:
        return self.limit.name

    @property
    def value(self) -> float:
        return self.limit.value

    def reach(self, excitation: Excitation) -> Reach:
        return self.limit.reach(self._then(excitation))

    def of_line(self, excitation: Excitation) -> FloatArray:
        return self.limit.of_line(self._then(excitation))

    def of_spectrum(self, spectrum: Spectrum) -> float:
        return self.limit.of_spectrum(self.cycle.at_moments(spectrum)[self.index])

    def headroom(self, spectrum: Spectrum) -> float:
        return self.limit.headroom(self.cycle.at_moments(spectrum)[self.index])

    def moment(self, excitation: Excitation) -> FloatArray:
        return np.full(len(excitation.frequency), self.cycle.times[self.index])

    def _then(self, excitation: Excitation) -> Excitation:
        patterns = _lines(self.cycle, excitation).at(
            self.index, np.arange(len(excitation.frequency))
        )
        return Excitation(excitation.frequency, excitation.columns, patterns)


@dataclass(frozen=True, eq=False)
class CycleLoss(LossLimit):
    """A bound: the worst orbit and all of the growth meet the beam at its largest sizes."""

    cycle: Cycle
    effects: Effects

    def moment(self, excitation: Excitation) -> FloatArray:
        """That of the orbit or of the growth, whichever has the larger share."""
        lines = _lines(self.cycle, excitation)
        causes, growths = self._causes(lines), lines.growths
        level, peak_share = self._multiple(causes)
        by_orbit = level * (causes.orbit @ (1 / self._allowed[1]))
        shares = [by_orbit, peak_share - by_orbit, 1 - peak_share]
        plane = (causes.resonant * self._acceptance.concentrated).argmax(axis=1)
        times = [
            _worst_moment(self.cycle, lines.motion(Orbit())),
            np.zeros(len(level)),
            np.choose(plane, moments_of(self.cycle, growths._replace(start=0 * growths.start))),
        ]
        return np.choose(np.argmax(shares, axis=0), times)

    def _of_lines(self, excitation: Excitation) -> tuple[LossCauses, np.ndarray]:
        return self._causes(_lines(self.cycle, excitation)), _unknown_phases(excitation)

    def _of(self, spectrum: Spectrum) -> LossCauses:
        effects = self.effects(spectrum)
        lines, motion = self._causes(effects.lines), effects.lines.motion(Orbit())
        peaks = motion.forced.sum(axis=1).max(axis=0) + np.sqrt(motion.swings.sum(axis=1)).sum(
            axis=0
        )
        of_noise = crest(self.cycle.machine.store) * effects.noise.motion(Orbit()).worst
        even = np.sqrt(lines.even).sum(axis=0) ** 2 + effects.noise.growths.total.T.clip(0)
        return LossCauses(np.sqrt(2) * peaks + of_noise, even, lines.resonant.sum(axis=0)[None])

    def _causes(self, lines: CycleLines) -> LossCauses:
        """In its worst phase, the start adds up to twice its mean."""
        motion, growths = lines.motion(Orbit()), lines.growths
        peaks = np.sqrt(2) * (motion.forced.max(axis=0) + np.sqrt(motion.swings.sum(axis=1)))
        return LossCauses(peaks, 2 * growths.start.T, growths.steps.sum(axis=2).T)


def moments_of(cycle: Cycle, growths: Growths) -> FloatArray:
    """(3, n): 0 if most of the growth is at injection, or else the time by which half of the rest
    has come."""
    return np.where(growths.start > growths.steps.sum(axis=2), 0.0, _half_way(cycle, growths.steps))


def _worst_moment(cycle: Cycle, motion: Motion) -> FloatArray:
    rows = np.arange(len(plane := motion.worst.argmax(axis=1)))
    forced, swings = motion.forced[:, rows, plane], motion.swings[rows, :, plane]
    is_forced = forced.max(axis=0) ** 2 >= swings.sum(axis=1)
    return np.where(is_forced, cycle.times[forced.argmax(axis=0)], _half_way(cycle, swings))


def _half_way(cycle: Cycle, steps: FloatArray) -> FloatArray:
    """For parts (..., steps), the time at which their sum is half done."""
    summed, times = np.cumsum(steps, axis=-1), cycle.history.times
    step = np.argmax(summed >= summed[..., -1:] / 2, axis=-1)
    reached, part = (np.take_along_axis(x, step[..., None], -1)[..., 0] for x in (summed, steps))
    beyond = (reached - summed[..., -1] / 2) / (part + 1e-300)
    return times[step + 1] - beyond * np.diff(times)[step]


def _lines(cycle: Cycle, excitation: Excitation) -> CycleLines:
    return excitation.once(
        cycle,
        lambda: CycleLines(
            cycle, excitation.frequency, excitation.columns, cycle.patterns(excitation)
        ),
    )


def _unknown_phases(excitation: Excitation) -> np.ndarray:
    """Only tracking needs them, and the levels are bounds for any."""
    return np.ones(excitation.patterns.shape[::2], complex)
