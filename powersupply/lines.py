"""The supplies' voltage ripple as spectral lines, in differential and in common mode."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray

_PHASES_AT_ONCE, _PHASES_KEPT = 1 << 18, 1 << 16


@dataclass(frozen=True, eq=False)
class Lines:
    """The sinusoidal parts of the supplies' voltages, at each `frequency` (f,), in Hz.

    `differential` is V_DM before the filter and `common` is V_CM, as complex peak volts of shape
    (f, supplies).
    """

    frequency: FloatArray
    differential: ComplexArray
    common: ComplexArray

    @classmethod
    def silent(cls, supplies: int) -> "Lines":
        """No lines at all, for this number of `supplies`."""
        empty = np.zeros((0, supplies), complex)
        return cls(np.zeros(0), empty, empty)

    def __add__(self, other: "Lines") -> "Lines":
        frequency, volts = combine(
            *((x.frequency, np.stack([x.differential, x.common], axis=1)) for x in (self, other))
        )
        return Lines(frequency, volts[:, 0], volts[:, 1])


@dataclass(frozen=True)
class Imbalance:
    """How a supply's leads differ: −V₋G is V₊G times `ratio`, late by `lag` (s)."""

    ratio: float = 1.0
    lag: float = 0.0

    def common_mode(self, frequency: FloatArray) -> ComplexArray:
        """V_CM = V₊G + V₋G per volt of V₊G, at each `frequency` (Hz).

        It is 1 − ratio exp(−2πi f lag). That one ratio and one lag hold at every frequency is
        assumed.
        """
        return 1 - self.ratio * np.exp(-2j * np.pi * frequency * self.lag)

    def rebalanced(self, amplitude: float, lag: float) -> "Imbalance":
        """A copy with the shares `amplitude` of the mismatch and `lag` of the lag removed."""
        return Imbalance(1 + (self.ratio - 1) * (1 - amplitude), self.lag * (1 - lag))


def supply_lines(
    frequency: FloatArray,
    differential: ComplexArray,
    lead: ComplexArray,
    imbalances: tuple[Imbalance, ...],
) -> Lines:
    """The lines of supplies that share V_DM (f,) and V₊G (f,), and differ in their imbalance."""
    common = np.stack([lead * x.common_mode(frequency) for x in imbalances], axis=1)
    return Lines(frequency, differential[:, None] + np.zeros_like(common), common)


def combine(*spectra: tuple[FloatArray, ComplexArray]) -> tuple[FloatArray, ComplexArray]:
    """One spectrum from several (frequency, amplitude). Lines at one frequency add."""
    frequency, place = np.unique(np.concatenate([f for f, _ in spectra]), return_inverse=True)
    amplitude = np.concatenate([values for _, values in spectra])
    total = np.zeros((len(frequency), *amplitude.shape[1:]), complex)
    np.add.at(total, place, amplitude)
    return frequency, total


def phasor(peak: float, degrees: float | None) -> complex:
    """The complex peak of a line peak cos(2π f t + φ). A φ of None counts as 0."""
    return cmath.rect(peak, math.radians(degrees or 0.0))


def on_mains(frequency: float, mains: float) -> float:
    """A frequency in Hz, rounded as a rectifier's line is if it is a multiple of the mains.

    Lines add with their phases only if their frequencies are equal to the last bit.
    """
    multiple = mains and round(frequency / mains) * mains
    return multiple if math.isclose(multiple, frequency, rel_tol=1e-9) else frequency


def line_rms(amplitude: ComplexArray) -> FloatArray:
    """The rms, over a long time, of lines with peak amplitudes (f, ...)."""
    return np.sqrt(np.sum(np.abs(amplitude) ** 2, axis=0) / 2)


def synthesise(frequency: FloatArray, amplitude: ComplexArray, times: ArrayLike) -> FloatArray:
    """The sum of lines in steady state, Σ Re(A exp(2πi f t)), of shape (times, n).

    `frequency` (f,) is in Hz, `amplitude` (f, n) holds the complex peaks A, and `times` are in s.
    """
    times = np.asarray(times, float)
    series = np.zeros((len(times), amplitude.shape[1]))
    real, imaginary = np.ascontiguousarray(amplitude.real), np.ascontiguousarray(amplitude.imag)
    step = max(1, _PHASES_AT_ONCE // max(1, len(frequency)))
    for start in range(0, len(times) if len(frequency) else 0, step):
        phase = 2 * np.pi * np.outer(times[start : start + step], frequency)
        series[start : start + step] = np.cos(phase) @ real - np.sin(phase) @ imaginary
    return series


def rotations(rows: FloatArray, columns: FloatArray) -> ComplexArray:
    """exp(2πi row column). Small ones are kept, since all draws of a ripple ask for the same."""
    make = _rotations if len(rows) * len(columns) <= _PHASES_KEPT else _rotations.__wrapped__
    return make(*(np.asarray(x, float).tobytes() for x in (rows, columns)))


@lru_cache(32)
def _rotations(rows: bytes, columns: bytes) -> ComplexArray:
    return np.exp(2j * np.pi * np.outer(np.frombuffer(rows), np.frombuffer(columns)))


def synthesise_evenly(cycles: FloatArray, amplitude: ComplexArray, samples: int) -> FloatArray:
    """The same from time 0 on, for lines of so many cycles a sample. Few sines are needed."""
    series = np.zeros((samples, amplitude.shape[1]))
    step = max(1, min(samples, _PHASES_AT_ONCE // max(1, len(cycles)), 4 * math.isqrt(samples)))
    within = rotations(np.arange(step, dtype=float), cycles)
    weights = np.stack([amplitude.real, -amplitude.imag], axis=1).reshape(
        2 * len(cycles), series.shape[1]
    )
    for start in range(0, samples if len(cycles) else 0, step):
        phasors = within[: samples - start] * np.exp(2j * np.pi * start * cycles)
        series[start : start + step] = phasors.view(float) @ weights
    return series
