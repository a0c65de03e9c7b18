"""ΔI/I of each magnet: its quadrant's noise, plus its own share of the supplies' lines."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray, IntArray
from circuits.errors import CircuitError
from powersupply.lines import synthesise
from powersupply.noise import OrnsteinUhlenbeck, Walk
from powersupply.noise_path import NoisePaths
from powersupply.passages import Passages
from powersupply.shaped_noise import Gains, ShapedNoise

_CYCLES = 10_000  # a beam is injected in any one of so many
Walks = dict[OrnsteinUhlenbeck, Walk]


class NoisePsd(NamedTuple):
    psd: Callable[[FloatArray], FloatArray]  # of ΔI/I in 1/Hz, at frequencies in Hz
    corners: FloatArray  # Hz. Beyond the last it falls as 1/f² or faster
    positions: IntArray  # that have it


def quadrant_means(quadrant: IntArray) -> FloatArray:
    """The matrix (magnets, quadrants) that takes the mean over each quadrant."""
    member = quadrant[:, None] == np.arange(quadrant.max() + 1)
    return member / member.sum(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Ripple:
    """One realisation of ΔI/I at some `times` (s), in its parts. `magnets` is their sum.

    - `noise` (times, supplies): what all the magnets of a supply's string share.
    - `lines` (times, magnets): the sum of the spectral lines.
    - `quadrant` (magnets,): the index of each magnet's supply.
    - `shaped` (times, magnets): noise that has passed a circuit or a chamber, or None.
    """

    times: FloatArray
    noise: FloatArray
    lines: FloatArray
    quadrant: IntArray
    shaped: FloatArray | None = None

    @cached_property
    def magnets(self) -> FloatArray:
        """The whole ΔI/I of each magnet, of shape (times, magnets)."""
        return self.noise[:, self.quadrant] + self._own

    @property
    def quadrants(self) -> FloatArray:
        """The mean over each quadrant (times, quadrants). Common mode largely cancels in it."""
        return self.noise + self._own @ quadrant_means(self.quadrant)

    @property
    def _own(self) -> FloatArray:
        return self.lines if self.shaped is None else self.lines + self.shaped

    def __repr__(self) -> str:
        rms = np.sqrt(np.mean(self.magnets**2, axis=0)).max()
        times, magnets = self.lines.shape
        return f"<Ripple of {magnets:,} magnets at {times:,} times: up to {rms:.3g} rms>"

    def scaled(self, gain: float) -> "Ripple":
        """A copy with every part multiplied by `gain`."""
        shaped = None if self.shaped is None else gain * self.shaped
        return replace(self, noise=gain * self.noise, lines=gain * self.lines, shaped=shaped)


@dataclass(frozen=True, eq=False)
class RippleSource:
    """The noise and the lines of a circuit, from which realisations of ΔI/I are drawn.

    - `noise`: each supply has its own series of it, or of its entry in `each_noise` if that is
      given. `rectified` takes the absolute value of each series.
    - `frequency` (f,) in Hz, and `amplitude` (f, magnets): the lines, as complex peaks of ΔI/I
      against the current at injection.
    - `quadrant` (magnets,): the index of each magnet's supply.
    - `line_frequency`, `cycle_frequency` (Hz): of the mains and of the programme. The lines' phases
      at injection follow from a random moment of the first, in a random cycle of the second.
    - `shaped`: further sources of noise, which are independent of these and of each other.
    - `later`: for lines that change, times (s) from 0 on, and `amplitude` at each. It is linear
      between them. `amplitude` itself is then each line's largest.
    - `later_shaped`: likewise times, and `shaped` at each, for a circuit that changes.
    """

    noise: OrnsteinUhlenbeck
    frequency: FloatArray
    amplitude: ComplexArray
    quadrant: IntArray
    line_frequency: float
    cycle_frequency: float
    rectified: bool = False
    each_noise: tuple[OrnsteinUhlenbeck, ...] = ()
    shaped: tuple[ShapedNoise, ...] = ()
    later: tuple[FloatArray, ComplexArray] | None = None
    later_shaped: tuple[FloatArray, tuple[tuple[ShapedNoise, ...], ...]] | None = None

    def draw(
        self,
        times: ArrayLike,
        rng: np.random.Generator,
        relative_current: ArrayLike = 1.0,
        stepped: bool = False,
    ) -> Ripple:
        """One realisation at `times` (s). An `rng` in one state gives one function of time.

        `relative_current` is the current at each time over that at injection. The noise is a
        fraction of the present current. A line keeps its amperes, so its ΔI/I falls as the current
        rises. `stepped` steps the noise from each time to the next, and so ties it to the times.
        """
        times = np.asarray(times, float)
        current = np.broadcast_to(np.asarray(relative_current, float), times.shape)
        if not np.all(current > 0):
            raise CircuitError("ΔI/I needs a current above zero at all times")
        for_noise, for_phase = rng.spawn(2)
        everywhere, shaped = np.arange(len(self.quadrant)), None
        if self.shaped:
            factors = current[:, None], 1.0
            shaped = self._shaped(times[:, None], everywhere, None, *factors, for_noise)
        if stepped:
            noise = self._stepped(times, for_noise, {})
        else:
            paths = zip(self._paths, self._path_numbers(for_noise), strict=True)
            noise = np.transpose([own.at(times, number) for own, number in paths])
        lines = np.zeros((len(times), len(self.quadrant)))
        for rows, share, phased in self._stretches(times, for_phase, rng):
            lines[rows] += share * synthesise(*phased, times[rows])
        lines /= current[:, None]
        return Ripple(times, self._applied(noise) * self.noisy, lines, self.quadrant, shaped)

    def meet(
        self,
        passages: Passages,
        rng: np.random.Generator,
        stepped: bool = False,
        walks: Walks | None = None,
    ) -> FloatArray:
        """The realisation that `draw` gives for `rng`, as a beam meets it: ΔI/I (turns, magnets).

        `passages` has the time at which the beam passes each magnet on each turn. `stepped` steps
        the noise from the start of each turn to the next, and holds it. Turns can be met in pieces,
        each with a generator in the same state. If they are stepped, give them in order, and each
        the same `walks`, which is empty at first.
        """
        for_noise, for_phase = rng.spawn(2)
        current, supplies = passages.between(passages.currents), self.quadrant[passages.positions]
        series = np.zeros(current.shape)
        for rows, share, phased in self._stretches(passages.starts[:-1], for_phase, rng):
            turns = slice(rows.start, rows.stop + 1)
            part = replace(
                passages, starts=passages.starts[turns], currents=passages.currents[turns]
            )
            series[rows] += share * part.lines(*phased)
        series /= current
        is_common = not passages.delays.any()  # one time then serves all magnets
        times = passages.starts[:-1, None] if is_common else passages.times
        fraction: FloatArray = np.ones((1, len(supplies)))
        fraction = fraction if passages.fractions is None else passages.between(passages.fractions)
        if self.shaped:
            where = passages.positions, passages.gains
            series += self._shaped(times, *where, current, fraction, for_noise)
        if stepped:
            noise = self._stepped(passages.starts[:-1], for_noise, {} if walks is None else walks)
            return series + (self._applied(noise) * self.noisy)[:, supplies] * fraction
        for supply, path in enumerate(self._path_numbers(for_noise)):
            own = (supplies == supply) & bool(self.noisy[supply] * self._noises[supply].rms)
            if own.any():
                noise = self._paths[supply].at(times if is_common else times[:, own], path)
                series[:, own] += self._applied(noise) * fraction[:, own]
        return series

    def pass_over(self, starts: FloatArray, rng: np.random.Generator, walks: Walks) -> None:
        """Leave `walks` as a stepped `meet` with `rng` would, for the turns at `starts` (s)."""
        self._stepped(starts, rng.spawn(2)[0], walks)

    def clock(self, rng: np.random.Generator) -> float:
        """The time in s on the lines' clock, at t = 0 of the realisation that `rng` gives."""
        return self._shift(rng.spawn(2)[1])

    def without_lines(self) -> "RippleSource":
        """The same noise, realisation for realisation."""
        return replace(self, frequency=self.frequency[:0], amplitude=self.amplitude[:0], later=None)

    def with_noise(self, of_amperes: FloatArray, of_fractions: FloatArray) -> "RippleSource":
        """With each supply's factor `of_amperes` on noises that keep those, and `of_fractions` on
        others."""
        pairs = zip(self._noises, of_fractions.tolist(), strict=True)
        each = tuple(replace(noise, rms=abs(factor) * noise.rms) for noise, factor in pairs)

        def scaled(noise: ShapedNoise) -> ShapedNoise:
            factors = of_amperes if noise.keeps_amperes else of_fractions
            return replace(noise, response=noise.response * factors[self.quadrant[noise.positions]])

        return replace(self, each_noise=each, shaped=tuple(map(scaled, self.shaped)))

    @property
    def noisy(self) -> FloatArray:
        """For each supply: 1, or 0 where it has no noise."""
        return np.ones(int(self.quadrant.max()) + 1)

    @cached_property
    def noise_kinds(self) -> dict[OrnsteinUhlenbeck, FloatArray]:
        """Each Ornstein-Uhlenbeck noise, and for each supply a 1 if it has that one, or a 0."""
        return {
            kind: self.noisy * [own == kind for own in self._noises]
            for kind in dict.fromkeys(self._noises)
        }

    def noise_spectra(self) -> Iterator[NoisePsd]:
        """Those of all its independent noises."""
        for kind, has in self.noise_kinds.items():
            corner = min(1 / (2 * np.pi * kind.correlation_time), kind.cutoff or np.inf)
            corners = corner * np.array([1, 20])  # 3 % of the power lies beyond
            yield NoisePsd(kind.psd, corners, np.flatnonzero(has[self.quadrant]))
        for noise in self.shaped:
            corners = np.union1d(noise.source.frequency, noise.frequency.clip(*noise.source.band))
            yield NoisePsd(noise.psd, corners, noise.positions)

    @cached_property
    def noise_rms(self) -> FloatArray:
        """Of all the noise together, in each magnet and at injection."""
        kinds = self.noise_kinds.items()
        variance = np.sum([kind.autocovariance(0.0) * has for kind, has in kinds], axis=0)
        variance = variance[self.quadrant]
        for noise in self.shaped:
            variance[noise.positions] += noise.variance
        return np.asarray(np.sqrt(variance))

    @property
    def _noises(self) -> tuple[OrnsteinUhlenbeck, ...]:
        return self.each_noise or (self.noise,) * len(self.noisy)

    @cached_property
    def _paths(self) -> list[NoisePaths]:
        paths = {kind: NoisePaths(kind) for kind in self.noise_kinds}
        return [paths[kind] for kind in self._noises]

    def _stepped(self, times: FloatArray, rng: np.random.Generator, walks: Walks) -> FloatArray:
        """(times, supplies). A supply's series does not depend on the noise that others have."""
        each = (
            has * walks.setdefault(kind, Walk(kind, copy.deepcopy(rng), len(has))).on(times)
            for kind, has in self.noise_kinds.items()
        )
        return sum(each, np.zeros((len(times), len(self.noisy))))

    def _shaped(
        self,
        times: FloatArray,
        positions: IntArray,
        gains: Gains | None,
        current: FloatArray,
        fraction: FloatArray | float,
        rng: np.random.Generator,
    ) -> FloatArray:
        total = np.zeros((len(times), len(positions)))
        paths = rng.spawn(1)[0].integers(2**63, size=len(self.shaped)).tolist()
        moments, versions = self.later_shaped or (np.zeros(1), (self.shaped,))
        for (rows, share), noises in zip(_shares(moments, times[:, 0]), versions, strict=True):
            for noise, path in zip(noises, paths, strict=True) if len(share) else ():
                series = np.zeros(total.shape)
                series[rows] = share * noise.at(times[rows], positions, path, gains)
                total += series / current if noise.keeps_amperes else series * fraction
        return total

    def _path_numbers(self, rng: np.random.Generator) -> list[int]:
        return rng.integers(2**63, size=len(self.noisy)).tolist()

    def _applied(self, noise: FloatArray) -> FloatArray:
        return np.abs(noise) if self.rectified else noise

    def _stretches(
        self, times: FloatArray, for_phase: np.random.Generator, rng: np.random.Generator
    ) -> Iterator[tuple[slice, FloatArray | float, tuple[FloatArray, ComplexArray]]]:
        """Steady lines whose shares add up to these, each for a stretch of the `times`."""
        if self.later is None:
            yield slice(0, len(times)), 1.0, self._phased_lines(for_phase, rng)
            return
        moments, amplitudes = self.later
        for (rows, share), amplitude in zip(_shares(moments, times), amplitudes, strict=True):
            if len(share):
                then = replace(self, amplitude=amplitude)
                yield rows, share, then._phased_lines(copy.deepcopy(for_phase), rng)

    def _phased_lines(
        self, for_phase: np.random.Generator, rng: np.random.Generator
    ) -> tuple[FloatArray, ComplexArray]:
        """Frequencies and amplitudes, with the phases of one injection."""
        return self.frequency, shifted(self.frequency, self.amplitude, self._shift(for_phase))

    def _shift(self, for_phase: np.random.Generator) -> float:
        # One shift in time moves every line, so that harmonics keep their shape. Whole cycles
        # leave the programme's sidebands at injection, and give any other line its own phase.
        cycles = for_phase.integers(_CYCLES) / self.cycle_frequency
        return float(cycles + for_phase.uniform(-0.5, 0.5) / self.line_frequency)


def _shares(moments: FloatArray, times: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
    """For each moment: the stretch of `times` in which it has a share, and that share (rows, 1)."""
    for unit in np.eye(len(moments)):
        felt = np.flatnonzero(share := np.interp(times, moments, unit))
        rows = slice(felt[0], felt[-1] + 1) if len(felt) else slice(0, 0)
        yield rows, share[rows, None]


def shifted(frequency: FloatArray, amplitude: ComplexArray, time: float) -> ComplexArray:
    """The amplitudes (f, magnets) for a clock that starts `time` seconds later."""
    return amplitude * np.exp(2j * np.pi * frequency * time)[:, None]
