"""Many realisations of a study's ripple, and what linear theory says of each.

Tracking can afford a few realisations, and they differ widely in what they do. Theory ranks many
cheaply. That picks the ones worth tracking, and tells how far the tracked ones lie from the mean.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.theory.offsets import Offsets, offsets
from ripplebeam.chain import Chain
from ripplebeam.findings.answer import over_the_end

TARGET = 0.35  # of the emittance: what a raised ripple adds to the mean action
LEAST_GAIN = 2.0  # a smaller one is not worth its tracking
_MOST_GAIN, _MOST_RIPPLE, _MOST_TUNE_RIPPLE = 1000.0, 0.01, 0.01  # the last two are rms
_LINEAR = 0.1  # how far theory's own mean may leave the square law
_SAFETY = 0.3  # of the mean size: every realisation counts as larger by this, lest theory be blind
_POOL = 2**80  # above every seed of a study


@dataclass(frozen=True, eq=False)
class Draws:
    chain: Chain
    count: int
    theory: dict[str, Any]  # of `expect`

    def seed(self, index: int) -> int:
        """The seed of one realisation's ripple."""
        return _POOL + (self.chain.study.seed << 16) + index

    def offsets(self, seed: int) -> Offsets:
        chain = self.chain
        return offsets(chain.response(), chain.met_ripple(seed), chain.bunch.injection_turns)

    @cached_property
    def all(self) -> list[Offsets]:
        return [self.offsets(self.seed(index)) for index in range(self.count)]

    def centroid_growth(self, one: Offsets, first: int) -> FloatArray:
        """In x and y, from turn `first` to the end, as a share of the emittance."""
        added = (one.at(1.0).centroid / self._emittances).T
        return over_the_end(added - added[:, [first]], first)

    def parts(self, one: Offsets, gain: float) -> FloatArray:
        """The batches' spread, the centroid's mean swing, and the growth that is neither's."""
        added = one.at(gain)
        swing = added.swing[one.batches :].mean(axis=0)
        return np.array(
            [*(np.sum(x / self._emittances) for x in (added.spread, swing)), self._rest]
        )

    @cached_property
    def sizes(self) -> FloatArray:
        """How much each realisation does to the beam, as a share of its emittance."""
        sizes = np.array([self.parts(one, 1.0).sum() for one in self.all])
        return sizes + _SAFETY * sizes.mean()

    def gains(self) -> FloatArray | None:
        """For each realisation, the gain that makes all equally large. None if none would help."""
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

    @cached_property
    def chances(self) -> FloatArray:
        """Of being picked: in proportion to size, so that each tracked one tells as much."""
        sizes = self.sizes + 1e-300
        return sizes / sizes.sum()

    def _is_linear(self, gains: FloatArray) -> bool:
        """A raised ripple moves the tunes further, which can take a line off its resonance."""
        true, raised = (
            np.array(
                [self.parts(one, gain).sum() for one, gain in zip(self.all, each, strict=True)]
            )
            for each in (np.ones(self.count), gains)
        )
        error = np.std(raised - true) / np.sqrt(self.count)
        return bool(abs(np.mean(raised - true)) <= _LINEAR * true.mean() + 3 * error)

    @cached_property
    def _emittances(self) -> FloatArray:
        sizes = self.chain.bunch.sizes
        return np.array([sizes.emittance_x or np.nan, sizes.emittance_y or np.nan])

    @cached_property
    def _rest(self) -> float:
        growth = self.theory["growth"]
        return float(np.abs(growth["noise_gradient"]).sum() + np.abs(growth["lines"]).sum())
