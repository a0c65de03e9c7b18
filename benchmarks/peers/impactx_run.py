"""ImpactX from Python: linear deposits, no apertures, no output."""

import numpy as np
from impactx import ImpactX, Map6x6, elements
from scipy import constants

from beam import Cavity
from beam.arrays import FloatArray
from benchmarks.peers.impactx_lattice import own_elements
from benchmarks.peers.work import Work


class ImpactXRun:
    """There can be only one at a time in a process.

    Its own elements are the faster. With `same_kicks` it gets our matrices from kick to kick.
    """

    def __init__(self, work: Work, same_kicks: bool = False) -> None:
        reference = work.lattice.reference
        self._sim = sim = ImpactX()
        sim.verbose, sim.diagnostics, sim.slice_step_diagnostics = 0, False, False
        sim.tiny_profiler = False
        sim.particle_shape, sim.max_level = 1, 0
        sim.n_cell, sim.blocking_factor_z = [*work.grid, 1], [1]
        sim.blocking_factor_x = sim.blocking_factor_y = [16]
        sim.max_grid_size_x, sim.max_grid_size_y = [work.grid[0]], [work.grid[1]]
        sim.space_charge, sim.poisson_solver = "2p5D", "fft"
        sim.space_charge_num_longitudinal_bins = work.bins
        sim.space_charge_apply_longitudinal_kick = work.longitudinal
        sim.dynamic_size, sim.prob_relative = True, [1.1]
        sim.init_grids()
        sim.beam.ref.set_charge_qe(reference.charge).set_mass_MeV(reference.mass / 1e6)
        sim.beam.ref.set_kin_energy_MeV(reference.kinetic_energy / 1e6)

        # Its t is cΔt and its pt is -ΔE/p₀c: to first order, like its maps.
        self._scale = np.array([1, 1, 1, 1, -1 / reference.beta, -reference.beta])
        x, px, y, py, t, pt = work.coordinates * self._scale[:, None]
        charge = work.intensity * reference.charge * constants.e
        sim.beam.add_n_particles(x, y, t, px, py, pt, reference.charge / reference.mass, charge)
        self._segments = self._cut(work) if same_kicks else self._own_elements(work)

    def _own_elements(self, work: Work) -> list[list[object]]:
        segments: list[list[object]] = [[] for _ in range(work.kicks + 1)]
        for s, kind, values in own_elements(work):
            segments[np.searchsorted(work.places, s)].append(getattr(elements, kind)(**values))
        return segments

    def _cut(self, work: Work) -> list[list[object]]:
        """ImpactX kicks at the start of an element, in proportion to the element's length."""
        lattice, reference = work.lattice, work.lattice.reference
        matrices = work.matrices * self._scale[:, None] / self._scale
        segments: list[list[object]] = []
        for n, matrix in enumerate(matrices[1:] @ np.linalg.inv(matrices[:-1])):
            entries = Map6x6()
            for (i, j), value in np.ndenumerate(matrix):
                entries[i + 1, j + 1] = value
            segments.append([elements.LinearMap(entries, lattice.length / work.kicks if n else 0)])
        for element, s in zip(lattice.elements, lattice.positions, strict=False):
            if isinstance(element, Cavity):
                frequency = element.harmonic / lattice.revolution_period
                gap = elements.ShortRF(element.voltage / reference.mass, frequency)
                segments[np.searchsorted(work.places, s)].append(gap)
        return segments

    def track(self, first: int, last: int) -> int:
        """Go through the lattice from one of our kicks to another. Returns the kicks it made."""
        chosen = self._segments[first + 1 if first else 0 : last + 1]
        self._sim.lattice.clear()
        self._sim.lattice.extend([element for segment in chosen for element in segment])
        self._sim.track_particles()
        return sum(element.nslice for element in self._sim.lattice if element.ds)

    @property
    def coordinates(self) -> FloatArray:
        table = self._sim.beam.to_df(local=True)
        names = [f"{kind}_{plane}" for plane in "xyt" for kind in ("position", "momentum")]
        return table[names].to_numpy().T / self._scale[:, None]

    def close(self) -> None:
        self._sim.finalize()
