"""A magnet's field as a list of multipoles, and changes to it that keep the reference orbit."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TypeVar

from beam.lattice.elements import Bend, DipoleEdge, Element, Magnet, Multipole, Quadrupole, Solenoid

M = TypeVar("M", bound=Magnet)


def combined(knl: Sequence[float], ksl: Sequence[float]) -> list[complex]:
    """knl[n] + i ksl[n], for every order that either gives."""
    return [complex(normal, skew) for normal, skew in zip_longest(knl, ksl, fillvalue=0.0)]


def multipoles(magnet: Magnet) -> list[complex]:
    """The whole integrated field, normal + i skew, in m⁻ⁿ and in the magnet's own frame."""
    own: tuple[float, ...] = ()
    if isinstance(magnet, Bend):
        own = (magnet.angle, magnet.k1 * magnet.length, magnet.k2 * magnet.length)
    elif isinstance(magnet, Quadrupole):
        own = (0.0, magnet.k1 * magnet.length)
    elif isinstance(magnet, Multipole):
        own = (magnet.angle,)
    return [a + b for a, b in zip_longest(combined(magnet.knl, magnet.ksl), own, fillvalue=0.0)]


def strength(magnet: Magnet, order: int) -> complex:
    """One of `multipoles`: order 0 is the dipole."""
    field = multipoles(magnet)
    return field[order] if order < len(field) else 0j


def bend_angle(element: Element) -> float:
    """How far the element turns the reference orbit, in rad."""
    return element.angle if isinstance(element, Bend | Multipole) else 0.0


def main_order(magnet: Magnet) -> int | None:
    """The lowest order at which the magnet has a field, or None if it has no multipole."""
    return next((order for order, value in enumerate(multipoles(magnet)) if value), None)


def is_powered(element: Element) -> bool:
    """Whether a change of current would change the element's field."""
    if isinstance(element, Solenoid) and element.ks:
        return True
    if isinstance(element, DipoleEdge) and element.h:
        return True
    return isinstance(element, Magnet) and any(multipoles(element))


def rotated(field: Sequence[complex], angle: float) -> list[complex]:
    """The multipoles of a field that is turned by `angle` about the orbit, as by MAD-X's tilt."""
    return [value * cmath.exp(-1j * (order + 1) * angle) for order, value in enumerate(field)]


def with_added(magnet: M, field: Sequence[complex]) -> M:
    """The magnet with integrated multipoles added. The reference orbit stays where it is."""
    extra = [complex(value) for value in field]
    if magnet.length > 0 and isinstance(magnet, Bend | Quadrupole) and len(extra) > 1:
        # A gradient in k1 goes through the exact thick map, not through kicks.
        magnet = replace(magnet, k1=magnet.k1 + extra[1].real / magnet.length)
        extra[1] = 1j * extra[1].imag
    if magnet.length > 0 and isinstance(magnet, Bend) and len(extra) > 2:
        magnet = replace(magnet, k2=magnet.k2 + extra[2].real / magnet.length)
        extra[2] = 1j * extra[2].imag
    return replace(
        magnet,
        knl=_sum(magnet.knl, [value.real for value in extra]),
        ksl=_sum(magnet.ksl, [value.imag for value in extra]),
    )


def scaled(magnet: Magnet, error: float) -> Magnet:
    """The magnet with its field multiplied by 1 + `error`. A bend's pole faces stay as they are."""
    magnet = with_added(magnet, [value * error for value in multipoles(magnet)])
    if isinstance(magnet, Solenoid):
        return replace(magnet, ks=magnet.ks * (1 + error))
    return magnet


def rolled(magnet: Magnet, angle: float) -> Magnet:
    """The magnet rolled about the orbit by mistake: unlike a tilt, it takes no orbit with it."""
    if not bend_angle(magnet):
        return replace(magnet, tilt=magnet.tilt + angle)
    field = multipoles(magnet)
    return with_added(magnet, [a - b for a, b in zip(rotated(field, angle), field, strict=True)])


def _sum(present: tuple[float, ...], extra: list[float]) -> tuple[float, ...]:
    """Trailing zeros of `present` stay: they say which order an unpowered magnet has."""
    while extra and not extra[-1]:
        extra.pop()
    return tuple(a + b for a, b in zip_longest(present, extra, fillvalue=0.0))
