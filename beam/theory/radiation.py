"""Damping by synchrotron radiation, from the radiation integrals."""

import math

import numpy as np

from beam.lattice.lattice import Lattice
from beam.lattice.magnets import Bend, Multipole
from beam.optics.twiss import Twiss


def radiation_damping(lattice: Lattice, optics: Twiss) -> tuple[float, float, float]:
    """The share of its amplitude in x, y and z that a particle loses in a turn.

    It is J U₀ / 2E, with U₀ / E = ⅔ r₀ β³γ³ I₂ and J = 1 − I₄ / I₂ across, as in M. Sands, SLAC-121
    (1970). Only bends count, and a thin one only if it has an `lrad`. A negative rate is growth.
    """
    second, fourth = 0.0, np.zeros(2)
    for index, element in enumerate(lattice.elements):
        length = element.length or (element.lrad if isinstance(element, Multipole) else 0.0)
        if not (length and element.bend_angle):
            continue
        h, along = element.bend_angle / length, (math.cos(element.tilt), math.sin(element.tilt))
        ends = slice(index, index + 2)
        entry, end = np.dot(along, [optics.dx[ends], optics.dy[ends]])
        slopes = np.dot(along, [optics.dpx[ends], optics.dpy[ends]])
        k1, e1, e2 = (element.k1, element.e1, element.e2) if isinstance(element, Bend) else (0,) * 3
        faces = h * (entry * math.tan(e1) + end * math.tan(e2))
        # The mean of the cubic through both ends, with the slopes inside the pole faces.
        mean = (entry + end) / 2 + element.length * (slopes[0] - slopes[1] + faces) / 12
        second += h * h * length
        fourth += np.square(along) * h * (mean * length * (h * h + 2 * k1) - faces)
    beam = lattice.reference
    scale = beam.classical_radius * (beam.beta * beam.gamma) ** 3 / 3
    x, y, z = scale * np.append(second - fourth, 2 * second + fourth.sum())
    return float(x), float(y), float(z)
