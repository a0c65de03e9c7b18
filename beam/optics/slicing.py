"""A ring cut into short elements, so that its optics can be followed inside them."""

import math

import numpy as np

from beam.arrays import IntArray
from beam.lattice.lattice import Lattice


def subdivide(lattice: Lattice, max_length: float) -> tuple[Lattice, IntArray]:
    """The same ring in elements no longer than `max_length`, and the original index of each."""
    pieces, owners = [], []
    for index, element in enumerate(lattice.elements):
        count = max(1, math.ceil(element.length / max_length))
        for n in range(count):
            pieces.append(element.piece(n / count, (n + 1) / count))
            owners.append(index)
    return Lattice(tuple(pieces), lattice.reference), np.array(owners)
