"""A small separated-function ring, for the tests of wiring, errors and matching."""

import math

from beam.lattice.elements import Drift
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import Bend, Multipole, Quadrupole
from beam.lattice.reference import Reference


def fodo(cells=8):
    """Tunes near 2.3 and 2.0. Its sextupoles are off."""
    elements = []
    for number in range(1, cells + 1):
        for kind, k1 in (("F", 1.7), ("D", -1.9)):
            elements += [
                Quadrupole(name=f"Q{kind}{number}", length=0.3, k1=k1),
                Multipole(name=f"S{kind}{number}", length=0.1, knl=(0.0, 0.0, 0.0)),
                Drift(length=0.4),
                Bend(name="B", length=1.0, angle=math.pi / cells),
                Drift(length=0.5),
            ]
    return Lattice(tuple(elements), Reference(50e6))
