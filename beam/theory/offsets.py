"""What one series of ripple does to the centroid of each batch of a linear beam."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from beam.theory.response import Response


class AddedActions(NamedTuple):
    """In m, with a last axis of (x, y). Row n is after n turns, and holds once all is injected."""

    centroid: FloatArray  # (turns + 1, 2) about the design orbit
    swing: FloatArray  # (turns + 1, 2) the same about the orbit that the ripple has moved
    spread: FloatArray  # (2,) the emittance from batches that came in on different turns


@dataclass(frozen=True, eq=False)
class Offsets:
    """Each batch comes in on the design orbit, and then sums the kicks of all later turns."""

    kicks: np.ndarray  # (turns, 2) what each turn adds to the complex amplitudes, in √m
    tunes: FloatArray  # (2,)
    tune_shifts: FloatArray  # (turns, 2) that the ripple makes
    batches: int

    def at(self, gain: float) -> AddedActions:
        """With the ripple raised by `gain`, and the actions scaled back by its square."""
        advance = 2 * np.pi * (self.tunes + gain * self.tune_shifts)
        # In the frame that turns with the tune, a free oscillation stands still.
        turned = self.kicks * np.exp(-1j * (np.cumsum(advance, axis=0) - advance))
        summed = np.cumsum(np.vstack([np.zeros(2), turned]), axis=0)
        entered = summed[: self.batches]
        centroid = summed - entered.mean(axis=0)
        orbit = np.vstack([np.zeros(2), turned / (1 - np.exp(1j * advance))])
        return AddedActions(
            np.abs(centroid) ** 2, np.abs(centroid - orbit) ** 2, entered.var(axis=0)
        )


def offsets(response: Response, series: FloatArray, batches: int) -> Offsets:
    """`series` is ΔI/I (turns, magnets) as the beam meets it, over an injection of `batches`."""
    tunes = np.array(response.tunes[:2])
    return Offsets(series @ response.dipole_weights, tunes, series @ response.tune_slopes, batches)
