"""A seed's ripple as the beam meets it, made a piece at a time by the process that needs it."""

from dataclasses import dataclass, field

import numpy as np

from beam.arrays import FloatArray, TurnTable
from beam.lattice.wiring import Wiring
from beam.pieces import Pieces
from powersupply.passages import Passages
from powersupply.ripple import RippleSource, Walks
from powersupply.shaped_noise import Gains
from ripplebeam.drive import ripple_generator

# Of a piece. The ripple's last bits depend on these, so a change would spoil a resume.
VALUES, _MOST_TURNS, _FEWEST_TURNS = 1 << 20, 1 << 15, 64


@dataclass(frozen=True, eq=False)
class Itinerary:
    """When the beam meets each wired magnet, on any of a run's turns."""

    clock: TurnTable  # that of `RfSystem`
    injection_momentum: float
    delays: FloatArray
    wiring: Wiring
    gains: Gains | None

    @property
    def turns(self) -> int:
        return self.clock.shape[0] - 1

    @property
    def piece(self) -> int:
        """The turns of one piece."""
        return min(max(VALUES // max(len(self.delays), 1), _FEWEST_TURNS), _MOST_TURNS)

    def passages(self, first: int, last: int) -> Passages:
        starts, momentum = self.clock[first : last + 1].T
        positions, currents = np.array(self.wiring.columns), momentum / self.injection_momentum
        return Passages(starts, self.delays, positions, currents, self.gains)


def ripple_table(
    source: RippleSource, itinerary: Itinerary, seed: int, stepped: bool, gain: float = 1.0
) -> Pieces:
    """ΔI/I (turns, wired magnets), times `gain`. `stepped` is as for `RippleSource.meet`."""
    shape = itinerary.turns, len(itinerary.delays)
    return Pieces(shape, itinerary.piece, _Maker(source, itinerary, seed, stepped, gain))


@dataclass(eq=False)
class _Maker:
    source: RippleSource
    itinerary: Itinerary
    seed: int
    stepped: bool
    gain: float
    walks: Walks = field(default_factory=dict)
    walked: int = 0  # turns

    def __call__(self, first: int, last: int) -> FloatArray:
        if self.stepped:
            self._walk_to(first)
        passages, rng = self.itinerary.passages(first, last), ripple_generator(self.seed)
        series = self.source.meet(passages, rng, self.stepped, self.walks)
        self.walked = last
        return self.gain * self.itinerary.wiring.signed(series)

    def _walk_to(self, turn: int) -> None:
        """Stepped noise depends on its past, which a resumed job must draw again."""
        if turn < self.walked:
            self.walks, self.walked = {}, 0
        for first in range(self.walked, turn, piece := self.itinerary.piece):
            starts = self.itinerary.clock[first : first + piece][:, 0]
            self.source.pass_over(starts, ripple_generator(self.seed), self.walks)
