"""What one series of ripple does to the centroid of each batch of a linear beam.

It gives the whole bunch the ΔI/I of its centre. As a control variate it needs only to be the same
function of every realisation, so what arrival times add costs precision, and brings no bias.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.theory.response import Response


class TurnKicks(NamedTuple):
    """What ripple does in each of some turns. The last axis is (x, y)."""

    kicks: np.ndarray  # (turns, 2) what each turn adds to the complex amplitudes, in √m
    tune_shifts: FloatArray  # (turns, 2)


class AddedActions(NamedTuple):
    """In m, with a last axis of (x, y)."""

    centroid: FloatArray  # (rows, 2) about the design orbit. It holds once all is injected
    free: FloatArray  # (rows, 2) the same about the orbit that the ripple has moved
    swing: FloatArray  # (2,) the mean of that over all turns after injection
    spread: FloatArray  # (2,) the emittance from batches that came in on different turns
    # (modes, 2) At the end: from the centroid to an oscillator that got the same kicks, at each of
    # the other tunes. Chromaticity turns a share of that into a tilt of the bunch.
    tilts: FloatArray


@dataclass(frozen=True, eq=False)
class BatchCentroids:
    """Each batch comes in on the design orbit, and then sums the kicks of all later turns."""

    stretches: Callable[[], Iterable[TurnKicks]]  # all turns in order, as often as it is called
    tunes: FloatArray  # (2,)
    batches: int
    rows: IntArray  # the turns after which the centroid is wanted, with each one of the injection
    offsets: FloatArray = field(default_factory=lambda: np.zeros((0, 2)))  # of those other tunes

    def orbit(self) -> np.ndarray:
        """The complex amplitudes (rows, 2), in √m, of the orbit that ripple has moved.

        It is of first order: a shift of the tune also changes how a turn's kicks add up.
        """
        latest, turn = np.zeros((len(self.rows), 2), complex), 0
        for kicks, _ in self.stretches():
            here, wanted = self._rows_within(turn, len(kicks))
            latest[here], turn = kicks[wanted], turn + len(kicks)
        return np.asarray(latest / (np.exp(-2j * np.pi * self.tunes) - 1))

    def at(self, gain: float) -> AddedActions:
        """With the ripple raised by `gain`, and the actions scaled back by its square."""
        (kept, orbits), turn = np.zeros((2, len(self.rows), 2), complex), 0
        phase, total, swing = np.zeros(2), np.zeros(2, complex), np.zeros(2)
        tilts = np.zeros(self.offsets.shape, complex)
        for kicks, tune_shifts in self.stretches():
            advance = 2 * np.pi * (self.tunes + gain * tune_shifts)
            reached = phase + np.cumsum(advance, axis=0)
            # In the frame that turns with the tune, a free oscillation stands still.
            turned = kicks * np.exp(-1j * (reached - advance))
            summed = total + np.cumsum(turned, axis=0)
            here, wanted = self._rows_within(turn, len(kicks))
            orbit = turned / (1 - np.exp(1j * advance))
            kept[here], orbits[here] = summed[wanted], orbit[wanted]
            free = summed - kept[: self.batches].mean(axis=0) - orbit
            swing += (np.abs(free[max(self.batches - turn - 1, 0) :]) ** 2).sum(axis=0)
            turns = np.arange(turn, turn + len(kicks))[:, None]
            felt = turned * np.minimum((turns + 1) / self.batches, 1)
            slips = np.exp(2j * np.pi * (self.rows[-1] - turns) * self.offsets[:, None]) - 1
            tilts += np.sum(felt * slips, axis=1)
            turn, phase, total = turn + len(kicks), reached[-1] % (2 * np.pi), summed[-1]
        entered = kept[: self.batches]
        centroids = kept - entered.mean(axis=0)
        return AddedActions(
            np.abs(centroids) ** 2,
            np.abs(centroids - orbits) ** 2,
            swing / (turn + 1 - self.batches),
            entered.var(axis=0),
            np.abs(tilts) ** 2,
        )

    def _rows_within(self, turn: int, count: int) -> tuple[slice, IntArray]:
        """The rows that a stretch of `count` turns after `turn` holds, and their places in it."""
        here = slice(*np.searchsorted(self.rows, [turn, turn + count], "right"))
        return here, self.rows[here] - turn - 1


def head_tail_offsets(tune_shifts: FloatArray, synchrotron_tune: float) -> FloatArray:
    """How far above the centroid's tunes the head swings against the tail.

    It is the first mode of the airbag model in M. Blaskiewicz, Phys. Rev. ST Accel. Beams 1, 044201
    (1998), for the mean shift of a Gaussian beam, which is half of the central `tune_shifts`.
    """
    quarter = np.abs(tune_shifts) / 4
    return np.asarray(np.hypot(quarter, synchrotron_tune) - quarter)


def turn_kicks(response: Response, series: FloatArray) -> TurnKicks:
    """`series` is ΔI/I (turns, magnets) as the bunch's centre meets it."""
    return TurnKicks(series @ response.dipole_weights, series @ response.tune_slopes)
