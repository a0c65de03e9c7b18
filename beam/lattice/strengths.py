"""Single orders of a magnet's field, and that field turned about the orbit."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

from beam.lattice.magnets import LatticeMagnet


def strength(magnet: LatticeMagnet, order: int) -> complex:
    """One of its `multipoles`: order 0 is the dipole."""
    field = magnet.multipoles
    return field[order] if order < len(field) else 0j


def main_order(magnet: LatticeMagnet) -> int | None:
    """The lowest order at which the magnet has a field, or None if it has no multipole."""
    return next((order for order, value in enumerate(magnet.multipoles) if value), None)


def rotated(field: Sequence[complex], angle: float) -> list[complex]:
    """The multipoles of a field that is turned by `angle` about the orbit, as by MAD-X's tilt."""
    return [value * cmath.exp(-1j * (order + 1) * angle) for order, value in enumerate(field)]


def rolled(magnet: LatticeMagnet, angle: float) -> LatticeMagnet:
    """The magnet rolled about the orbit by mistake: unlike a tilt, it takes no orbit with it."""
    if not magnet.bend_angle:
        return replace(magnet, tilt=magnet.tilt + angle)
    field = magnet.multipoles
    return magnet.with_added([a - b for a, b in zip(rotated(field, angle), field, strict=True)])
