"""First-order theory of the resonance 3 Qx = n, from Kobayashi's Hamiltonian for three turns.

In normalised coordinates it is H = 3π δQ (X² + P²) + S (3 X P² − X³) / 4.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet
from beam.lattice.strengths import strength
from beam.optics.twiss import Twiss

_AREA = 48 * math.sqrt(3) * math.pi**2


def nearest_resonance(tune: float) -> float:
    """The third-integer tune, but no whole number, that lies nearest to a tune."""
    whole = math.floor(tune)
    return whole + (1 if tune - whole < 0.5 else 2) / 3


def driving_terms(lattice: Lattice, optics: Twiss, resonance: float) -> np.ndarray:
    """Each element's ½ βx^(3/2) k₂l exp(3iμx), in m^(-1/2). The size of their sum is S.

    The phase is that which the element would have with the tune on the `resonance`.
    """
    k2l = np.array(
        [
            (strength(e, 2) * np.exp(-3j * e.tilt)).real if isinstance(e, LatticeMagnet) else 0.0
            for e in lattice.elements
        ]
    )
    phase = optics.mux + (resonance - optics.qx) * optics.s / optics.length
    ends = optics.betx**1.5 * np.exp(6j * np.pi * phase)
    return k2l * (ends[:-1] + ends[1:]) / 4


def stable_area(distance: ArrayLike, sextupole: float) -> FloatArray:
    """48 √3 π² δQ² / S²: the area in m rad of the stable triangle, at a distance δQ in tune.

    A particle of action J goes round the area 2π J.
    """
    return _AREA * np.square(distance, dtype=float) / sextupole**2


def corner_radius(distance: float, sextupole: float) -> float:
    """8π δQ / S: how far the triangle's corners lie from its centre, normalised, in √m."""
    return 8 * math.pi * abs(distance) / sextupole
