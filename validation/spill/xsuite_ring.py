"""PIMMS in Xsuite, from the same MAD-X files, with its own optics and its own tune knob."""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xtrack as xt
from cpymad.madx import Madx
from numpy.polynomial import Polynomial

from beam.arrays import FloatArray
from ripplebeam.study.model import Study

Maps = Literal["exact", "expanded", "thin"]

_PROTON = xt.PROTON_MASS_EV
_HELD = 20  # turns between changes of the magnets, so that Python's share of the time is small
_SLICES = 2  # of a thin magnet: with one, β is off by 10 %


@dataclass(frozen=True)
class PeerSpill:
    time: FloatArray  # s, at which each particle reached the septum; NaN if it did not
    x: FloatArray  # m, there
    px: FloatArray
    seconds: float  # of one core


class XsuitePimms:
    """`maps` has exact bends and fringes, or expanded ones, or thin lenses for all magnets.

    Only the exact ones give this small ring its chromaticity.
    """

    def __init__(self, study: Study, maps: Maps = "exact") -> None:
        xt.settings.progress_indicator = "suppress"
        self._study, energy = study, study.lattice.kinetic_energy or 0.0
        with Madx(stdout=False) as madx:
            for path in study.lattice.files:
                madx.call(str(path))
            madx.input("beam, particle=proton; use, sequence=pimms;")
            line = xt.Line.from_madx_sequence(madx.sequence.pimms)
        self._species = {"mass0": _PROTON, "p0c": math.sqrt(energy * (energy + 2 * _PROTON))}
        kept = [("stop", xt.LimitRect())]
        for name, element in zip(line.element_names, line.elements, strict=True):
            if name == "es_marker":
                kept.append(("septum", xt.LimitRect()))
            elif isinstance(element, xt.Bend | xt.Quadrupole) or getattr(element, "k2", 0):
                kept.append((name, element))
            elif length := getattr(element, "length", 0):
                if isinstance(kept[-1][1], xt.Drift):
                    length += kept.pop()[1].length
                kept.append((name, xt.Drift(length=length)))
        self._line = line = xt.Line(elements=dict(kept), element_names=[name for name, _ in kept])
        line.particle_ref = xt.Particles(**self._species)
        one = {"integrator": "uniform", "num_multipole_kicks": 1}
        line.configure_quadrupole_model(model="mat-kick-mat", **one)
        line.configure_sextupole_model(model="drift-kick-drift-expanded", **one)
        if maps == "exact":
            line.configure_bend_model(core="bend-kick-bend", edge="dipole-only", **one)
        else:
            line.configure_bend_model(core="mat-kick-mat", edge="linear", **one)
        quadrupole, sextupole = line.get("qf1"), line.get("xrra")
        k1, self._k2 = quadrupole.k1, sextupole.k2
        self._thin = (quadrupole.length / _SLICES, sextupole.length) if maps == "thin" else None
        if self._thin:
            kinds = {xt.Bend: _SLICES, xt.Quadrupole: _SLICES, xt.Sextupole: 1}
            cuts = [xt.Strategy(xt.Teapot(n), element_type=kind) for kind, n in kinds.items()]
            line.slice_thick_elements([xt.Strategy(None), *cuts])
        line.build_tracker()
        if self._thin:
            line.optimize_for_tracking(verbose=False)
        self._septum, self._stop = line.get("septum"), line.get("stop")
        self._quadrupoles, (self._sextupole,) = (
            [line.get(name) for name in line.element_names if name.startswith(family)]
            for family in ("qf1", "xrra")
        )
        tried = k1 * np.linspace(0.96, 1.01, 5)
        self._k1 = Polynomial.fit([self._optics(value).qx for value in tried], tried, 4)

    def chromaticity(self, tune: float) -> float:
        return float(self._optics(self._k1(tune)).dqx)

    def tune_slope(self, tune: float) -> float:
        """dQx for a unit of ΔI/I in QF1, whose ripple is a share of the current at the start."""
        return float(self._k1(self._study.lattice.match.qx) / self._k1.deriv()(tune))

    def edge(self, tune: float, reach: float, rays: int, turns: int) -> FloatArray:
        """The squared normalised radius (m) at which motion turns unstable, on even rays.

        A particle that gets beyond `reach` (√m) has left.
        """
        optics = self._optics(self._k1(tune))
        beta, alpha = optics.betx[0], optics.alfx[0]
        self._stop.max_x = reach * math.sqrt(beta)
        self._stop.min_x = -self._stop.max_x
        angles, inner, step = 2 * np.pi * np.arange(rays) / rays, np.zeros(rays), reach
        for _ in range(12):
            step /= 2
            x, p = (inner + step) * np.array([np.cos(angles), np.sin(angles)])
            particles = xt.Particles(
                x=x * math.sqrt(beta), px=(p - alpha * x) / math.sqrt(beta), **self._species
            )
            self._line.track(particles, num_turns=turns)
            inner += step * (particles.state[np.argsort(particles.particle_id)] > 0)
        self._stop.min_x, self._stop.max_x = -1, 1
        return (inner + step / 2) ** 2

    def spill(self, start: FloatArray, frequency: float = 0.0, ripple: float = 0.0) -> PeerSpill:
        """The study's linear sweep for particles (6, n), with a line of this peak ΔI/I in QF1."""
        own, first = self._study.spill, self._study.lattice.match.qx
        x, px, y, py, z, delta = start
        particles = xt.Particles(x=x, px=px, y=y, py=py, delta=delta, **self._species)
        particles.zeta = z / particles.rvv
        length = self._line.get_length()
        period = length / (particles.beta0[0] * 299_792_458)
        turns = np.arange(own.ramp_turns + round(own.duration / period))
        tunes = np.interp(turns, [own.ramp_turns, len(turns)], [first, own.end_tune])
        k1 = self._k1(tunes) + self._k1(first) * ripple * np.cos(
            2 * np.pi * frequency * period * turns
        )
        k2 = self._k2 * np.sin(np.pi / 2 * np.minimum(turns / own.ramp_turns, 1)) ** 2
        self._septum.min_x = own.septum.position
        began = time.process_time()
        for turn in turns[_HELD // 2 :: _HELD]:
            self._set(k1[turn], k2[turn])
            self._line.track(particles, num_turns=_HELD)
        seconds = time.process_time() - began
        self._septum.min_x = -1
        particles.sort(interleave_lost_particles=True)
        out = (particles.state == 0) & (
            particles.at_element == self._line.element_names.index("septum")
        )
        times = period * (particles.at_turn + (particles.s - particles.zeta) / length)
        found = (np.where(out, values, np.nan) for values in (times, particles.x, particles.px))
        return PeerSpill(*found, seconds)

    def _set(self, k1: float, k2: float) -> None:
        if self._thin:
            for quadrupole in self._quadrupoles:
                quadrupole.knl[1] = k1 * self._thin[0]
            self._sextupole.knl[2] = k2 * self._thin[1]
        else:
            for quadrupole in self._quadrupoles:
                quadrupole.k1 = k1
            self._sextupole.k2 = k2

    def _optics(self, k1: float) -> Any:
        self._set(k1, self._k2)
        return self._line.twiss4d()
