"""Many realisations of a study's ripple, and what linear theory says of each.

Tracking can afford a few realisations, and they differ widely in what they do. Theory ranks many
cheaply. That picks the ones worth tracking, and tells how far the tracked ones lie from the mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from beam.arrays import FloatArray
from beam.diagnostics.record import COORDINATES
from beam.pieces import stretches
from beam.theory.offsets import BatchCentroids, TurnKicks, head_tail_offsets, turn_kicks
from ripplebeam.analyses.run.answer import PLANES, Turns, over_the_end
from ripplebeam.chain import Chain

TARGET = 0.35  # of the emittance: what a raised ripple adds to the mean action
LEAST_GAIN = 2.0  # a smaller one is not worth its tracking
_MOST_GAIN, _MOST_RIPPLE, _MOST_TUNE_RIPPLE = 1000.0, 0.01, 0.01  # the last two are rms
_WITHIN_SPREAD = 1 / 3  # of the beam's rms tune spread: a tune ripple that hardly widens it
_FOOTPRINT = 6  # the largest space-charge tune shift of a Gaussian bunch, over their rms
_LINEAR = 0.1  # how far theory's own mean may leave the square law
_SAFETY = 0.3  # of the mean size: every realisation counts as larger by this, lest theory be blind
# Times the head-tail mode's estimated offset. It rings for hundreds of turns, so tracking must tell
# which of these it has.
_MODES = np.linspace(0.6, 1.4, 13)
_FIRST_SEED = 2**80  # above every seed of a study
HELD = 2_000_000  # turns of all realisations together, at 48 bytes each. More are made anew.


class Prediction(NamedTuple):
    """What theory says of one realisation at one gain, in shares of the emittances."""

    centroid_growth: FloatArray  # of its free swing in x and y, from the turn `first` to the end
    injection: FloatArray  # the batches' spread, in x and y
    parts: FloatArray  # the batches' spread, the centroid's mean swing, and what is neither's
    swing_left: FloatArray  # in x and y: the centroid's free swing at the turn `first`
    tilts: FloatArray  # (modes, 2) those of `AddedActions`


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`count` realisations of a chain's ripple, from which the raised ones are picked."""

    chain: Chain
    count: int
    theory: dict[str, Any]  # of `expect`
    first: int  # the turn from which growth counts
    _held: dict[int, list[TurnKicks]] = field(default_factory=dict)
    _predictions: dict[tuple[int, float], Prediction] = field(default_factory=dict)

    def seed(self, index: int) -> int:
        """The seed of one realisation's ripple."""
        return _FIRST_SEED + (self.chain.study.seed << 16) + index

    def prediction(self, seed: int, gain: float = 1.0) -> Prediction:
        if (seed, gain) not in self._predictions:
            added, rows = self._centroids(seed).at(gain), self.chain.bunch.recorded
            free = (added.free - added.free[self.first]) / self._emittances
            parts = [np.sum(x / self._emittances) for x in (added.spread, added.swing)]
            self._predictions[seed, gain] = Prediction(
                over_the_end(free.T, self.first, rows),
                added.spread / self._emittances,
                np.array([*parts, self._rest]),
                added.free[self.first] / self._emittances,
                added.tilts / self._emittances,
            )
        return self._predictions[seed, gain]

    def about_moved_orbit(self, turns: Turns, seed: int, gain: float) -> Turns:
        """The record of a beam that met this ripple, with its actions about the moved orbit.

        About the design orbit they rise and fall as the centroid swings, which is no growth. Only
        the orbit is theory's. The swing is the tracked one, which decoheres.
        """
        orbit = gain * self._centroids(seed).orbit() @ self.chain.response().modes[:2]
        centroid = np.array([turns[f"mean_{name}"] for name in COORDINATES]) - 2 * orbit.real.T
        return {**turns} | {
            f"action_{plane}": turns[f"action_{plane}"] - turns[f"centroid_action_{plane}"] + swing
            for plane, swing in zip(PLANES, self.chain.bunch.optics.actions(centroid), strict=True)
        }

    def parts(self, gains: FloatArray | float = 1.0) -> FloatArray:
        """Those of every realisation (count, 3), each at its own gain."""
        each = enumerate(np.broadcast_to(gains, self.count).tolist())
        return np.array([self.prediction(self.seed(index), gain).parts for index, gain in each])

    @cached_property
    def sizes(self) -> FloatArray:
        """How much each realisation does to the beam, as a share of its emittance."""
        sizes = self.parts().sum(axis=1)
        return sizes + _SAFETY * sizes.mean()

    def gains(self) -> FloatArray | None:
        """For each realisation, the gain that makes all equally large. None if none would help.

        Its square goes as one over the chance of a pick. So the mean effect of the picks is that of
        all realisations at one gain, the `nominal` one.
        """
        if not (np.isfinite(self.sizes).all() and self.theory["ripple_rms"]["total"]):
            return None
        most = min(
            _MOST_GAIN,
            _MOST_RIPPLE / self.theory["ripple_rms"]["total"],
            _MOST_TUNE_RIPPLE / max(*self.theory["tune_rms"], 1e-300),
        )
        gain = min(np.sqrt(TARGET / max(self.sizes.mean(), 1e-300)), most)
        while gain >= LEAST_GAIN:
            gains = gain / np.sqrt(self.chances * self.count)
            if self._is_linear(gains):
                return gains
            gain /= 2
        return None

    def nominal(self, picks: list[int], gains: FloatArray) -> float:
        """The gain that picks at these gains stand for."""
        return float(np.median(gains * np.sqrt(self.chances[picks] * self.count)))

    def stays_in_footprint(self, gain: float, has_space_charge: bool) -> bool:
        """Whether ripple at this gain takes the tunes to no resonance that the beam is not near."""
        bunch = self.chain.bunch
        chromatic = bunch.sizes.sigma_delta * np.array([bunch.optics.dqx, bunch.optics.dqy])
        depressed = np.nan_to_num(bunch.tune_shift()) * has_space_charge / _FOOTPRINT
        spread = np.hypot(chromatic, depressed)
        return bool((gain * self.theory["tune_rms"] <= _WITHIN_SPREAD * spread).all())

    @cached_property
    def chances(self) -> FloatArray:
        """Of being picked: in proportion to size, so that each tracked one tells as much."""
        sizes = self.sizes + 1e-300
        return sizes / sizes.sum()

    def _is_linear(self, gains: FloatArray) -> bool:
        """A raised ripple moves the tunes further, which can take a line off its resonance."""
        true, raised = self.parts().sum(axis=1), self.parts(gains).sum(axis=1)
        error = np.std(raised - true) / np.sqrt(self.count)
        return bool(abs(np.mean(raised - true)) <= _LINEAR * true.mean() + 3 * error)

    def _centroids(self, seed: int) -> BatchCentroids:
        bunch, tunes = self.chain.bunch, np.array(self.chain.response().tunes[:2])
        kicks, batches = partial(self._kicks, seed), bunch.injection_turns
        return BatchCentroids(kicks, tunes, batches, bunch.recorded, self._modes)

    def _kicks(self, seed: int) -> Iterator[TurnKicks]:
        if seed not in self._held:
            response, table = self.chain.response(), self.chain.ripple_table(seed)
            made = (
                turn_kicks(response, table[a:b]) for a, b in stretches(len(table), table.length)
            )
            if (len(self._held) + 1) * len(table) > HELD:
                return made
            self._held[seed] = list(made)
        return iter(self._held[seed])

    @cached_property
    def _emittances(self) -> FloatArray:
        sizes = self.chain.bunch.sizes
        return np.array([sizes.emittance_x or np.nan, sizes.emittance_y or np.nan])

    @cached_property
    def _modes(self) -> FloatArray:
        """Offsets of the tunes (modes, 2). A run so long that it resolves their gaps has none."""
        bunch, synchrotron_tune = self.chain.bunch, self.chain.response().tunes[2]
        shifts = np.nan_to_num(bunch.tune_shift()) * ("both" in self.chain.study.cases)
        offsets = np.multiply.outer(_MODES, head_tail_offsets(shifts, synchrotron_tune))
        gap = np.min(offsets[1] - offsets[0])
        return offsets if 0 < gap * bunch.study.tracking.turns < 0.5 else offsets[:0]

    @cached_property
    def _rest(self) -> float:
        growth = self.theory["growth"]
        return float(np.abs(growth["noise_gradient"]).sum() + np.abs(growth["lines"]).sum())
