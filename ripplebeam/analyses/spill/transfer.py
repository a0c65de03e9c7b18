"""From each family's ripple to the spill: an estimate from theory, corrected by tracked lines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from beam.arrays import FloatArray
from beam.extraction.spill import STAGE, StoredBeam
from ripplebeam.analyses.spill.case import SpillCase, extracted_times
from ripplebeam.analyses.spill.counting import Arrivals, Figure
from ripplebeam.analyses.spill.faults import spill_fault
from ripplebeam.analyses.spill.feedback import ClosedLoop
from ripplebeam.analyses.spill.portraits import Portrait
from ripplebeam.analyses.spill.setting import Family, SpillSetting
from ripplebeam.analyses.spill.tracking import track_spills
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.session import Session
from ripplebeam.jobs.spill import before_exit
from ripplebeam.linear.correction import Comparison, Correction
from ripplebeam.statistics import Estimate
from ripplebeam.study.sections.spill import SpillSection

_UNKNOWN = Estimate(None, None, 0)
_LEVEL = 0.45, 0.7  # a probe's modulation: enough to measure, and no more than is linear
_MOST_RIPPLE = 0.02  # a family that needs a larger ΔI/I is not probed
_FEWEST_CYCLES, _MOST_PARTS = 8, 12
_PROBE_SEEDS = 1_000_003  # from the study's own
# How far the estimate is trusted, in the logarithm of the gain over it.
_DOUBT, _REACH = 0.7, 1.6  # its rms, and the ln f over which it is smooth
_CENTRES = np.arange(-10, 20, 0.5)  # of the shapes, in units of that reach
_FAMILY_DOUBT, _BYPASS, _ODDS = 0.03, 1.0, 100.0  # of a family that follows its tune, or does not


@dataclass(frozen=True)
class TrackedLine:
    """One line in one family, and the square of the modulation that it gave the spill."""

    family: str
    frequency: float  # Hz
    field: float  # the peak ΔI/I
    tune: float  # the peak ΔQx that it amounts to
    square: Figure


@dataclass(frozen=True, eq=False)
class SpillTransfer:
    """`setting` has no feedback. That of a study which has one is a factor, in `feedback`."""

    setting: SpillSetting
    portraits: list[Portrait]
    turns: FloatArray  # on which equal parts of the beam leave
    lines: tuple[TrackedLine, ...] = ()
    intrinsic: Figure = (0.0, 0.0)  # the variance of the spill with no ripple
    quiet: Estimate = _UNKNOWN  # its duty factor
    fault: str = ""  # why it is no spill
    feedback: ClosedLoop | None = None
    locked: float = 0.0  # the variance that a modulation gives it, if that follows the mains

    @classmethod
    def by_theory(cls, setting: SpillSetting) -> "SpillTransfer":
        """It tracks only a few separatrices. Raises StudyError for a feedback that is unstable."""
        plain = setting.open_loop
        return cls(plain, setting.portraits, plain.scheme.leaving[0], feedback=setting.closed_loop)

    @property
    def corner(self) -> float:
        """The inverse spread of the transit times, 1 / 2πσ, in Hz."""
        return float(np.median(self._corners))

    @property
    def exact_below(self) -> float:
        """The frequency in Hz up to which theory needs no correction."""
        section, scheme = self.setting.study.spill, self.setting.scheme
        if scheme.knock_out:
            return 0.0
        return 1 / section.duration if scheme.ring.bunched or scheme.fast else self.corner / 10

    @property
    def has_room(self) -> bool:
        """Whether the spill meets the duty factor without ripple, and with some to spare."""
        allowed = 1 / self.setting.study.spill.duty_factor - 1
        return self._room > allowed / 10 and self.intrinsic[0] < allowed

    @property
    def allowed_variance(self) -> float:
        """What ripple may add. With no room, it is what ripple alone may have."""
        return self._room if self.has_room else 1 / self.setting.study.spill.duty_factor - 1

    def estimate(self, frequency: FloatArray) -> FloatArray:
        """The modulation for a unit of ΔQx: that of a slow line, through a first-order low pass."""
        passed = np.mean(1 / (1 + (frequency[:, None] / self._corners) ** 2), axis=1)
        return self.setting.scheme.slow_gain(frequency, self.turns) * np.sqrt(passed)

    def safe_factor(self, frequency: FloatArray) -> FloatArray:
        """The most of a line's modulation that the feedback may leave, or 1 if there is none."""
        if not self.feedback:
            return np.ones(len(frequency))
        return self.feedback.safe(frequency, self.allowed_variance)

    def factor(self, frequency: FloatArray) -> FloatArray:
        """The same at best estimate."""
        return self.feedback.rms(frequency) if self.feedback else np.ones(len(frequency))

    def correction(self, family: str) -> Correction:
        """Of the `estimate`, for one family, by all the lines that were tracked."""
        return self._correction(family, self._bypassing)

    def gain(self, frequency: FloatArray, family: str) -> tuple[FloatArray, FloatArray]:
        """The `estimate` as tracking corrects it for one family, and its relative error.

        Like the probes, it has no feedback."""
        ratio, error = self.correction(family).at(frequency)
        return self.estimate(frequency) * np.exp(ratio), error

    @property
    def _room(self) -> float:
        value, error = self.intrinsic
        resolved = value if value > 3 * error else 0.0
        room = 1 / (self.setting.study.spill.duty_factor * (1 + resolved)) - 1
        # A line that is in phase with a locked modulation adds to it in amplitude.
        shared = (math.sqrt(max(room, 0) + self.locked) - math.sqrt(self.locked)) ** 2
        return shared if self.locked else room

    @property
    def _corners(self) -> FloatArray:
        spreads = [one.spread for one in self.portraits if one.spread > 0]
        scheme = self.setting.scheme
        return 1 / (2 * np.pi * scheme.period * np.array(spreads or [0.1 / scheme.distance]))

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        comparisons = []
        for line in self.lines:
            square, error = max(line.square), line.square[1]
            expected = line.tune * self.estimate(np.array([line.frequency]))[0]
            comparisons.append(
                Comparison(line.frequency, math.log(square**0.5 / expected), error / square / 2)
            )
        return comparisons

    def _correction(self, family: str, bypassing: set[str]) -> Correction:
        """All families share a smooth departure from the estimate, and each has its own factor."""
        names = [x.name for x in self.setting.families]
        doubts = np.hypot(_FAMILY_DOUBT, [_BYPASS * (name in bypassing) for name in names])

        def shapes(frequency: FloatArray, families: list[str]) -> FloatArray:
            # Gaussians whose sum has the correlation exp(−(Δ ln f / reach)² / 2).
            bumps = np.exp(-((np.log(frequency)[:, None] / _REACH - _CENTRES) ** 2))
            doubt = _DOUBT * frequency / (frequency + 10 * self.exact_below)
            smooth = bumps * (doubt / np.linalg.norm(bumps, axis=1))[:, None]
            factors = doubts * np.equal.outer(np.array(families, str), names)
            return np.hstack([smooth, np.broadcast_to(factors, (len(frequency), len(names)))])

        seen = shapes(np.array([x.frequency for x in self.lines]), [x.family for x in self.lines])
        return Correction(partial(shapes, families=[family]), seen, self._comparisons)

    @cached_property
    def _bypassing(self) -> set[str]:
        """The families whose lines are far likelier if they reach the spill past the tune."""
        likelier = self._correction("", set()).surprise - math.log(_ODDS)
        return {
            x.family for x in self.lines if self._correction("", {x.family}).surprise < likelier
        }


