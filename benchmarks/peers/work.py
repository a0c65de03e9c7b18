"""The work that every code is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beam import Lattice, twiss
from beam.arrays import FloatArray
from beam.optics.beamline import Beamline


@dataclass(frozen=True, eq=False)
class Work:
    lattice: Lattice
    coordinates: FloatArray  # (6, n)
    intensity: float
    kicks: int
    grid: tuple[int, int]
    bins: int
    longitudinal: bool = True

    @property
    def places(self) -> FloatArray:
        """s of the kicks."""
        return (np.arange(self.kicks) + 0.5) * self.lattice.length / self.kicks

    @property
    def period(self) -> float:
        return self.lattice.length / self.lattice.cavities[0].harmonic

    @cached_property
    def matrices(self) -> FloatArray:
        """From s = 0 to itself, to each kick and to the ring's end, with the RF off."""
        line = Beamline(self.lattice, self.kicks, apertures=False)
        return line.trace(np.zeros(6), line.kick_bounds)[1]

    @cached_property
    def sizes(self) -> FloatArray:
        """The rms sizes (kicks, 2) of the matched beam at the kicks, without space charge."""
        optics = twiss(self.lattice)
        spreads = np.repeat(optics.actions(self.coordinates).mean(axis=1), 2)
        dispersion = np.array([optics.dx[0], optics.dpx[0], 0, 0, 0, 1]) * self.coordinates[5].std()
        rows = self.matrices[1:-1, [0, 2]]
        return np.sqrt(
            (rows[..., :4] @ optics.normal_form) ** 2 @ spreads + (rows @ dispersion) ** 2
        )
