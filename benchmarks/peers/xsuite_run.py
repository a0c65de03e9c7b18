"""Xsuite at its fastest: expanded maps, linear edges, no apertures, no monitors, OpenMP."""

import math
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import xfields as xf
import xobjects as xo
import xtrack as xt

from beam import Bend, Cavity, Drift
from beam.arrays import FloatArray
from beam.lattice.elements import Element
from benchmarks.peers.work import Work

Model = Literal["pic", "frozen", "none"]


class XsuiteRun:
    def __init__(self, work: Work, model: Model, context: Any) -> None:
        self._work, self._model = work, model
        self._buffer = context.new_buffer(2**20)
        self._grids: dict[tuple[float, ...], Any] = {}
        lattice, reference = work.lattice, work.lattice.reference
        places = work.places if model != "none" else np.zeros(0)
        parts, self._kicks = [], []
        for element, s in zip(lattice.elements, lattice.positions, strict=False):
            inside = (places[(places >= s) & (places < s + element.length)] - s) / element.length
            for begin, end in pairwise([0, *inside, 1]):
                parts.append(self._element(element.piece(begin, end), begin == 0, end == 1))
                if end < 1:
                    self._kicks.append(len(parts))
                    parts.append(self._kick(work.sizes[len(self._kicks) - 1]))
        self._line = xt.Line(elements=parts)
        species = {"p0c": reference.momentum, "mass0": reference.mass, "q0": reference.charge}
        self._line.particle_ref = xt.Particles(**species)
        self._line.build_tracker(_buffer=self._buffer)

        x, px, y, py, z, delta = work.coordinates
        weight = work.intensity / len(x)
        self._particles = xt.Particles(
            _context=context, x=x, px=px, y=y, py=py, delta=delta, weight=weight, **species
        )
        self._particles.zeta = z / self._particles.rvv
        warm = self._particles.filter(np.arange(len(x)) < 100)
        self._line.track(warm, ele_stop=self._kicks[1] if self._kicks else 2)  # compiles

    def _element(self, element: Element, entry: bool, exit: bool) -> Any:
        if isinstance(element, Drift):
            return xt.Drift(length=element.length, _buffer=self._buffer)
        if isinstance(element, Cavity):
            frequency = element.harmonic / self._work.lattice.revolution_period
            return xt.Cavity(voltage=element.voltage, frequency=frequency, _buffer=self._buffer)
        assert isinstance(element, Bend)
        return xt.Bend(
            length=element.length,
            angle=element.angle,
            k1=element.k1,
            edge_entry_angle=element.e1,
            edge_exit_angle=element.e2,
            edge_entry_active=entry,
            edge_exit_active=exit,
            model="mat-kick-mat",
            integrator="uniform",
            num_multipole_kicks=1,
            _buffer=self._buffer,
        )

    def _kick(self, sizes: FloatArray) -> Any:
        work = self._work
        shared = {"length": work.lattice.length / work.kicks, "_buffer": self._buffer}
        if self._model == "frozen":
            profile = xf.LongitudinalProfileQGaussian(
                number_of_particles=work.intensity, sigma_z=work.coordinates[4].std()
            )
            return xf.SpaceChargeBiGaussian(
                longitudinal_profile=profile, sigma_x=sizes[0], sigma_y=sizes[1], **shared
            )
        # Its grids are fixed, so kicks with about the same beam size share one of ±5 σ or more.
        key = tuple(2 ** (math.ceil(3 * math.log2(5 * size)) / 3) for size in sizes)
        if key not in self._grids:
            self._grids[key] = xf.TriLinearInterpolatedFieldMap(
                x_range=(-key[0], key[0]),
                y_range=(-key[1], key[1]),
                z_range=(-work.period / 2, work.period / 2),
                nx=work.grid[0],
                ny=work.grid[1],
                nz=work.bins,
                solver="FFTSolver2p5DAveraged",
                _buffer=self._buffer,
            )
        return xf.SpaceCharge3D(fieldmap=self._grids[key], apply_z_kick=work.longitudinal, **shared)

    def track(self, first: int, last: int) -> int:
        """Go through these kicks, or a whole turn if it has none. Returns as many of ours."""
        start = self._kicks[first] if self._kicks and first else 0
        stop = self._kicks[last] if last < len(self._kicks) else len(self._line.element_names)
        self._line.track(self._particles, ele_start=start, num_elements=stop - start)
        return last - first if self._kicks else self._work.kicks

    @property
    def coordinates(self) -> FloatArray:
        p = self._particles
        return np.array([p.x, p.px, p.y, p.py, p.zeta * p.rvv, p.delta])[:, p.state > 0]


def openmp(threads: int) -> Any:
    return xo.ContextCpu(omp_num_threads=threads if threads > 1 else 0)
