"""ΔI/I of each magnet: its quadrant's noise, plus its own share of the supplies' lines."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray, IntArray
from circuits.errors import CircuitError
from powersupply.lines import synthesise
from powersupply.noise import OrnsteinUhlenbeck
from powersupply.noise_path import NoisePaths
from powersupply.passages import Passages

_CYCLES = 10_000  # a beam is injected in any one of so many


def quadrant_means(quadrant: IntArray) -> FloatArray:
    """The matrix (magnets, quadrants) that takes the mean over each quadrant."""
    member = quadrant[:, None] == np.arange(quadrant.max() + 1)
    return member / member.sum(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Ripple:
    """ΔI/I at `times` (s): `noise` is (times, quadrants), and `lines` is (times, magnets)."""

    times: FloatArray
    noise: FloatArray
    lines: FloatArray
    quadrant: IntArray  # of each magnet

    @cached_property
    def magnets(self) -> FloatArray:
        """ΔI/I (times, magnets)."""
        return self.noise[:, self.quadrant] + self.lines

    @property
    def quadrants(self) -> FloatArray:
        """The mean over each quadrant (times, quadrants). Common mode largely cancels in it."""
        return self.noise + self.lines @ quadrant_means(self.quadrant)

    def __repr__(self) -> str:
        rms = np.sqrt(np.mean(self.magnets**2, axis=0)).max()
        times, magnets = self.lines.shape
        return f"<Ripple of {magnets:,} magnets at {times:,} times: up to {rms:.3g} rms>"

    def scaled(self, gain: float) -> "Ripple":
        return replace(self, noise=gain * self.noise, lines=gain * self.lines)


@dataclass(frozen=True, eq=False)
class RippleSource:
    """Noise, and lines of peak ΔI/I (f, magnets) against the current at injection."""

    noise: OrnsteinUhlenbeck
    frequency: FloatArray
    amplitude: ComplexArray
    quadrant: IntArray
    line_frequency: float  # Hz, of the mains
    cycle_frequency: float  # Hz, of the programme
    rectified: bool = False

    def draw(
        self,
        times: ArrayLike,
        rng: np.random.Generator,
        relative_current: ArrayLike = 1.0,
        stepped: bool = False,
    ) -> Ripple:
        """One realisation at `times` (s). Generators in one state give one function of time.

        `relative_current` is the current at each time over that at injection. The noise is a
        fraction of the present current. A line keeps its amperes, so its ΔI/I falls as the current
        rises. `stepped` steps the noise from each time to the next, and so ties it to the times.
        """
        times = np.asarray(times, float)
        current = np.broadcast_to(np.asarray(relative_current, float), times.shape)
        if not np.all(current > 0):
            raise CircuitError("ΔI/I needs a current above zero at all times")
        for_noise, for_phase = rng.spawn(2)
        if stepped:
            noise = self.noise.sample(times, for_noise, len(self.noisy))
        else:
            noise = np.transpose([self._paths.at(times, k) for k in self._path_numbers(for_noise)])
        lines = synthesise(*self._phased_lines(for_phase, rng), times) / current[:, None]
        return Ripple(times, self._applied(noise) * self.noisy, lines, self.quadrant)

    def meet(self, passages: Passages, rng: np.random.Generator) -> FloatArray:
        """The same realisation as `draw`'s, as a beam meets it: ΔI/I (turns, magnets)."""
        for_noise, for_phase = rng.spawn(2)
        series = passages.lines(*self._phased_lines(for_phase, rng))
        series /= passages.between(passages.currents)
        for supply, path in enumerate(self._path_numbers(for_noise)):
            own = (self.quadrant[passages.positions] == supply) & bool(self.noisy[supply])
            series[:, own] += self._applied(self._paths.at(passages.times[:, own], path))
        return series

    @property
    def noisy(self) -> FloatArray:
        """For each supply: 1, or 0 where it has no noise."""
        return np.ones(int(self.quadrant.max()) + 1)

    @cached_property
    def _paths(self) -> NoisePaths:
        return NoisePaths(self.noise)

    def _path_numbers(self, rng: np.random.Generator) -> list[int]:
        return rng.integers(2**63, size=len(self.noisy)).tolist()

    def _applied(self, noise: FloatArray) -> FloatArray:
        return np.abs(noise) if self.rectified else noise

    def _phased_lines(
        self, for_phase: np.random.Generator, rng: np.random.Generator
    ) -> tuple[FloatArray, ComplexArray]:
        """Frequencies and amplitudes, with the phases of one injection."""
        # One shift in time moves every line, so that harmonics keep their shape. Whole cycles
        # leave the programme's sidebands at injection, and give any other line its own phase.
        shift = for_phase.integers(_CYCLES) / self.cycle_frequency
        shift += for_phase.uniform(-0.5, 0.5) / self.line_frequency
        return self.frequency, shifted(self.frequency, self.amplitude, shift)


def shifted(frequency: FloatArray, amplitude: ComplexArray, time: float) -> ComplexArray:
    """The amplitudes (f, magnets) for a clock that starts `time` seconds later."""
    return amplitude * np.exp(2j * np.pi * frequency * time)[:, None]
