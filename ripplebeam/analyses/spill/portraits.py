"""The separatrix at some moments of a spill, and the time from there to the septum."""

import math
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray
from beam.extraction.resonance import stable_area
from beam.extraction.separatrix import RAYS
from beam.extraction.spill import Spill, StoredBeam
from ripplebeam.ring.scheme import Scheme

_MOMENTS = 5
_NEAREST = 2e-4  # in tune: nearer the resonance the edge takes too long to find
_HORIZON, _MOST_TURNS = 30.0, 40_000  # over δQ: some 300 e-foldings of the distance from a corner
_ARM_TURNS, _ARM_VIEWS = 1.0, 40  # over δQ


@dataclass(frozen=True, eq=False)
class Portrait:
    turn: int
    distance: float  # in tune, from the resonance
    area: float  # m rad, as tracked
    formula: float  # the same from first-order theory
    edge: FloatArray  # (2, rays): x and px at the septum
    arms: FloatArray  # (2, n): the same of particles on their way out
    transit: FloatArray  # (rays,) in turns from the edge to the septum; NaN if it did not get there
    weight: FloatArray  # (rays,) the share of the beam that crosses the edge there

    @property
    def spread(self) -> float:
        """The rms spread in turns of the delay from a change of tune to the septum.

        The transit times differ, by half of their range from 16 to 84 %. And a change that comes at
        any moment of a transit still shifts its end, which adds the median over √12.
        """
        low, median, high = self._quantiles
        return math.hypot((high - low) / 2, median / math.sqrt(12))

    @property
    def median(self) -> float:
        """Of the transit times, in turns."""
        return self._quantiles[1]

    @property
    def _quantiles(self) -> list[float]:
        known = np.isfinite(self.transit)
        if known.sum() < 3:
            return [math.nan] * 3
        weights, times = self.weight[known], self.transit[known]
        shares = np.quantile(times, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
        return [*map(float, shares)]


def portraits(scheme: Scheme, seed: int) -> list[Portrait]:
    """For equal parts of the beam, each at the moment and the momentum at which it leaves."""
    count = scheme.leaving.shape[1]
    chosen = scheme.leaving[:, ((np.arange(_MOMENTS) + 0.5) * count / _MOMENTS).astype(int)]
    each = (_portrait(scheme, seed, round(turn), delta) for turn, delta in chosen.T.tolist())
    return [portrait for portrait in each if portrait]


def _portrait(scheme: Scheme, seed: int, turn: int, delta: float) -> Portrait | None:
    ring, held = scheme.ring, scheme.held(turn, delta)
    if (distance := ring.side * (ring.resonance - held.tune)) < _NEAREST:
        return None
    edge = held.edge(distance, ring.sextupole)
    squares = held.squared_radii(edge)
    spill = Spill(scheme.extraction(seed), StoredBeam.at(turn, edge))
    spill.track(turn)
    spill.track(min(math.ceil(_HORIZON / distance), _MOST_TURNS))
    exits, centre = spill.exits, held.orbit[:, None]
    every = 3 * math.ceil(_ARM_TURNS / distance / _ARM_VIEWS / 3) + 1
    beyond = centre + 1.01 * (edge - centre)[:, :: RAYS // 32]
    arms = held.at(ring.septum, held.turn_by_turn(beyond, every * _ARM_VIEWS, every))
    return Portrait(
        turn,
        distance,
        math.pi * float(squares.mean()),
        float(stable_area(distance, ring.sextupole)),
        held.at(ring.septum, edge)[:2],
        arms[:2],
        np.where(exits.element == ring.septum, exits.turn - turn, np.nan),
        squares / squares.sum(),
    )
