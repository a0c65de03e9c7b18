"""The smallest ring with a third-integer resonance: one cell of thin lenses."""

import numpy as np

from beam import Drift, Exciter, Lattice, Multipole, Reference, Septum, match

LENGTH = 20.0


def cell(tune, k2l=0.2, exciter=None):
    """Its elements 0 and 1 are the septum and the sextupole, and its last two the exciters."""
    kickers = (
        [Exciter(wavenumber=2 * np.pi * exciter / LENGTH, phase=x) for x in (0, np.pi / 2)]
        if exciter
        else []
    )
    elements = (
        Septum(position=0.06),
        Multipole(knl=(0.0, 0.0, k2l)),
        Multipole(name="QF", knl=(0.0, 0.16)),
        Drift(length=LENGTH / 2),
        Multipole(name="QD", knl=(0.0, -0.14)),
        Drift(length=LENGTH / 2),
        *kickers,
    )
    return match(Lattice(elements, Reference(2e6)), qx=tune, qy=0.21)
