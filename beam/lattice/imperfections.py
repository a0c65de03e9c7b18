"""Static random errors of the magnets' fields and alignment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import FloatArray
from beam.errors import LatticeError
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet, combined
from beam.lattice.names import Patterns, find_magnets
from beam.lattice.strengths import main_order, rolled, strength

_ORDERS = 21  # of multipoles, as in MAD-X


@dataclass(frozen=True)
class Imperfections:
    """The σ of static Gaussian errors, for `with_errors`.

    - `magnets`: patterns of the names that get them, such as "qf*".
    - `field`: relative, of all multipoles together. `gradient`: relative, of k1 alone.
    - `dx`, `dy` (m), `roll` (rad): misalignments.
    - `normal`, `skew`: for each order from 0, the dipole, the field at `radius` (m) over that of
      the magnet's lowest order.
    - `cut`: the errors end at so many σ.
    """

    magnets: Patterns = "*"
    field: float = 0.0
    gradient: float = 0.0
    dx: float = 0.0
    dy: float = 0.0
    roll: float = 0.0
    normal: Sequence[float] = ()
    skew: Sequence[float] = ()
    radius: float | None = None
    cut: float = 3.0


def with_errors(lattice: Lattice, errors: Imperfections, rng: np.random.Generator) -> Lattice:
    """A copy of `lattice` with `errors` drawn from `rng`. The slices of one magnet share theirs.

    Every kind of error is drawn, wanted or not, so that adding one leaves the others as they were.
    """
    if any((*errors.normal, *errors.skew)) and not errors.radius:
        raise LatticeError("Multipole errors need a reference radius.")
    if max(len(errors.normal), len(errors.skew)) > _ORDERS:
        raise LatticeError(f"Multipole errors go up to order {_ORDERS - 1}.")
    magnets = find_magnets(lattice, errors.magnets)
    draws = _cut_gaussian(rng, errors.cut, (len(magnets), 5 + 2 * _ORDERS))
    elements = list(lattice.elements)
    for magnet, draw in zip(magnets, draws.tolist(), strict=True):
        for index in magnet.indices:
            piece = elements[index]
            assert isinstance(piece, LatticeMagnet)
            elements[index] = _spoiled(piece, errors, draw)
    return replace(lattice, elements=tuple(elements))


def _cut_gaussian(rng: np.random.Generator, cut: float, shape: tuple[int, int]) -> FloatArray:
    from scipy.special import ndtr, ndtri

    return np.asarray(ndtri(rng.uniform(ndtr(-cut), ndtr(cut), shape)))


def _spoiled(magnet: LatticeMagnet, errors: Imperfections, draw: list[float]) -> LatticeMagnet:
    field, gradient, dx, dy, roll = draw[:5]
    relative = combined(
        [rms * value for rms, value in zip(errors.normal, draw[5::2], strict=False)],
        [rms * value for rms, value in zip(errors.skew, draw[6::2], strict=False)],
    )
    added = [0j, strength(magnet, 1) * errors.gradient * gradient, *[0j] * len(relative)]
    if errors.radius and (main := main_order(magnet)) is not None:
        at_radius = strength(magnet, main) * errors.radius**main / math.factorial(main)
        for order, value in enumerate(relative):
            added[order] += value * at_radius * math.factorial(order) / errors.radius**order
    magnet = magnet.with_added(added).scaled(errors.field * field)
    magnet = rolled(magnet, errors.roll * roll)
    return replace(magnet, dx=magnet.dx + errors.dx * dx, dy=magnet.dy + errors.dy * dy)
