"""One study's spills over its seeds, and their figures."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.spill.counting import Arrivals, Figure, pooled, root
from ripplebeam.analyses.spill.structure import SpillStructure
from ripplebeam.statistics import Estimate

# Counting alone takes one line in ten thousand so many standard errors of m² above zero.
_RESOLVED = 2.0


class Fate(IntEnum):
    """What became of a particle."""

    EXTRACTED = 0
    STAYED = 1  # in the ring, to the end
    EARLY = 2  # it left before the spill began
    SEPTUM = 3  # lost on the blade, or beyond the channel
    APERTURE = 4  # lost anywhere else


def extracted_times(exits: Mapping[str, Any]) -> FloatArray:
    return np.asarray(exits["time"])[exits["fate"] == Fate.EXTRACTED]


@dataclass(frozen=True, eq=False)
class SpillCase:
    stored: Mapping[str, Any]

    @property
    def seeds(self) -> list[Mapping[str, Any]]:
        """For each: `time`, `fate`, `element` and `coordinates` of every macroparticle."""
        return list(self.stored["seeds"].values())

    @cached_property
    def arrivals(self) -> list[Arrivals]:
        """Of the seeds that have enough extracted particles for statistics."""
        lines, mains = self.stored["lines"]["frequency"], self.stored["mains"]
        period, shaping = mains and 1 / mains, self.stored.get("shaping")
        each = (Arrivals.of(extracted_times(x), lines, period, shaping) for x in self.seeds)
        return [arrivals for arrivals in each if arrivals]

    def share(self, *fates: Fate) -> Estimate:
        """Of the stored beam, with its binomial error."""
        has_fate = np.isin(np.concatenate([seed["fate"] for seed in self.seeds]), fates)
        share = float(has_fate.mean())
        return Estimate(share, math.sqrt(share * (1 - share) / len(has_fate)), len(self.seeds))

    @cached_property
    def structure(self) -> SpillStructure:
        return SpillStructure(self.arrivals)

    def variance(self) -> Figure:
        """1 / F − 1 in the study's bins."""
        return pooled([arrivals.variance(self.stored["bin"]) for arrivals in self.arrivals])

    def duty_factor(self, width: float | None = None) -> Estimate:
        """In bins of this width in s, or else of the study's."""
        return self.structure.duty_factor(width or self.stored["bin"])

    @cached_property
    def max_over_mean(self) -> Estimate:
        return self.structure.max_over_mean(self.stored["bin"])

    @cached_property
    def lines(self) -> list[dict[str, Any]]:
        """The supplies' lines in the spill. Those that are resolved come first, by their cost."""
        stored, rows = self.stored["lines"], []
        for k, frequency in enumerate(stored["frequency"].tolist() if self.arrivals else ()):
            square = pooled([arrivals.squared_modulation(frequency) for arrivals in self.arrivals])
            modulation, error = root(square)
            rows.append(
                {
                    "frequency_hz": frequency,
                    "modulation": modulation,
                    "modulation_error": error,
                    "resolved": (is_resolved := square[0] > _RESOLVED * square[1]),
                    "phase_deg": self._phase(frequency) if is_resolved else None,
                    "variance": float(modulation * np.sinc(frequency * self.stored["bin"])) ** 2
                    / 2,
                    "family": str(stored["family"][k]),
                    "field": float(stored["field"][k]),
                    "tune_depth": float(stored["tune"][k]),
                }
            )
        return sorted(rows, key=lambda row: -row["variance"] * row["resolved"])

    @property
    def worst_line(self) -> dict[str, Any] | None:
        """The one that costs most duty factor, if any stands out of the counting noise."""
        return next((line for line in self.lines if line["resolved"]), None)

    def _phase(self, frequency: float) -> float | None:
        """In degrees, against the mains. An earlier release did not store when they had a crest."""
        if len(self.arrivals) < len(self.seeds) or "clock" not in self.seeds[0]:
            return None
        phasors = (
            arrivals.phasor(frequency)[0] * np.exp(-2j * np.pi * frequency * seed["clock"])
            for arrivals, seed in zip(self.arrivals, self.seeds, strict=True)
        )
        return float(np.angle(sum(phasors), deg=True))
