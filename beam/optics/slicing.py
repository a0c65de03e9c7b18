"""Cuts elements into slices, and gives each slice's maps their coefficients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from beam.arrays import IntArray
from beam.errors import LatticeError
from beam.kernels import transport as kinds
from beam.lattice.elements import (
    Aperture,
    Bend,
    Cavity,
    DipoleEdge,
    Drift,
    Element,
    Magnet,
    Multipole,
    Patch,
    Quadrupole,
    Solenoid,
)
from beam.lattice.lattice import Lattice

# Radians of focusing or bending in a slice. Its linear map is exact at any length; its share of
# the chromaticity is right to MAX_PHASE² / 12.
MAX_PHASE = 0.15
NONLINEAR_SLICES = 4  # at least, in a thick sextupole or higher multipole
MAX_SLICES = 1000  # in one element


@dataclass(frozen=True)
class Step:
    """One map of `beam.kernels`. Its coefficient i is values[i] + slopes[i] ΔI/I."""

    kind: int
    values: tuple[float, ...]
    slopes: dict[int, float] = field(default_factory=dict)


def subdivide(lattice: Lattice, max_length: float) -> tuple[Lattice, IntArray]:
    """The same ring in elements no longer than `max_length`, and the original index of each."""
    pieces, owners = [], []
    for index, element in enumerate(lattice.elements):
        count = max(1, math.ceil(element.length / max_length))
        for n in range(count):
            pieces.append(piece(element, n / count, (n + 1) / count))
            owners.append(index)
    return Lattice(tuple(pieces), lattice.reference), np.array(owners)


def piece(element: Element, begin: float, end: float) -> Element:
    """The part of an element between two fractions of its length.

    The inner faces of a cut bend are square, so their second-order maps cancel.
    """
    share = end - begin
    if share == 1:
        return element
    part = replace(element, length=element.length * share)
    if isinstance(part, Magnet):
        part = replace(
            part, knl=tuple(k * share for k in part.knl), ksl=tuple(k * share for k in part.ksl)
        )
    if isinstance(part, Bend):
        part = replace(part, angle=part.angle * share)
        if begin > 0:
            part = replace(part, e1=0.0, h1=0.0, fint=0.0)
        if end < 1:
            part = replace(part, e2=0.0, h2=0.0, fintx=0.0)
    if isinstance(part, Cavity):
        part = replace(part, voltage=part.voltage * share)
    return part


def element_steps(
    element: Element, index: int, begin: float, end: float, apertures: bool, gradient_only: bool
) -> Iterator[Step]:
    """The maps between two fractions of an element's length."""
    if isinstance(element, Patch):
        yield from _patch(element)
        return
    whole = 0.0 if gradient_only else 1.0  # how far the terms other than k1 follow the current
    checks = [aperture_step(element.aperture, index)] if apertures and element.aperture else []
    moved = element.tilt or element.dx or element.dy
    cos, sin = math.cos(element.tilt), math.sin(element.tilt)
    if moved:
        yield Step(kinds.FRAME, (cos, sin, element.dx, element.dy))
    if begin == 0:
        yield from checks
        if isinstance(element, Bend) and element.angle:
            yield _pole_face(element, entry=True, whole=whole)

    yield from _body(element, begin, end, whole)

    if end == 1 and isinstance(element, Bend) and element.angle:
        yield _pole_face(element, entry=False, whole=whole)
    # In free space a particle goes straight, so it cannot touch a wall between the ends.
    if element.length and (end == 1 or isinstance(element, Magnet)):
        yield from checks
    if moved:
        back_x, back_y = cos * element.dx + sin * element.dy, cos * element.dy - sin * element.dx
        yield Step(kinds.FRAME, (cos, -sin, -back_x, -back_y))


def aperture_step(a: Aperture, index: int) -> Step:
    return Step(
        kinds.APERTURE,
        (a.half_width, a.half_height, 1 / a.radius_x, 1 / a.radius_y, a.dx, a.dy, index),
    )


