"""A feedback that holds a spill's rate, by its quadrupoles or by its exciter."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import Polynomial

from beam.arrays import FloatArray
from beam.extraction.controls import Ramp
from beam.extraction.shaping import FIRST
from beam.ranks import Communicator

_SOFT_START = 50.0  # the rise of the command over a whole spill, while no beam has come yet
_FEWEST = 3  # particles that tell that it has


class Actuator(Protocol):
    """Turns a command u into a drive that raises the spill's rate by the share u."""

    @property
    def magnets(self) -> tuple[int, ...]: ...

    @property
    def limits(self) -> tuple[float, float]:
        """Of the command."""

    @property
    def reach(self) -> float:
        """The largest modulation of the spill that it can take out in proportion."""

    def drive(
        self, first: int, rows: FloatArray, commands: FloatArray, offset: float
    ) -> tuple[FloatArray, float]:
        """The magnets' `rows` from the turn `first` on, as the commands change them.

        `offset` is what it remembers: 0 at the start, and then what it last returned.
        """


@dataclass(frozen=True)
class ExciterPower:
    """It multiplies the exciter's power by exp(u), so the loop has one gain at any power."""

    magnets: tuple[int, ...]
    limits = (-2 * math.log(30), 2 * math.log(10))  # a thirtieth to ten times the amplitude
    reach = 0.7  # it cannot hold back the particles that a shrinking separatrix lets out

    def drive(
        self, first: int, rows: FloatArray, commands: FloatArray, offset: float
    ) -> tuple[FloatArray, float]:
        return rows * np.exp(commands / 2)[:, None], offset


@dataclass(frozen=True, eq=False)
class SweepSpeed:
    """Quadrupoles that add to the speed of a sweep, and may turn it back.

    `programme` is the tune's advance with no feedback, and `unit` what a command of 1 adds to it
    in a turn. `gradient` is the ΔI/I for an advance, which stops at `end`.
    """

    magnets: tuple[int, ...]
    programme: Ramp
    unit: Ramp
    gradient: Polynomial
    end: float
    limits = (-50.0, 50.0)
    reach = 5.0

    def drive(
        self, first: int, rows: FloatArray, commands: FloatArray, offset: float
    ) -> tuple[FloatArray, float]:
        planned, unit = (
            x.rows(first, first + len(rows))[:, 0] for x in (self.programme, self.unit)
        )
        offsets = np.cumsum(np.append(offset, commands * unit))[1:]
        advance = np.clip(planned + offsets, -self.end, self.end)
        return rows + (self.gradient(advance) - self.gradient(planned))[:, None], offsets[-1]


@dataclass(frozen=True, eq=False)
class SpillFeedback:
    """From the turn `begin` on, it takes the `share` of the beam out evenly in `length` turns.

    `bandwidth` is over the revolution frequency, and `delay` in turns. `gain` may be infinite.
    """

    actuator: Actuator
    gain: float
    bandwidth: float
    delay: int
    begin: int
    length: int
    share: float

    def open_loop(self, tune: FloatArray) -> np.ndarray:
        """From the rate's shortfall to the command, at frequencies over that of revolution."""
        return np.exp(-2j * np.pi * tune * self.delay) / (
            1 / self.gain + 1j * tune / self.bandwidth
        )


class Servo:
    """A feedback at work on one beam, of which this process has so many `particles`."""

    def __init__(self, feedback: SpillFeedback, particles: int, group: Communicator) -> None:
        self.feedback, self._group = feedback, group
        group.sum(whole := np.array([float(particles)]))
        self._wanted = feedback.share * float(whole[0]) / feedback.length  # particles a turn
        self._enough = max(FIRST * float(whole[0]), _FEWEST)
        self._command = self._offset = self._seen = 0.0
        self._counts = np.zeros(feedback.delay)  # of the latest turns, which have yet to act

    def command(self, first: int, rows: FloatArray) -> FloatArray:
        """The actuator's `rows` from the turn `first` on, for a delay at most, as it sets them."""
        feedback, (low, high) = self.feedback, self.feedback.actuator.limits
        if (early := max(feedback.begin - first, 0)) >= len(rows):
            return rows
        leak = 2 * math.pi * feedback.bandwidth / feedback.gain
        kept = math.exp(-leak)
        step = -feedback.gain * math.expm1(-leak) if leak else 2 * math.pi * feedback.bandwidth
        # Until the beam comes, a full step would wind the command up and then spill it in a burst.
        soft, command, commands = min(step, _SOFT_START / feedback.length), self._command, []
        for count in self._counts[early : len(rows)].tolist():
            self._seen += count
            change = step * (1 - count / self._wanted) if self._seen > self._enough else soft
            commands.append(command := min(max(kept * command + change, low), high))
        driven, self._offset = feedback.actuator.drive(
            first + early, rows[early:], np.array(commands), self._offset
        )
        self._command = command
        return np.vstack([rows[:early], driven])

    def count(self, counts: np.ndarray) -> None:
        """Take the particles that this process lost on each of the turns last commanded."""
        self._group.sum(whole := counts.astype(float))
        self._counts = np.append(self._counts[len(whole) :], whole)

    def state(self) -> FloatArray:
        return np.append([self._command, self._offset, self._seen], self._counts)

    def restore(self, state: FloatArray) -> None:
        self._command, self._offset, self._seen = state[:3].tolist()
        self._counts = np.array(state[3:])