def measure_transfer(
    session: Session, asked: SpillSetting, others: Mapping[Job, SpillSetting]
) -> tuple[SpillTransfer, SpillCase, Mapping[Job, Tracked]]:
    """Track the control run with the spills `others` beside it, and then the probes.

    Every second probe waits for the rest, whose results set its level. Returns the transfer
    function, the control run, and what came of `others`. The probes have no feedback, and so a
    study with one has a second control run for them.
    """
    transfer, section = SpillTransfer.by_theory(asked), asked.study.spill
    setting, places = transfer.setting, list(enumerate(_places(transfer)))
    plain = setting.control(lead := _lead(transfer, places[0][1][0]) if places else 0)
    control = asked.control() if transfer.feedback else plain
    jobs = {plain: setting} if lead else {}
    tracked = track_spills(session, {**jobs, control: asked, **others})
    quiet = SpillCase(asked.case([control], tracked))
    if fault := spill_fault(section, quiet, [x.edge for x in transfer.portraits]):
        return replace(transfer, fault=fault), quiet, tracked
    times = np.quantile(quiet.arrivals[0].times, np.linspace(0.01, 0.99, 50))
    transfer = replace(
        transfer,
        turns=transfer.turns if transfer.feedback else times / setting.scheme.period,
        intrinsic=quiet.variance(),
        quiet=quiet.duty_factor(),
        locked=_locked_variance(section, quiet),
    )
    beam = before_exit(tracked[plain]) if lead else None
    for batch in places[::2], places[1::2]:
        probes = [_probe(transfer, *place, beam) for place in batch]
        transfer = _with_lines(transfer, probes, session.track(job for job, _ in probes))
    return transfer, quiet, tracked