def _patch(patch: Patch) -> Iterator[Step]:
    if patch.ds:
        yield Step(kinds.DRIFT, (patch.ds,))
    # The s axis is turned in the plane of a frame that is first rolled towards its direction.
    angle, towards = math.hypot(patch.dtheta, patch.dphi), math.atan2(patch.dphi, patch.dtheta)
    yield Step(kinds.FRAME, (math.cos(towards), math.sin(towards), patch.dx, patch.dy))
    if angle:
        yield _thin_lens(-angle, 0.0, 0.0, 0.0)
        yield Step(kinds.MULTIPOLE, (0.0, angle, 0.0))
    roll = patch.tilt - towards
    yield Step(kinds.FRAME, (math.cos(roll), math.sin(roll), 0.0, 0.0))


def _body(element: Element, begin: float, end: float, whole: float) -> Iterator[Step]:
    length = element.length * (end - begin)
    if isinstance(element, Cavity) and begin <= 0.5 < end:
        yield from _drift(element.length * (0.5 - begin))
        yield Step(kinds.CAVITY, (0.0, 0.0, 0.0, element.linear))  # set turn by turn
        yield from _drift(element.length * (end - 0.5))
    elif isinstance(element, Cavity | Drift):
        yield from _drift(length)
    elif not isinstance(element, Bend | Quadrupole | Multipole | Solenoid | DipoleEdge):
        raise LatticeError(f"Element {element.name} is a {type(element).__name__}: it has no map.")
    elif element.length == 0:
        yield from _thin(element, whole)
    else:
        yield from _thick(element, end - begin, whole)


def _drift(length: float) -> Iterator[Step]:
    if length > 0:
        yield Step(kinds.DRIFT, (length,))


def _edge_focusing(h: float, angle: float, hgap: float, fint: float) -> tuple[float, float]:
    fringe = 2 * h * hgap * fint * (1 + math.sin(angle) ** 2) / math.cos(angle)
    return -h * math.tan(angle), h * math.tan(angle - fringe)


def _pole_face(bend: Bend, entry: bool, whole: float) -> Step:
    """The second-order map of K. L. Brown's report SLAC-75, in the factors of `maps.edge`."""
    h = bend.angle / bend.length
    angle, curved, fint = (bend.e1, bend.h1, bend.fint) if entry else (bend.e2, bend.h2, bend.fintx)
    tan, sec = math.tan(angle), 1 / math.cos(angle)
    sextupole = h * curved * sec**3 / 2 + bend.k1 * tan
    if entry:
        square_x, square_y = -sextupole - h * h * tan**3 / 2, -sextupole + h * h * tan**3 / 2
    else:
        square_x, square_y = -sextupole + h * h * tan**3, -sextupole + h * h * tan / 2
    half = h / 2 if entry else -h / 2
    focus_x, focus_y = _edge_focusing(h, angle, bend.hgap, fint)
    return Step(
        kinds.EDGE,
        (half * tan**2, half * sec**2, focus_x, focus_y, 0.0, 0.0, square_x, square_y),
        {4: whole * focus_x, 5: whole * focus_y, 6: whole * square_x, 7: whole * square_y},
    )


def _thin_lens(angle: float, focus_x: float, focus_y: float, whole: float) -> Step:
    values = (angle, focus_x, focus_y, 0.0, 0.0)
    return Step(kinds.THIN_LENS, values, {3: whole * focus_x, 4: whole * focus_y})


def _thin(magnet: Magnet, whole: float) -> Iterator[Step]:
    angle = 0.0
    if isinstance(magnet, DipoleEdge):
        yield _thin_lens(0.0, *_edge_focusing(magnet.h, magnet.e1, magnet.hgap, magnet.fint), whole)
    if isinstance(magnet, Solenoid) and magnet.ks:
        back, half = Step(kinds.DRIFT, (-magnet.lrad / 2,)), magnet.ks / 2
        yield from (back, Step(kinds.SOLENOID, (magnet.lrad, half), {1: whole * half}), back)
    if isinstance(magnet, Multipole) and (angle := magnet.angle):
        field = angle + (magnet.knl[0] if magnet.knl else 0.0)
        yield _thin_lens(angle, angle * field / magnet.lrad if magnet.lrad else 0.0, 0.0, whole)
        yield Step(kinds.MULTIPOLE, (0.0, 0.0, 0.0), {1: whole * angle})
    yield from _multipole(magnet.knl, magnet.ksl, 1.0, whole)


