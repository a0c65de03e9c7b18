"""A faster sweep that finds when each particle will near the separatrix.

Until then a particle keeps its action, however slowly the tune moves. So the true spill can take it
up from the preview, at the same setting of the magnets, and is spared most of its turns.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from beam.extraction.controls import Ramp
from beam.extraction.spill import STAGE, STAYED, Exits, Extraction, StoredBeam

_TRANSIT = 3.0  # over δQ: turns in which nearly all get from the separatrix to the septum
_LEAST_SPEED = 4
WITNESSES = 200  # the first particles, which are tracked all the way and test the rest
_MOST_EARLY = 0.002, 0.01  # of all the particles, and of the witnesses


@dataclass(frozen=True)
class Preview:
    """From the turn `start` on it runs `speed` times as fast. `lead` is that of its `Spill`."""

    start: int
    speed: int
    lead: int

    @classmethod
    def of(cls, begin: int, turns: int, distance: float, particles: int) -> "Preview | None":
        """For a sweep from the turn `begin` to `turns`, in which a typical particle leaves at a
        `distance` in tune from the resonance. None if it would save little."""
        lead = 2 ** max(math.ceil(math.log2(_TRANSIT / distance)), 10)
        start = (step := max(STAGE, lead)) * math.ceil(begin / step)
        # A particle costs half of the preview's turns, and then 1.5 leads in each of two spills.
        speed = 2 ** round(math.log2(max((turns - start) / (6 * lead), 1)) / 2)
        is_worthwhile = speed >= _LEAST_SPEED and particles >= 4 * WITNESSES
        return cls(start, speed, lead) if is_worthwhile else None

    def hastened(self, extraction: Extraction) -> Extraction:
        """Of one whose controls are all ramps."""
        ramps = []
        for ramp in extraction.controls:
            assert isinstance(ramp, Ramp)
            turns = np.union1d(ramp.turns, self.start)
            sooner = np.minimum(turns, self.start + (turns - self.start) / self.speed)
            ramps.append(Ramp(ramp.magnets, sooner, np.interp(turns, ramp.turns, ramp.values)))
        end = self.start + (extraction.turns - self.start) // self.speed
        return replace(extraction, controls=tuple(ramps), turns=end)

    def taken_up(self, beam: StoredBeam, before_exit: StoredBeam, exits: Exits) -> StoredBeam:
        """The `beam` for the true spill, from the preview's `before_exit` and `exits`.

        A particle that stayed is tracked all the way: a fast sweep can pass a small amplitude by.
        """
        turn = self._entries(before_exit)
        turn[:WITNESSES] = turn[exits.element == STAYED] = 0
        return StoredBeam(np.where(turn > 0, before_exit.coordinates, beam.coordinates), turn)

    def holds(self, before_exit: StoredBeam, exits: Exits) -> bool:
        """Whether the true spill's particles were still stored when they were taken up.

        Ripple that heats the beam or moves the tune far takes them out sooner, and so may a
        resonance that the preview crosses too fast.
        """
        entries = self._entries(before_exit)
        is_early = (entries > 0) & (exits.turn < entries + self.lead)
        shares = is_early.mean(), is_early[:WITNESSES].mean()
        return bool(np.all(np.less(shares, _MOST_EARLY)))

    def _entries(self, before_exit: StoredBeam) -> np.ndarray:
        later = before_exit.turn - self.start
        return np.where(later > 0, self.start + self.speed * later, 0)
