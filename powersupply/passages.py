"""The times at which a beam meets its magnets, and lines of ripple at those times."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from circuits.arrays import ComplexArray, FloatArray, IntArray
from powersupply.lines import rotations, synthesise, synthesise_evenly
from powersupply.shaped_noise import Gains

_ACCURACY = 1e-9  # of a line's amplitude, on a ramp


@dataclass(frozen=True, eq=False)
class Passages:
    """On turn n the beam meets magnet m at starts[n] + delays[m] (starts[n + 1] − starts[n])."""

    starts: FloatArray  # (turns + 1,) s
    delays: FloatArray  # (magnets,) in turns
    positions: IntArray  # (magnets,) the place in the circuit that feeds each
    # At `starts`, (turns + 1,) or with a column for each magnet: the current over that at
    # injection, by which ripple that keeps its amperes is divided; and a factor on all other noise.
    currents: FloatArray
    gains: Gains | None = None  # of each magnet's field, over that of its position
    fractions: FloatArray | None = None

    @cached_property
    def times(self) -> FloatArray:
        """(turns, magnets), in s."""
        return self.between(self.starts)

    def between(self, values: FloatArray) -> FloatArray:
        """(turns, magnets), from a slow quantity's values at `starts`."""
        values = values.reshape(len(values), -1)
        return values[:-1] + np.diff(values, axis=0) * self.delays

    def only(self, magnets: IntArray) -> "Passages":
        """Of the magnets with these indices."""
        every = self.gains
        gains = (lambda frequency: every(frequency)[:, magnets]) if every else None
        delays, positions = self.delays[magnets], self.positions[magnets]
        currents = self.currents[:, magnets] if self.currents.ndim > 1 else self.currents
        fractions = None if self.fractions is None else self.fractions[:, magnets]
        return Passages(self.starts, delays, positions, currents, gains, fractions)

    def met(self, frequency: FloatArray, amplitude: ComplexArray) -> ComplexArray:
        """From lines' amplitudes (f, positions) at frequencies in Hz, those (f, magnets)."""
        amplitude = amplitude[:, self.positions]
        return amplitude * self.gains(frequency) if self.gains else amplitude

    def lines(self, frequency: FloatArray, amplitude: ComplexArray) -> FloatArray:
        """Re Σ amplitude[f, position] exp(2πi f t) at `times`.

        With one period, a magnet's delay is only a phase of each line. On a ramp the series is
        interpolated between a few periods, at Chebyshev's points.
        """
        periods, series = np.diff(self.starts), np.zeros((len(self.starts) - 1, len(self.delays)))
        middle, reach = (periods.max() + periods.min()) / 2, np.ptp(periods) / 2
        met = self.met(frequency, amplitude)
        if reach <= 2 * np.spacing(np.abs(self.starts).max()):  # the periods differ by rounding
            period = (self.starts[-1] - self.starts[0]) / len(periods)
            offsets = self.starts[0] + period * self.delays
            met = met * rotations(frequency, offsets)
            return synthesise_evenly(frequency * period, met, len(periods))
        swing = 2 * np.pi * reach * frequency.max(initial=0) * np.abs(self.delays).max(initial=0)
        count, log_error = 1, math.log(max(swing, 1e-300))  # of 2 (swing / 2)^count / count!
        while log_error > math.log(_ACCURACY):
            count += 1
            log_error += math.log(swing / (2 * count))
        angles = np.pi * (np.arange(count) + 0.5) / count
        own = np.arccos(np.clip((periods - middle) / reach, -1, 1))
        orders = np.arange(1, count)
        weights = (1 + 2 * np.cos(np.outer(angles, orders)) @ np.cos(np.outer(orders, own))) / count
        for period, weight in zip(middle + reach * np.cos(angles), weights, strict=True):
            late = np.exp(2j * np.pi * period * np.outer(frequency, self.delays))
            part = synthesise(frequency, met * late, self.starts[:-1])
            series += weight[:, None] * part
        return series
