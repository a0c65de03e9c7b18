"""The spectrum of a noise, as a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import FloatArray
from circuits.errors import CircuitError


@dataclass(frozen=True, eq=False)
class NoiseDensity:
    """A one-sided amplitude `density`, such as V/√Hz, at rising frequencies in Hz.

    Between two points it is a straight line on logarithmic axes. Beyond them there is no noise.
    """

    frequency: FloatArray
    density: FloatArray

    def __post_init__(self) -> None:
        if len(self.frequency) < 2 or np.any(np.diff(self.frequency, prepend=0) <= 0):
            raise CircuitError("a noise spectrum needs two or more rising frequencies above zero")
        if not np.all((self.density > 0) & np.isfinite(self.density)):
            raise CircuitError("a noise density must be finite and above zero")

    @property
    def band(self) -> tuple[float, float]:
        """Its lowest and highest frequency, in Hz."""
        return float(self.frequency[0]), float(self.frequency[-1])

    @property
    def rms(self) -> float:
        """Over the whole band."""
        return float(np.sqrt(self.power(np.array(self.band))[0]))

    def at(self, frequency: ArrayLike) -> FloatArray:
        """The amplitude density at frequencies in Hz."""
        wanted = np.log(np.maximum(frequency, 1e-300))
        known = np.log(self.frequency), np.log(self.density)
        return np.asarray(np.exp(np.interp(wanted, *known, left=-np.inf, right=-np.inf)))

    def power(self, edges: FloatArray) -> FloatArray:
        """The variance between each two neighbours of some rising frequencies, in Hz."""
        edges = np.clip(edges, *self.band)
        inner = self.frequency[(self.frequency > edges[0]) & (self.frequency < edges[-1])]
        nodes = np.union1d(edges, inner)
        # A power law's integral over ln f is its logarithmic mean times the width.
        heights = self.at(nodes) ** 2 * nodes
        rise = np.diff(np.log(np.maximum(heights, 1e-300))) / 2
        bent = np.divide(np.sinh(rise), rise, out=np.ones(len(rise)), where=rise != 0)
        parts = np.sqrt(heights[:-1]) * np.sqrt(heights[1:]) * bent * np.diff(np.log(nodes))
        cells = np.searchsorted(edges, nodes[:-1], "right") - 1
        return np.bincount(cells, parts, len(edges) - 1).astype(float)