def _locked_variance(section: SpillSection, quiet: SpillCase) -> float:
    table = section.modulation
    if table.phase is None or not table.depth:
        return 0.0
    square = max(quiet.arrivals[0].squared_modulation(table.frequency)[0], 0.0)
    return float(square * np.sinc(table.frequency * section.bin) ** 2 / 2)


def _lead(transfer: SpillTransfer, lowest: float) -> int:
    """Turns before its exit from the control run, until which a probe cannot take a particle out.

    A probe takes each particle from there, and so saves most of the tracking. That holds in a plain
    sweep of a coasting beam, where a line shifts an exit by m / 2πf at most. Elsewhere it is 0.
    """
    scheme = transfer.setting.scheme
    if scheme.knock_out or scheme.fast or scheme.ring.bunched or not transfer.portraits:
        return 0
    transit = max(np.nanmax(one.transit, initial=0) for one in transfer.portraits)
    turns = 2 * _LEVEL[1] / (2 * math.pi * lowest * scheme.period) + transit
    return STAGE * math.ceil(turns / STAGE)


def _places(transfer: SpillTransfer) -> list[tuple[float, Family]]:
    """The probes' frequencies, with the families in turn, the most sensitive first."""
    setting = transfer.setting
    section = setting.study.spill
    low = max(_FEWEST_CYCLES / section.duration, transfer.exact_below)
    high = max(min(1 / section.bin, 20 * transfer.corner), 4 * low)
    at = np.array([low])
    gains = [
        float(setting.family_depth(at, family)[0] * transfer.estimate(at)[0])
        for family in setting.families
    ]
    order = [k for k in np.argsort(gains)[::-1] if gains[k] * _MOST_RIPPLE > _LEVEL[0]]
    return [
        (float(f"{frequency:.3g}"), setting.families[order[k % len(order)]])
        for k, frequency in enumerate(np.geomspace(low, high, section.probes if order else 0))
    ]


def _probe(
    transfer: SpillTransfer, number: int, place: tuple[float, Family], beam: StoredBeam | None
) -> tuple[Job, TrackedLine]:
    (frequency, family), setting = place, transfer.setting
    study, at = setting.study, np.array([frequency])
    level = np.clip(math.sqrt(2 * transfer.allowed_variance), *_LEVEL)
    slope = float(setting.family_depth(at, family)[0])
    field = min(level / (slope * transfer.gain(at, family.name)[0][0]), _MOST_RIPPLE)
    field = float(f"{field:.2g}")  # so that rounding on another machine makes no other job
    seed, most = study.seed + _PROBE_SEEDS + number, study.spill.probe_macroparticles
    beam = beam[:most] if beam else setting.beam(seed, most)
    job = setting.with_line(frequency, field * family.positions, seed, beam)
    return job, TrackedLine(family.name, frequency, field, field * slope, (math.nan, math.nan))


def _with_lines(
    transfer: SpillTransfer, probes: list[tuple[Job, TrackedLine]], tracked: Mapping[Job, Tracked]
) -> SpillTransfer:
    lines = list(transfer.lines)
    for job, line in probes:
        times = extracted_times(transfer.setting.exits(tracked[job]))
        if arrivals := Arrivals.of(times, [line.frequency]):
            # Transit takes longer as a sweep goes on, which shifts a fast line's phase.
            fast = line.frequency > transfer.exact_below and not transfer.setting.scheme.knock_out
            parts = int(np.clip(arrivals.span * line.frequency / 6, 1, _MOST_PARTS if fast else 1))
            lines.append(replace(line, square=arrivals.squared_modulation(line.frequency, parts)))
    return replace(transfer, lines=tuple(lines))