def _multipole(
    knl: tuple[float, ...], ksl: tuple[float, ...], share: float, whole: float
) -> Iterator[Step]:
    orders = [
        (share * normal / math.factorial(n), share * skew / math.factorial(n))
        for n, (normal, skew) in enumerate(zip_longest(knl, ksl, fillvalue=0.0))
    ]
    while orders and not any(orders[-1]):
        orders.pop()
    if not orders:
        return
    values = (0.0, *(value for order in reversed(orders) for value in order))
    if whole:
        yield Step(kinds.MULTIPOLE, values, {0: 1.0})
    else:
        gradient = {len(values) - 4 + k: orders[1][k] for k in (0, 1)} if orders[1:] else {}
        yield Step(kinds.MULTIPOLE, values, gradient)


def _thick(magnet: Magnet, share: float, whole: float) -> Iterator[Step]:
    """Slices of the main map, with the multipoles that it lacks as kicks on both sides of each."""
    solenoid = magnet.ks / 2 if isinstance(magnet, Solenoid) else 0.0
    merged = 0 if solenoid else 3  # the main map takes the normal dipole to sextupole
    k0, k1, k2 = (k / magnet.length for k in (*magnet.knl[:merged], 0.0, 0.0, 0.0)[:3])
    rest = (0.0,) * merged + magnet.knl[merged:]
    h = magnet.angle / magnet.length if isinstance(magnet, Bend) else 0.0
    k1 += magnet.k1 if isinstance(magnet, Bend | Quadrupole) else 0.0
    k2 += magnet.k2 if isinstance(magnet, Bend) else 0.0

    stray = sum(abs(k) for k in (*rest[1:2], *magnet.ksl[1:2])) / magnet.length
    # A gradient that is applied as a kick is not exact, so it gets slices four times as short.
    wavenumber = max(abs(h), math.sqrt(abs(k1) + h * h), 4 * math.sqrt(stray))
    if k1 and k2:  # the large chromaticities of the two mostly cancel, and their errors do not
        wavenumber *= 2
    nonlinear = k2 or any(rest[2:]) or any(magnet.ksl[2:])
    density = max(wavenumber * magnet.length / MAX_PHASE, NONLINEAR_SLICES if nonlinear else 0)
    if density > MAX_SLICES:
        raise LatticeError(
            f"Element {magnet.name} focuses or bends by {wavenumber * magnet.length:.3g} rad, "
            "which no ring's magnet does. Check its strength and the units."
        )
    count = max(1, math.ceil(density * share))
    length = magnet.length * share / count
    if solenoid:
        main = Step(kinds.SOLENOID, (length, solenoid), {1: whole * solenoid})
    elif h or k0 or k1 or k2:
        main = _slice(length, h, k0, k1, k2, whole)
    else:
        main = Step(kinds.DRIFT, (length,))
    kicks = list(_multipole(rest, magnet.ksl, share / count / 2, whole))
    for _ in range(count):
        yield from (*kicks, main, *kicks)


def _shears(k: float, length: float) -> tuple[float, float, float]:
    """For u″ = -k u: the drift, the kick over k, and (length - drift) / k."""
    phase = math.sqrt(abs(k)) * length
    if phase < 1e-3:
        t = k * length**2
        return length * (1 - t / 6 + t * t / 120), length * (0.5 + t / 24), length**3 / 6
    sin, tan = (math.sin, math.tan) if k > 0 else (math.sinh, math.tanh)
    drift = length * sin(phase) / phase
    return drift, length * tan(phase / 2) / phase, (length - drift) / k


def _slice(length: float, h: float, k0: float, k1: float, k2: float, whole: float) -> Step:
    """`k0` is the dipole field beyond the one that keeps the reference on its orbit."""
    weak = h * (h + k0)
    drift_x, kick_x, lag = _shears(weak + k1, length)
    drift_y, kick_y, _ = _shears(-k1, length)
    bend = h * kick_x
    square_x, square_y = (k2 / 2 + h * k1) * length / 2, (k2 + h * k1) * length / 4
    geometry = (length, h * length, drift_x, drift_y, drift_x * bend**2 - h * h * lag)
    linear = ((weak + k1) * kick_x, -k1 * kick_y, bend, k0 * kick_x, 0.0, 0.0)
    slopes = {
        8: whole * (h + k0) * kick_x,
        9: (whole * weak + k1) * length / 2,
        10: -k1 * length / 2,
        11: whole * square_x,
        12: whole * square_y,
    }
    return Step(kinds.MAGNET, (*geometry, *linear, square_x, square_y), slopes)
