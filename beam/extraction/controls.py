"""What a slow extraction does to its magnets, as ΔI/I turn by turn."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from beam.arrays import FloatArray
from beam.lattice.orders import order_of
from beam.tracking.fast_ripple import RippleWaveform

_OVERSAMPLING = 16  # of a band's envelope: straight lines between samples then lose 0.3 % of it
_STREAM = 0xE8C  # keeps an exciter's noise apart from other random numbers of the same seed


class Control(Protocol):
    """One term in the ΔI/I of some magnets."""

    @property
    def magnets(self) -> tuple[int, ...]:
        """Indices of elements, each once."""

    def rows(self, first: int, last: int) -> FloatArray:
        """For these turns, of shape (turns, magnets), or (turns, 1) if all magnets are alike."""

    @property
    def waveform(self) -> RippleWaveform | None:
        """A further term, which each particle meets at its own arrival time."""


@dataclass(frozen=True, eq=False)
class Ramp:
    """Straight lines between `values` at rising `turns`, and constant beyond them."""

    magnets: tuple[int, ...]
    turns: FloatArray
    values: FloatArray
    waveform = None

    def rows(self, first: int, last: int) -> FloatArray:
        return np.interp(np.arange(first, last), self.turns, self.values)[:, None]


@dataclass(frozen=True, eq=False)
class Swing:
    """Re(amplitude exp(2πi tune n)) on turn n. `amplitude` has a value for each magnet, or one."""

    magnets: tuple[int, ...]
    tune: float  # the frequency over the revolution frequency
    amplitude: np.ndarray
    waveform = None

    def rows(self, first: int, last: int) -> FloatArray:
        swing = np.exp(2j * np.pi * (self.tune * np.arange(first, last) % 1))
        return np.outer(swing, self.amplitude).real


@dataclass(frozen=True, eq=False)
class NoiseBand:
    """Gaussian noise in a flat band, for a pair of `Exciter`s at the phases 0 and π/2.

    `tune` is the band's centre and `width` its full width, both over the revolution frequency.
    `kick` gives the rms kick in rad, up to its last turn. The noise follows from `seed` and the
    band's `number` alone. With no width it is a sine.
    """

    magnets: tuple[int, ...]
    tune: float
    width: float
    kick: Ramp
    seed: int
    number: int = 0
    waveform = None

    def rows(self, first: int, last: int) -> FloatArray:
        turns, (places, envelope) = np.arange(first, last), self._envelope
        signal = np.interp(turns, places, envelope) * np.exp(2j * np.pi * (self.tune * turns % 1))
        return self.kick.rows(first, last) * np.column_stack([signal.real, signal.imag])

    @cached_property
    def _envelope(self) -> tuple[FloatArray, np.ndarray]:
        """Its mean square is 2, so that the real signal has an rms of 1."""
        span = float(self.kick.turns[-1])
        reach = math.ceil(self.width * span / 2)
        count = _OVERSAMPLING * (2 * reach + 1)
        stream = (_STREAM, self.number) if self.number else (_STREAM,)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))
        spectrum = np.zeros(count, complex)
        spectrum[np.arange(-reach, reach + 1)] = rng.standard_normal((2 * reach + 1, 2)) @ [1, 1j]
        samples = np.fft.ifft(spectrum, norm="forward") / math.sqrt(2 * reach + 1)
        if not self.width:
            samples *= math.sqrt(2) / np.abs(samples)
        return np.linspace(0, span, count + 1), np.append(samples, samples[0])


def wired_magnets(controls: tuple[Control, ...]) -> list[int]:
    """All that the controls act on, each once."""
    return list({_key(index): index for one in controls for index in one.magnets}.values())


def settings(controls: tuple[Control, ...], first: int, last: int) -> FloatArray:
    """The sum of the controls, of shape (turns, wired magnets)."""
    total = np.zeros((last - first, len(wired_magnets(controls))))
    for control in controls:
        total[:, columns_of(controls, control.magnets)] += control.rows(first, last)
    return total


def columns_of(controls: tuple[Control, ...], magnets: tuple[int, ...]) -> list[int]:
    """Where some of the wired magnets stand among all."""
    columns = {_key(index): k for k, index in enumerate(wired_magnets(controls))}
    return [columns[_key(index)] for index in magnets]


def waveform_from(controls: tuple[Control, ...], turn: int) -> RippleWaveform | None:
    """The controls' waveform, for a tracker that starts on this turn. Only one may have any."""
    if not (waveforms := [waveform for control in controls if (waveform := control.waveform)]):
        return None
    (whole,) = waveforms
    return replace(whole, rows=lambda first, last: whole.rows(turn + first, turn + last))


def _key(index: int) -> tuple[int, int | None]:
    return int(index), order_of(index)
