"""A study's machine over its cycle: a `Machine` at each of some moments, and its resonances."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.bunch.distributions import BeamSizes
from beam.bunch.rf import main_voltage
from beam.errors import BeamError
from beam.optics.twiss import twiss
from beam.theory.crossing import Sideband
from beam.theory.forced import ForcedMotion
from beam.theory.forms import Form
from beam.theory.history import History
from beam.theory.noise_forms import noise_drives, steady_growth
from beam.theory.ramp_heating import RampHeating, Shape, ramp_heatings, shares_of
from beam.theory.store import Store
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.frequencies import across, turning_points
from ripplebeam.linear.loops import WiredLoop, over_band
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Excitation
from ripplebeam.linear.operating import band_of, with_stored_beam
from ripplebeam.linear.present import lines_of, noise_of
from ripplebeam.linear.spectrum import NoiseSource, Spectrum
from ripplebeam.power.cycle import INDUCTANCE_STEP
from ripplebeam.power.loop import Loop
from ripplebeam.power.solved import SupplyChain
from ripplebeam.study.derived import changed
from ripplebeam.study.model import Study

_MOMENTUM_STEP = 0.25  # of ln p between moments, over which 1 / p² is straight to 3 %
_BENT = 0.05  # of their range: how far voltages and Qs may be from straight between moments
_ADIABATIC = 3.0  # non-adiabatic times from transition, within which there is no moment
_SETTLED = 3.0  # e-foldings of a moment's free oscillations, in the turns for which it is in step
_FIRST_TURNS = 20  # after injection, that show whether a beam on a ramp survives
_MARKED = 1e-9  # of the cycle's time: how far a moment may be from its mark
_SHAPE = 0.1  # of ln(build-up), between the frequencies of a mask: 0.4 dB
_MODES = "Qx", "Qy", "Qs"

Spans = tuple[tuple[float, float], ...]  # stretches of a cycle, each from one time to another in s
WHOLE: Spans = ((0.0, math.inf),)


@dataclass(frozen=True, eq=False, repr=False)
class CycleSpectrum(Spectrum):
    """Ripple that changes. As a `Spectrum` it has each part at its most amperes, as ΔB/B at
    injection. `moments` has the ΔB/B of each of a `Cycle`'s moments."""

    moments: tuple[Spectrum, ...] = ()


class Moment(Machine):
    """The machine as a cycle passes through it. It has the forced orbit and tunes. Its resonances
    are damped at the `rates` in x, y and z, since their build-up belongs to the cycle."""

    def __init__(self, chain: Chain, rates: FloatArray, band: tuple[float, float]) -> None:
        super().__init__(chain, Store(math.ceil(1 / rates.min())), band=band)
        self._rates = rates

    @cached_property
    def forced(self) -> ForcedMotion:
        forced = Store(10**15).limited(self.chain.response(), self._rates)
        return replace(forced, precision=np.float32)  # the orbit is a third of a cycle's work

    @cached_property
    def steady_growths(self) -> list[tuple[int, Form]]:
        """What noise adds in a turn, each with its plane."""
        drives = noise_drives(response := self.chain.response(), self.chain.bunch.sizes)
        return [(x, form) for x in (0, 1) for form in steady_growth(response, drives, x, 1)]

    @cached_property
    def in_noise(self) -> Machine:
        return self


