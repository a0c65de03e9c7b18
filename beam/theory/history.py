"""An undisturbed beam through its cycle: its energy, its RF and its bunch, at some hundred times.

The bunch follows its bucket adiabatically. About transition it does not. There δ obeys
δ″ + |t| δ / T³ = 0, with the non-adiabatic time T, and its solutions are Airy functions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import constants, integrate, optimize, special

from beam.arrays import FloatArray, between
from beam.bunch import rf
from beam.bunch.bucket import Bucket, is_linear, rf_period
from beam.bunch.distributions import BeamSizes
from beam.bunch.ramp import MomentumRamp
from beam.errors import BeamError
from beam.lattice.elements import Drift
from beam.lattice.lattice import Lattice
from beam.optics.trims import Trims
from beam.optics.twiss import Twiss
from beam.theory.oscillations import ACTIONS, HARMONICS, SHARES, Oscillations, oscillations

_DENSE = 8192  # steps in time, over which the turns are counted
_STEPS, _MOMENTUM_STEP = 64, 0.05  # at least, in time; and at most, of ln p
_FEW_CORNERS = 12  # about each of which the steps get finer, as a resonance may linger there
_FINER = 0.5 ** np.arange(1, 7)
_ABOUT_TRANSITION = np.geomspace(4e-4, 40, 20)  # in non-adiabatic times
# |t| / T at which the adiabatic σδ has the value that the Airy functions give it at transition.
_AT_TRANSITION = 1 / (np.pi * 4 * special.airy(0)[0] ** 2) ** 2
_COASTING = math.sqrt(2 / math.pi) / math.pi  # a coasting beam's mean action, over σδ × period


@dataclass(frozen=True, eq=False)
class Acceleration:
    """A ring on a `ramp`. `factor` scales the voltages of `lattice` at a time in s, and has its
    corners at `rf_times`. The magnets' strengths follow the momentum, but for the `trims`."""

    lattice: Lattice
    optics: Twiss  # at injection
    ramp: MomentumRamp
    factor: Callable[[float], float]
    rf_times: tuple[float, ...] = ()
    trims: Trims | None = None

    def momenta(self, times: FloatArray) -> FloatArray:
        return np.array([*map(self.ramp.momentum, times.tolist())])

    def periods(self, times: FloatArray) -> FloatArray:
        slowness = np.hypot(1, self.lattice.reference.mass / self.momenta(times))
        return self.lattice.length / constants.c * slowness

    def slip(self, time: float) -> float:
        gamma = math.hypot(1, self.ramp.momentum(time) / self.lattice.reference.mass)
        return self.compaction(time) - gamma**-2

    def compaction(self, time: float) -> float:
        if not self.trims:
            return self.optics.momentum_compaction
        return float(np.interp(time, self.trims.times, self.trims.compaction))

    def turns(self, end: float) -> tuple[FloatArray, FloatArray]:
        """Close times up to `end`, and the turns that have been made by each."""
        times = np.union1d(np.linspace(0, end, _DENSE + 1), self.ramp.corners(end))
        return times, integrate.cumulative_trapezoid(1 / self.periods(times), times, initial=0)

    def time_of(self, turn: int) -> float:
        longest = self.periods(
            np.append([0, self.ramp.duration], self.ramp.corners(self.ramp.duration))
        )
        times, turns = self.turns(turn * longest.max())
        return float(np.interp(turn, turns, times))

    def demand(self, time: float) -> tuple[float, float]:
        """The volts that the main RF must give in a turn, and those that it has."""
        needed, available = rf.demand(self.lattice, *self._turn(time))
        return abs(float(needed[0])), float(available[0])

    def ring(self, time: float) -> Lattice:
        """As it stands at that moment."""
        return self._powered(self.trimmed(self.lattice, time), time)

    def trimmed(self, lattice: Lattice, time: float) -> Lattice:
        """With the strengths of that moment."""
        return self.trims.applied(lattice, time) if self.trims else lattice

    def bucket(self, time: float) -> Bucket:
        return Bucket(self._powered(self._cavities, time), self.slip(time))

    @cached_property
    def _cavities(self) -> Lattice:
        rest = self.lattice.length - sum(cavity.length for cavity in self.lattice.cavities)
        return replace(self.lattice, elements=(Drift(length=rest), *self.lattice.cavities))

    def _turn(self, time: float) -> tuple[FloatArray, FloatArray]:
        """The momenta before and after one turn, and its voltages."""
        gain = self.ramp.slope(time) * self.periods(np.array([time]))[0]
        voltages = [[cavity.voltage * self.factor(time) for cavity in self.lattice.cavities]]
        return self.ramp.momentum(time) + np.array([0, gain]), np.array(voltages)

    def _powered(self, lattice: Lattice, time: float) -> Lattice:
        momenta, voltages = self._turn(time)
        compactions = self.optics.momentum_compaction, self.compaction(time)
        phases = rf.synchronous_phases(self.lattice, momenta, voltages, *compactions)
        beam = lattice.reference
        beam = beam.from_momentum(float(momenta[0]), beam.mass, beam.charge)
        lattice = rf.with_voltages(replace(lattice, reference=beam), voltages[0].tolist())
        return rf.with_phases(lattice, phases[0].tolist())


