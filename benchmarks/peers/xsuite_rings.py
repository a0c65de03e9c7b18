"""Xsuite on rings of separate magnets, over many turns in one call."""

from typing import Any

import numpy as np
import xfields as xf
import xtrack as xt

from beam import Bend, Cavity, Multipole, Quadrupole
from beam.arrays import FloatArray
from beam.lattice.elements import Element
from benchmarks.peers.work import Work
from benchmarks.peers.xsuite_run import XsuiteRun, openmp

_ONE_KICK: dict[str, Any] = {"integrator": "uniform", "num_multipole_kicks": 1}


class XsuiteStore(XsuiteRun):
    """On one thread. `model` is a study's, or "none".

    Its quasi-frozen kick follows the whole bunch's centroid and sizes, and has no slices.
    """

    def __init__(self, work: Work, model: str) -> None:
        self._follows = model == "quasi_frozen"
        super().__init__(work, "none" if model == "none" else "frozen", openmp(1))
        if not self._follows:  # it cannot then
            self._line.optimize_for_tracking(verbose=False)

    def track_turns(self, turns: int) -> None:
        self._line.track(self._particles, num_turns=turns)

    def _element(self, element: Element, entry: bool, exit: bool) -> Any:
        shared = {"length": element.length, "_buffer": self._buffer}
        if isinstance(element, Quadrupole):
            return xt.Quadrupole(k1=element.k1, model="mat-kick-mat", **_ONE_KICK, **shared)
        if isinstance(element, Cavity):
            frequency = element.harmonic / self._work.lattice.revolution_period
            return xt.Cavity(
                voltage=element.voltage, frequency=frequency, phase=element.phase, **shared
            )
        if not isinstance(element, Multipole):
            made = super()._element(element, entry, exit)
            if isinstance(element, Bend):
                made.edge_entry_hgap = made.edge_exit_hgap = element.hgap
                made.edge_entry_fint, made.edge_exit_fint = element.fint, element.fintx
            return made
        if not element.is_powered:
            return xt.Drift(**shared)
        field = np.array(element.multipoles)
        shared |= {"length": element.length or element.lrad, "isthick": element.length > 0}
        shared |= _ONE_KICK | {"model": "drift-kick-drift-expanded"} if element.length else {}
        return xt.Multipole(knl=field.real, ksl=field.imag, hxl=element.angle, **shared)

    def _kick(self, sizes: FloatArray) -> Any:
        if not self._follows:
            return super()._kick(sizes)
        work = self._work
        return xf.SpaceChargeBiGaussian(
            length=work.lattice.length / work.kicks,
            longitudinal_profile=xf.LongitudinalProfileQGaussian(
                number_of_particles=work.intensity, sigma_z=work.coordinates[4].std()
            ),
            sigma_x=sizes[0],
            sigma_y=sizes[1],
            update_on_track=True,
            _buffer=self._buffer,
        )
