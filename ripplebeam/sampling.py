"""A study's ripple as its beam samples it, made a piece at a time by the process that needs it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from beam.arrays import FloatArray, IntArray, TurnTable, between
from beam.extraction.spill import PERIOD
from beam.lattice.wiring import Wiring
from beam.pieces import Pieces
from beam.theory.response import passage_delays
from beam.tracking.fast_ripple import RippleWaveform
from powersupply.passages import Passages
from powersupply.ripple import Ripple, RippleSource, Walks
from powersupply.shaped_noise import Gains
from ripplebeam.drive import Drive, ripple_generator
from ripplebeam.errors import StudyError
from ripplebeam.power.cycle import Factors
from ripplebeam.ring.arrival import LINE_TOLERANCE, ArrivalTimes
from ripplebeam.ring.bunch import Bunch

# Of a piece. The ripple's last bits depend on these, so a change would spoil a resume.
VALUES, _MOST_TURNS, _FEWEST_TURNS = 1 << 20, 1 << 15, 64
_REACH = 0.55  # periods of z to either side of the bunch's centre: z wraps only once a turn
_MOST_SAMPLES = 1 << 28  # of a waveform, that a tracker may have to hold at once
_KNOCK_OUT = 1 / 6  # of f₀: halfway to the lowest sideband of a beam at a third-integer tune


@dataclass(frozen=True, eq=False)
class Sampler:
    """When a beam passes each wired magnet, and the ΔI/I that it finds there."""

    source: RippleSource
    clock: TurnTable  # that of `RfSystem`
    delays: FloatArray  # (magnets,) in turns, from the start of a turn to the passage
    wiring: Wiring
    gains: Gains | None
    stepped: bool  # whether all magnets are held for a turn, and the noise is stepped once a turn
    gradient_only: bool
    arrivals: ArrivalTimes | None  # None gives the whole bunch the ΔI/I of its centre
    is_spill: bool = False
    factors: Factors | None = None  # for supplies that do not simply follow the rigidity

    @classmethod
    def of(
        cls,
        source: RippleSource,
        bunch: Bunch,
        wiring: Wiring,
        gains: Gains | None,
        factors: Factors | None = None,
    ) -> "Sampler":
        tracking = bunch.study.tracking
        stepped = tracking.ripple_sampling == "turn"
        delays = passage_delays(bunch.lattice, wiring.magnets) * (not stepped)
        arrivals = ArrivalTimes.of(bunch) if tracking.arrival_times and not stepped else None
        clock, gradient_only = bunch.rf.clock, tracking.gradient_only
        return cls(
            source, clock, delays, wiring, gains, stepped, gradient_only, arrivals, factors=factors
        )

    def in_spill(self, clock: TurnTable, wiring: Wiring) -> "Sampler":
        """For a slow extraction, with its turns and with the magnets' indices in its ring."""
        if arrivals := self.arrivals:
            harmless = arrivals.harmless * arrivals.turns / (clock.shape[0] - 1)
            period = float(np.diff(clock[:2][:, 0])[0])
            arrivals = replace(
                arrivals, period=PERIOD, slips=False, revolution=(period,) * 2, harmless=harmless
            )
        return replace(
            self, clock=clock, wiring=wiring, stepped=False, arrivals=arrivals, is_spill=True
        )

    @property
    def turns(self) -> int:
        return self.clock.shape[0] - 1

    @property
    def piece(self) -> int:
        """The turns of one piece."""
        return min(max(VALUES // max(len(self.delays), 1), _FEWEST_TURNS), _MOST_TURNS)

    def passages(self, first: int, last: int) -> Passages:
        """Of the bunch's centre, on these turns."""
        starts, momentum = self.clock[first : last + 1].T
        return self._passages(starts, momentum, self.delays)

    def draw(self, seed: int, turns: int | None = None) -> Ripple:
        """ΔI/I at the start of each turn, or of the first so many."""
        times, momentum = self.clock[: min(turns or self.turns, self.turns)].T
        return self.source.draw(times, ripple_generator(seed), momentum / momentum[0], self.stepped)

    def table(self, seed: int, gain: float = 1.0) -> Pieces:
        """ΔI/I (turns, wired magnets) at the bunch's centre, made in pieces as it is read."""
        return Realisation(replace(self, arrivals=None), seed, gain).table()

    def tracker_options(self, seed: int, gain: float, drive: Drive | None) -> dict[str, Any]:
        """The arguments that give a tracker a seed's ripple, or a `drive`, times `gain`."""
        ripple, options = (
            Realisation(self, seed, gain, drive),
            {"gradient_only": self.gradient_only},
        )
        slow = {"ripple": ripple.table(), "magnets": ripple.magnets} if ripple.magnets else {}
        return options | slow | {"waveform": ripple.waveform}

    def fast_magnets(self, drive: Drive | None) -> tuple[IntArray, float]:
        """Which wired magnets need a waveform, and the turns between its samples.

        In a spill only lines near the betatron sidebands do. Arrival times merely smooth what a
        slower line does to the spill, and they leave the diffusion from noise as it is.
        """
        source, columns = self.source, np.array(self.wiring.columns)
        if not (arrivals := self.arrivals):
            return columns[:0], math.inf
        frequency, amplitude = drive.lines() if drive else (source.frequency, source.amplitude)
        # A drive's amplitudes may be of any scale, which the job's gain makes up for.
        peaks = np.where(amplitude, math.inf, 0) if drive else np.abs(amplitude)
        felt = peaks > arrivals.harmless  # (lines, positions)
        if self.is_spill:
            fast_lines = frequency * arrivals.revolution[1] > _KNOCK_OUT
        else:
            fast_lines = arrivals.line_error(frequency, peaks.max(axis=1)) > LINE_TOLERANCE
        fast, steps = felt[fast_lines][:, columns].sum(axis=0) > 0, [_REACH * arrivals.period]
        for psd, corners, positions in () if drive or self.is_spill else source.noise_spectra():
            if (noisy := np.isin(columns, positions)).any():
                steps.append(arrivals.noise_step(psd, corners, int(noisy.sum())))
                fast |= noisy & (steps[-1] < math.inf)
        highest = frequency[felt[:, columns[fast]].any(axis=1)].max(initial=0)
        return np.flatnonzero(fast), min(*steps, arrivals.line_step(highest))

    def evenly(self, first: int, last: int, samples: int) -> Passages:
        """All magnets at so many times in each of these turns, which may lie beyond the run."""
        turn, sample = np.divmod(np.arange(first * samples, last * samples + 1), samples)
        known = np.clip(turn, 0, self.turns - 1)
        clock, row = self.clock[known[0] : known[-1] + 2], known - known[0]
        share = (turn - known + sample / samples)[:, None]
        times, momentum = (clock[row] + share * np.diff(clock, axis=0)[row]).T
        return self._passages(times, momentum, 0 * self.delays)

    def _passages(self, times: FloatArray, momentum: FloatArray, delays: FloatArray) -> Passages:
        positions, currents = np.array(self.wiring.columns), momentum / self._injection_momentum
        if not self.factors:
            return Passages(times, delays, positions, currents, self.gains)
        known, supplies = self.factors.times, self.source.quadrant[positions]
        of_amperes, of_fractions = (between(times, known, x)[:, supplies] for x in self.factors[1:])
        currents = currents[:, None] / of_amperes
        return Passages(times, delays, positions, currents, self.gains, of_fractions)

    @cached_property
    def _injection_momentum(self) -> float:
        return float(self.clock[:1][0, 1])


@dataclass(eq=False)
class Realisation:
    """One seed's ΔI/I in the wired magnets, or a `drive` in its place, times `gain`.

    Magnets with fast ripple are in its `waveform`. It gives the other `magnets` one value a turn,
    which a tracker reads as a `table`. A slow extraction takes it as a `Control`.
    """

    sampler: Sampler
    seed: int
    gain: float = 1.0
    drive: Drive | None = None
    _walks: Walks = field(default_factory=dict, init=False)
    _walked: int = field(default=0, init=False)  # turns

    def __post_init__(self) -> None:
        self._fast, self._step = self.sampler.fast_magnets(self.drive)
        self._slow = np.setdiff1d(np.arange(len(self.sampler.delays)), self._fast)

    @property
    def magnets(self) -> tuple[int, ...]:
        return tuple(self.sampler.wiring.magnets[k] for k in self._slow)

    def table(self) -> Pieces:
        """(turns, magnets), made in pieces as it is read."""
        return Pieces((self.sampler.turns, len(self._slow)), self.sampler.piece, self.rows)

    def rows(self, first: int, last: int) -> FloatArray:
        """(turns, magnets). If the noise is stepped, these turns must be one of the pieces."""
        if self.sampler.stepped and not self.drive:
            self._walk_to(first)
            self._walked = last
        return self._series(self.sampler.passages(first, last), self._slow, np.arange(first, last))

    @property
    def waveform(self) -> RippleWaveform | None:
        """None if all the ripple is slow. Raises StudyError if it is too large to hold."""
        sampler, arrivals = self.sampler, self.sampler.arrivals
        if not (arrivals and len(self._fast)):
            return None
        magnets = [sampler.wiring.magnets[k] for k in self._fast]
        if arrivals.slips:
            width = max(math.ceil(1 / self._step), 4)
            step, origins = 1 / width, width * sampler.delays[self._fast]
            rows, piece = partial(self._whole_turns, width), VALUES // 4
        else:
            side = math.ceil(_REACH * arrivals.period / self._step) + 1
            width, step, origins = 2 * side + 1, self._step, np.full(len(magnets), float(side))
            rows, piece = partial(self._about_passages, side), VALUES
        held = 8 + (9 * arrivals.slip_rate * sampler.turns if arrivals.slips else 0)  # to 4.5 σδ
        if (samples := held * width * len(magnets)) > _MOST_SAMPLES:
            raise StudyError(
                f"To meet this ripple at their own arrival times, particles need {samples:.2g} "
                f"samples of it at once, and the limit is {_MOST_SAMPLES:.2g}: {width:,} a turn, "
                f"in {len(magnets):,} magnets, over {held:,.0f} turns. Lower its highest frequency "
                "or, for a coasting beam, tracking.turns."
            )
        piece = min(max(piece // (width * len(magnets)), 1), _MOST_TURNS, sampler.turns)
        return RippleWaveform(magnets, rows, piece, step, origins, arrivals.slips)

    def _about_passages(self, side: int, first: int, last: int) -> FloatArray:
        """(turns, fast magnets, 2 side + 1), with the bunch centre's passage in the middle."""
        last = min(last, self.sampler.turns)
        centre, turns = self.sampler.passages(first, last), np.arange(first, last)
        later = (centre.delays + k * self._step for k in range(-side, side + 1))
        return np.dstack(
            [self._series(replace(centre, delays=x), self._fast, turns) for x in later]
        )

    def _whole_turns(self, width: int, first: int, last: int) -> FloatArray:
        """(turns, fast magnets, width), from the start of each turn to the next."""
        turns = np.clip(np.arange(first, last), 0, self.sampler.turns - 1).repeat(width)
        series = self._series(self.sampler.evenly(first, last, width), self._fast, turns)
        return series.reshape(last - first, width, -1).swapaxes(1, 2)

    def _series(self, passages: Passages, magnets: IntArray, turns: IntArray) -> FloatArray:
        """In some of the wired magnets. `turns` holds the turn that each row belongs to."""
        sampler, passages = self.sampler, passages.only(magnets)
        if self.drive:
            series: FloatArray = self._envelope[turns, None] * passages.lines(*self.drive.lines())
        else:
            rng = ripple_generator(self.seed)
            series = sampler.source.meet(passages, rng, sampler.stepped, self._walks)
        return self.gain * (series * np.array(sampler.wiring.polarity)[magnets])

    @cached_property
    def _envelope(self) -> FloatArray:
        assert self.drive
        return self.drive.envelope

    def _walk_to(self, turn: int) -> None:
        """Stepped noise depends on its past, which a resumed job must draw again."""
        if turn < self._walked:
            self._walks, self._walked = {}, 0
        for first in range(self._walked, turn, piece := self.sampler.piece):
            starts = self.sampler.clock[first : first + piece][:, 0]
            self.sampler.source.pass_over(starts, ripple_generator(self.seed), self._walks)