class History:
    """Of a beam with the injected `sizes`, up to the time `end`. Each array has a row for each of
    `times`, and is a straight line between them. Those hold the `marks`. Raises BeamError where the
    RF holds no beam.

    - `turns`, `periods`, `slips`, `shrinking` (p₀ / p), `sigma_delta`, and `room` as in
      `Oscillations`.
    - `emittances` (times, 3): geometric, and σz σδ in z. They shrink as 1 / p.
    - `tunes`, `spans` (times, classes): those of `Oscillations`; zero with no bucket.
    - `heating` (times, classes, HARMONICS): the growth in z from a unit of a kick's spectrum, in
      1/m². It is ⟨(∂δ/∂angle)²⟩ / 2ε², which for a small bunch is 1 / 2σz².
    - `transitions`: the time of each, and its non-adiabatic time.
    """

    def __init__(
        self, acceleration: Acceleration, sizes: BeamSizes, end: float, marks: Sequence[float] = ()
    ) -> None:
        self.acceleration, self._sizes, self._end = acceleration, sizes, end
        marked = np.union1d(marks, acceleration.trims.times if acceleration.trims else [])
        self.marks = marked[marked <= end]
        dense, turns = acceleration.turns(end)
        times = self._coarse(dense)
        self._refuse_too_little_voltage(times)
        self.transitions = self._transitions(times)
        near = [t + x * side * _ABOUT_TRANSITION for t, x in self.transitions for side in (-1, 1)]
        times = np.unique(np.clip(np.concatenate([times, *near]), 0, end))
        self.times = times = times[[acceleration.slip(time) != 0 for time in times]]
        self.turns, self.periods = np.interp(times, dense, turns), acceleration.periods(times)
        self.slips = np.array([*map(acceleration.slip, times)])
        self.shrinking = acceleration.ramp.momentum(0) / acceleration.momenta(times)
        self.nearness = np.full(len(times), np.inf)  # to transition, in non-adiabatic times
        for time, span in self.transitions:
            self.nearness = np.minimum(self.nearness, np.abs(times - time) / span)
        self._follow_the_bunch()

    def sizes(self, time: float) -> BeamSizes:
        x, y, action, spread, bunched = between(time, self.times, self._by_time).tolist()
        return BeamSizes(x, y, action / spread if bunched and spread else math.inf, spread)

    @cached_property
    def _by_time(self) -> FloatArray:
        return np.column_stack([self.emittances, self.sigma_delta, self.tunes.any(axis=1)])

    @cached_property
    def nonlinearity(self) -> float:
        """How much earlier δ = σδ reaches transition than the bunch's centre, in non-adiabatic
        times. That is (3β² / 2 + α₁) δ γ / γ̇, with α₁ assumed to be 1. 0 with no transition."""
        acceleration, ratios = self.acceleration, [0.0]
        for time, span in self.transitions:
            speed_squared, ramp = 1 - acceleration.compaction(time), acceleration.ramp
            rate = speed_squared * abs(ramp.slope(time)) / ramp.momentum(time)  # γ̇ / γ
            spread = float(np.interp(time, self.times, self.sigma_delta))
            ratios.append((1.5 * speed_squared + 1) * spread / (rate * span))
        return max(ratios)

    @cached_property
    def synchrotron_tune(self) -> FloatArray:
        """The mean over the classes, each counted by its action."""
        return self.tunes @ (SHARES * ACTIONS) / (SHARES @ ACTIONS)

    @cached_property
    def dephasing(self) -> FloatArray:
        """The rms of the synchrotron phases that the classes have gained on each other, in rad."""
        spread = np.sqrt((self.tunes - self.synchrotron_tune[:, None]) ** 2 @ (SHARES * ACTIONS))
        return 2 * np.pi * integrate.cumulative_trapezoid(spread, self.turns, initial=0)

    def _coarse(self, dense: FloatArray) -> FloatArray:
        acceleration, end = self.acceleration, self._end
        corners = acceleration.ramp.corners(end)
        moved = np.cumsum(np.abs(np.diff(np.log(acceleration.momenta(dense)), prepend=0)))
        steps = _STEPS * min(math.ceil(end / acceleration.ramp.duration - 0.1) or 1, 16)
        half_turn = acceleration.periods(corners) / 2
        parts = [
            np.linspace(0, end, steps + 1),
            dense[1:][np.diff(moved // _MOMENTUM_STEP) > 0],
            corners - half_turn,  # the synchronous phase jumps between these two
            corners + half_turn,
            np.array(acceleration.rf_times),
            self.marks,
        ]
        marks = np.array([0, end, *corners, *acceleration.rf_times, *self.marks])
        if len(marks) > _FEW_CORNERS + min(len(self.marks), _FEW_CORNERS):
            marks = marks[:2]
        parts.append(np.add.outer(marks, np.append(_FINER, -_FINER) * end / steps).ravel())
        # A programme of the RF may be over in far less than a step.
        parts += [
            np.linspace(a, b, 9)
            for a, b in zip(acceleration.rf_times[:4], acceleration.rf_times[1:], strict=False)
        ]
        times = np.unique(np.clip(np.concatenate(parts), 0, end))
        return times[np.append(np.diff(times) > 1e-10 * end, True)]

    def _refuse_too_little_voltage(self, times: FloatArray) -> None:
        needed, available = np.array([*map(self.acceleration.demand, times)]).T
        if (short := np.flatnonzero(rf.is_short(needed, available))).size:
            raise BeamError(
                f"At {times[short[0]] * 1e3:.4g} ms the ramp needs {needed[short[0]] / 1e3:.4g} kV "
                f"a turn and the RF has {available[short[0]] / 1e3:.4g} kV, which leaves no "
                f"bucket. Raise the voltage well above the {needed.max() / 1e3:.4g} kV that the "
                "ramp needs at most."
            )

    def _transitions(self, times: FloatArray) -> list[tuple[float, float]]:
        acceleration, transitions = self.acceleration, []
        above = np.array([acceleration.slip(time) > 0 for time in times])
        for k in np.flatnonzero(np.diff(above)):
            time = optimize.brentq(
                acceleration.slip, times[k], times[k + 1], xtol=1e-12 * self._end
            )
            later = np.array([time + 1e-5 * self._end])
            # A flattened bucket has no small-amplitude tune, and so is taken as adiabatic.
            tune = acceleration.bucket(later[0]).synchrotron_tune or 0.5
            rate = 2 * np.pi * tune / acceleration.periods(later)[0]
            transitions.append((time, float((later[0] - time) / rate**2) ** (1 / 3)))
        return transitions

    def _follow_the_bunch(self) -> None:
        sizes, lattice = self._sizes, self.acceleration.lattice
        buckets = [self.acceleration.bucket(time) for time in self.times]
        holds = [bool(rf.main_voltage(bucket.lattice)) for bucket in buckets]
        per_spread = _COASTING * rf_period(lattice)
        is_bunch = holds[0] and sizes.sigma_z < math.inf
        emittance = sizes.sigma_delta * (sizes.sigma_z if is_bunch else per_spread)
        self._action = emittance
        if is_bunch and emittance:  # a bunch that is not matched fills a larger ellipse
            ratio = (oscillations(buckets[0], emittance).sigma_delta / sizes.sigma_delta) ** 2
            self._action *= (ratio + 1 / ratio) / 2
        self.emittances = np.outer(
            self.shrinking, [sizes.emittance_x, sizes.emittance_y, self._action]
        )
        actions, empty = self.emittances[:, 2], np.zeros(len(SHARES))
        coasting = Oscillations(empty, empty, np.outer(empty, HARMONICS), 0.0, math.inf)

        def motion(bucket: Bucket, action: float, is_powered: bool) -> Oscillations:
            try:
                return oscillations(bucket, action or 1e-12) if is_powered else coasting
            except BeamError:  # a second system has taken the bucket away
                return coasting._replace(room=0.0)

        each = [*map(motion, buckets, actions, holds)]
        self.tunes, self.spans, powers, spread, self.room = map(np.array, zip(*each, strict=True))
        spread *= np.minimum(self.nearness / _AT_TRANSITION, 1) ** 0.25 * bool(emittance)
        unbunched = actions / per_spread * np.where(holds, not is_linear(lattice), 1)
        self.sigma_delta = np.maximum(spread, unbunched)
        scale = _at_transition(np.sqrt(self.nearness)) / 2
        scale = scale * self._action / (actions**2 * emittance) if emittance else 0 * scale
        self.heating = SHARES[:, None] * powers * scale[:, None, None]


def _at_transition(rate: FloatArray) -> FloatArray:
    """What a line of the angular frequency `rate` / T adds at transition, over its crossing.

    A matched δ goes as g = Ai(−x) + i Bi(−x) on both sides, with x = |t| / T. Its spectrum is
    F(ω) + F(−ω), where F′ = i g′(0) + ω g(0) + i ω² F and F(0) = 2/3. The crossing formula gives
    that the size 2 at every ω. Past its first peak, the ratio is taken along its peaks. The
    first is widened by as much as the crossings are blurred there, so that it keeps its height.
    """
    ai, ai_slope, bi, bi_slope = special.airy(0)
    grid, spectrum = np.linspace(0, 8, 4001), 0
    for omega in grid, -grid:
        source = omega * (ai + 1j * bi) - 1j * (ai_slope + 1j * bi_slope)
        turned = np.exp(1j * omega**3 / 3)
        spectrum += turned * (
            2 / 3 + integrate.cumulative_trapezoid(source / turned, omega, initial=0)
        )
    ratio = np.abs(spectrum) ** 2 / 4
    peak = ratio.argmax()
    ratio[peak:] = np.maximum.accumulate(np.maximum(ratio[peak:], 1)[::-1])[::-1]
    highest = np.clip(grid[peak], rate - 0.7, rate + 0.3)
    return np.interp(highest, grid, ratio, right=1)