class Cycle:
    """A `chain` with a ramp, from injection to the time `end` in s. `band` and `as_tracked` are
    those of a `Machine`.

    A line keeps its amperes, so its ΔB/B is that at injection times a moment's `gains`. Those are
    (moments, magnets). Each of the `marks`, in s, is a moment.
    """

    def __init__(
        self,
        chain: Chain,
        end: float,
        band: tuple[float, float] | None = None,
        as_tracked: bool = False,
        marks: Sequence[float] = (),
    ) -> None:
        bunch, tracking = chain.bunch, chain.study.tracking
        self.chain = chain
        self._arrival = chain.at_passage and (tracking.arrival_times or not as_tracked)
        self.acceleration = bunch.acceleration
        try:
            self.history = History(self.acceleration, bunch.sizes, end, marks)
        except BeamError as error:
            raise StudyError(f"rf.voltage: {error}") from None
        self.supplies = chain.supply_cycle(end)
        supply = self.supplies.envelope if self.supplies.changes else chain.supply
        self._at_most = replace(chain, supply=supply)
        self._band = band or band_of(self._at_most, 1 / self.history.periods.min())
        self.rows = self._choose_rows()
        self.times = self.history.times[self.rows]
        _, of_amperes, self._of_fractions = self.supplies.factors(self._within(self.times))
        self._of_amperes = of_amperes * self.history.shrinking[self.rows, None]
        self._strengths = chain.strengths(self.times)
        self._feeds = chain.supply.quadrant[list(chain.wiring.columns)]  # each magnet's supply
        self.gains = self._of_amperes[:, self._feeds] / self._strengths
        self.shares = shares_of(self.history, self.rows)
        self._wired_at = cache(self._new_wired)
        self.turns = max(round(self.history.turns[-1]), 1)

    @cached_property
    def machine(self) -> Machine:
        """For masks, which are in the volts and the ΔI/I of injection: its loops, and the present
        ripple."""
        supply = self._at_most.supply
        machine = Machine(self._at_most, Store(self.turns), band=self._band)

        moments = []
        for k, time in enumerate(self._within(self.times)):
            then = self.supplies.at(time, self._drifts[k]) if self.supplies.changes else supply
            moments.append(self._spectrum_at(k, then, machine))
        largest = self.supplies.by_supply(self.largest_currents)
        most = self._spectrum(supply, machine, np.ones(len(largest)), largest)
        vars(machine)["spectrum"] = CycleSpectrum(most.lines, most.noises, tuple(moments))
        return machine

    @cached_property
    def largest_currents(self) -> FloatArray:
        """Of each loop, over that at injection."""
        return np.abs(self.supplies.currents(self.history.times)).max(axis=0)

    @cached_property
    def moments(self) -> list[Moment]:
        history, rates = self.history, []
        each = np.array([chain.response().tunes[:2] for chain in self._chains])
        tunes = [np.interp(history.times, self.times, x) for x in each.T]
        for tune in (
            *(x - np.round(x) for x in tunes),
            np.sign(history.slips) * history.synchrotron_tune,
        ):
            lowest = Sideband.without_spread(history.turns, history.periods, tune)
            rates.append(_SETTLED / lowest.in_step[self.rows])
        pairs = zip(self._chains, np.transpose(rates), strict=True)
        return [Moment(chain, rate, self._band) for chain, rate in pairs]

    @cached_property
    def widest(self) -> Moment:
        """With the largest emittances and the largest momentum spread that the beam ever has."""
        history = self.history
        sizes = history.sizes(history.times[history.shrinking.argmax()])
        time = self.times[history.sigma_delta[self.rows].argmax()]
        chain = self._chain_at(time, replace(sizes, sigma_delta=history.sigma_delta.max()))
        return Moment(chain, np.ones(3), self._band)

    @cached_property
    def heatings(self) -> list[RampHeating]:
        responses = [chain.response() for chain in self._chains]
        return [*ramp_heatings(self.history, self.rows, responses, self._arrival)]

    def within(self, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        """Which moments, and which steps of the history, lie in some `spans` between marks."""
        times, (starts, stops) = self.history.times, np.reshape(spans, (-1, 2)).T
        slack = _MARKED * times[-1]
        moments, middles = self.times[:, None], (times[1:, None] + times[:-1, None]) / 2
        return (
            np.any((starts - slack <= moments) & (moments <= stops + slack), axis=1),
            np.any((starts < middles) & (middles < stops), axis=1),
        )

    def held(self, time: float) -> tuple[Chain, Spectrum]:
        """For a beam that is stored at the moment nearest to `time`: its chain and its ripple."""
        k = int(np.abs(self.times - time).argmin())
        chain, (time,) = self._chains[k], self._within(self.times[[k]])
        bunch, supply = chain.bunch, self.supplies.at(time) if self.supplies.changes else None
        spectrum = self._spectrum_at(k, supply or chain.supply, self.machine)
        (currents,) = self.supplies.currents(np.array([time]))
        loops = tuple(
            replace(self.supplies.circuit(n, time), later_current=loop.injection_current * ratio)
            for n, (loop, ratio) in enumerate(zip(chain.supply.loops, currents, strict=True))
        )
        lattice = self.acceleration.trimmed(chain.ring.lattice, time)
        lattice = replace(lattice, reference=bunch.lattice.reference)
        powered = replace(self.acceleration.lattice, reference=lattice.reference)
        study = with_stored_beam(chain.study, powered, main_voltage(bunch.lattice), bunch.sizes)
        if bunch.sizes.sigma_z == math.inf:
            study = changed(study, beam={"sigma_z": "coasting"})
        ring = replace(chain.ring, lattice=lattice, optics=twiss(lattice))
        chain = replace(chain, study=study, ring=ring, supply=replace(chain.supply, loops=loops))
        return chain, spectrum

    def mode_of(self, heating: RampHeating) -> int | None:
        """The plane in which a resonance sets the beam's centre swinging, if it does."""
        return _MODES.index(heating.name) if heating.name in _MODES else None

    def at_moments(self, spectrum: Spectrum) -> tuple[Spectrum, ...]:
        """Of a plain one, the lines keep their amperes and the noise its fraction."""
        if isinstance(spectrum, CycleSpectrum):
            return spectrum.moments
        pairs = zip(self.gains, self._of_fractions[:, self._feeds] / self._strengths, strict=True)
        return tuple(_scaled(self.machine, spectrum, *factors) for factors in pairs)

    def patterns(self, excitation: Excitation) -> np.ndarray:
        """As a `CycleLines.ripple`: volts meet each moment's circuit, where the iron saturates."""
        loop, quantity = excitation.origin or (None, "current")
        if not loop or quantity == "current" or self._number(loop) not in self.supplies.saturating:
            return excitation.patterns
        fields = (x.field(quantity)(excitation.frequency) for x in self._through_cycle(loop))
        ripple = np.nan_to_num(np.array([*fields]), copy=False)
        ripple *= self.gains[:, None, excitation.columns, None]
        return ripple

    def frequencies(self, stop: float) -> FloatArray:
        """Those that follow the edges of the bands which the resonances sweep, up to `stop`."""
        shapes = (shape for heating in self.heatings for shape in heating.shapes(1.02 * stop))
        kept = itertools.starmap(_following, shapes)
        saturating = (x for x in self.machine.loops if self._number(x) in self.supplies.saturating)
        return np.abs(np.concatenate([[], *kept, *map(self._swept, saturating)]))

    def _swept(self, loop: WiredLoop) -> FloatArray:
        """Over the band that each resonance of a saturating circuit sweeps, and on its flanks."""
        circuits = self._through_cycle(loop)
        inductances = self.supplies.log_inductances(self._within(self.times))[:, self._number(loop)]
        lowest, highest = circuits[inductances.argmax()], circuits[inductances.argmin()]
        steps = np.linspace(
            0, np.ptp(inductances) / 2, 2 + int(np.ptp(inductances) / INDUCTANCE_STEP)
        )
        return np.concatenate(
            [
                across(lowest.resonances) * np.exp(-lowest.loop.drift),
                across(highest.resonances) * np.exp(highest.loop.drift),
                np.outer([x.frequency for x in lowest.resonances], np.exp(steps)).ravel(),
            ]
        )

    def _spectrum_at(self, moment: int, supply: SupplyChain, machine: Machine) -> Spectrum:
        factors = self._of_amperes[moment], self._of_fractions[moment]
        own = 1 / self._strengths[moment]
        return _scaled(machine, self._spectrum(supply, machine, *factors), own, own)

    def _spectrum(
        self, supply: SupplyChain, machine: Machine, amperes: FloatArray, fractions: FloatArray
    ) -> Spectrum:
        """With these `Factors` for each supply."""
        lines = lines_of(replace(self.chain, supply=supply), machine.loops)
        noisy = replace(supply, source=supply.source.with_noise(amperes, fractions))
        noise = noise_of(replace(self.chain, supply=noisy), machine.loops)
        return _scaled(machine, lines, amperes[self._feeds], fractions[self._feeds]) + noise

    def _number(self, loop: WiredLoop) -> int:
        return [x.name for x in self.chain.supply.loops].index(loop.name)

    def _through_cycle(self, loop: WiredLoop) -> list[WiredLoop]:
        number = self._number(loop)
        pairs = zip(self._within(self.times), self._drifts[:, number], strict=True)
        return [self._wired_at(loop, self.supplies.circuit(number, *x)) for x in pairs]

    def _new_wired(self, loop: WiredLoop, circuit: Loop) -> WiredLoop:
        return replace(loop, loop=over_band(circuit, self._band))

    @cached_property
    def _drifts(self) -> FloatArray:
        """(moments, loops): how far the circuits' resonances move up to either next moment."""
        steps = np.abs(np.diff(self.supplies.log_inductances(self._within(self.times)), axis=0)) / 2
        steps = np.pad(steps, ((1, 1), (0, 0)))
        return np.maximum(steps[1:], steps[:-1])

    @cached_property
    def _chains(self) -> list[Chain]:
        return [self._chain_at(time, self.history.sizes(time)) for time in self.times]

    def _chain_at(self, time: float, sizes: BeamSizes) -> Chain:
        lattice, bunch = self.acceleration.ring(time), self.chain.bunch
        optics = twiss(lattice) if self.acceleration.trims else bunch.optics
        return replace(self.chain, bunch=bunch.held(lattice, sizes, optics), made={})

    def _within(self, times: FloatArray) -> FloatArray:
        """A programme's corner at the cycle's end belongs to what comes after it."""
        return np.minimum(times, self.supplies.times[-1])

    def _choose_rows(self) -> IntArray:
        """The ends, and those between which all that H depends on is nearly straight."""
        history = self.history
        allowed = history.nearness >= _ADIABATIC
        marked = np.abs(history.times[:, None] - history.marks).argmin(axis=0)
        allowed[[0, *marked, -1]] = True
        (rows,) = np.nonzero(allowed)
        steps = np.cumsum(np.abs(np.diff(np.log(history.shrinking[rows]), prepend=0)))
        kept = np.diff(steps // _MOMENTUM_STEP, prepend=0) > 0
        kept |= np.isin(rows, marked)
        inductances = self.supplies.log_inductances(self._within(history.times[rows]))
        steps = np.cumsum(np.abs(np.diff(inductances, axis=0, prepend=0)).max(axis=1))
        kept |= np.diff(steps // INDUCTANCE_STEP, prepend=0) > 0
        beside = np.diff(rows) > 1  # transition
        kept |= np.append(beside, False) | np.append(False, beside)
        times, tune = history.times[rows], history.synchrotron_tune[rows]
        shapes = np.column_stack(
            [
                self.supplies.voltages(self._within(times)),
                np.log(history.shrinking[rows]) * _BENT / 0.01,
                inductances * _BENT / 0.01,
                tune / (tune.max() or 1),
            ]
        )
        return rows[turning_points(times, shapes, _BENT, kept)]


def with_first_turns(asked: Study) -> Study:
    """The study of a `Cycle`'s chain: theory needs the clock of injection alone."""
    turns = min(asked.tracking.turns, asked.beam.injection_turns + _FIRST_TURNS)
    return changed(asked, tracking={"turns": turns}).model_copy(update={"cases": ("ripple",)})


def end_of(chain: Chain, asked: Study) -> float:
    """That of the ramp or, if it is later, of tracking.turns. In s."""
    acceleration = chain.bunch.acceleration
    return max(acceleration.ramp.duration, acceleration.time_of(asked.tracking.turns))


def _following(frequency: FloatArray, shape: Shape) -> FloatArray:
    """Those of an outline that are needed to follow a shape. Every third is within 1.5 rms widths
    of any peak, and so shows where the others are worth working out."""
    coarse = np.union1d(np.arange(0, len(frequency), 3), len(frequency) - 1)
    values = np.log(shape(frequency[coarse]) + 1e-30)
    bent = coarse[turning_points(frequency[coarse], values, _SHAPE / 2)]
    more = np.setdiff1d(np.add.outer(bent, [-2, -1, 1, 2]).clip(0, coarse[-1]), coarse)
    order = np.argsort(rows := np.append(coarse, more))
    values = np.vstack([values, np.log(shape(frequency[more]) + 1e-30)])[order]
    return (known := frequency[rows[order]])[turning_points(known, values, _SHAPE)]


def _scaled(
    machine: Machine, spectrum: Spectrum, of_lines: FloatArray, of_noise: FloatArray
) -> Spectrum:
    """With these factors for each magnet. A line at no frequency is the mean of a noise."""
    lines = []
    for x in spectrum.lines:
        own = machine.columns(x.channels)
        factors = np.where(x.frequency[:, None] > 0, of_lines[own], of_noise[own])
        lines.append(replace(x, amplitude=x.amplitude * factors))

    def scaled(noise: NoiseSource) -> NoiseSource:
        if np.allclose(factors := of_noise[machine.columns(noise.channels)], 1):
            return noise
        return replace(noise, density=lambda frequency: noise.density(frequency) * factors)

    return Spectrum(tuple(lines), tuple(map(scaled, spectrum.noises)))
