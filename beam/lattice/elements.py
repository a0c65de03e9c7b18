"""Lattice elements, as plain values in MAD-X's vocabulary and sign conventions. SI units."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Aperture:
    """The overlap of a rectangle and an ellipse, each given by its half axes."""

    half_width: float = math.inf
    half_height: float = math.inf
    radius_x: float = math.inf
    radius_y: float = math.inf
    dx: float = 0.0  # its centre, in the element's own frame
    dy: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Element:
    """What all elements have. Names may repeat: an element is known by its place in the ring."""

    name: str = ""
    length: float = 0.0  # along the reference orbit
    aperture: Aperture | None = None
    tilt: float = 0.0  # rad, about the reference orbit
    dx: float = 0.0  # misalignment of both ends
    dy: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Drift(Element):
    """Free space. With no length it is a marker; with an aperture, a collimator."""


@dataclass(frozen=True, kw_only=True)
class Magnet(Element):
    """An element whose whole field follows a current, so that ripple can scale it.

    `knl[n]` and `ksl[n]` are integrated normal and skew multipoles, in m⁻ⁿ, spread evenly over
    the length, on top of the element's own strengths. They give the kick
    Δpx - i Δpy = -Σ (knl[n] + i ksl[n]) (x + iy)ⁿ / n! and never bend the reference orbit.
    """

    knl: tuple[float, ...] = ()
    ksl: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Multipole(Magnet):
    """A thin or thick multipole: sextupole, octupole, skew quadrupole, kicker, or thin bend.

    A kicker has knl[0] = -hkick and ksl[0] = vkick. `angle` turns the reference orbit of a thin
    multipole, and brings the dipole field that does so; `lrad` is the length that it stands for,
    which sets its weak focusing.
    """

    angle: float = 0.0
    lrad: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Quadrupole(Magnet):
    k1: float = 0.0  # m⁻², positive focuses in x


@dataclass(frozen=True, kw_only=True)
class Bend(Magnet):
    """A combined-function sector bend. A rectangular one has half its angle added to each edge."""

    angle: float = 0.0
    k1: float = 0.0
    k2: float = 0.0
    e1: float = 0.0  # rad, pole-face rotations
    e2: float = 0.0
    h1: float = 0.0  # m⁻¹, pole-face curvatures
    h2: float = 0.0
    hgap: float = 0.0
    fint: float = 0.0  # fringe integral at the entry
    fintx: float = 0.0  # and at the exit


@dataclass(frozen=True, kw_only=True)
class DipoleEdge(Magnet):
    """The linear focusing of a pole face, for thin-lens lattices."""

    h: float = 0.0  # m⁻¹, the bend's curvature
    e1: float = 0.0
    hgap: float = 0.0
    fint: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Solenoid(Magnet):
    ks: float = 0.0  # m⁻¹, B / Bρ
    lrad: float = 0.0  # the length that a thin one stands for


@dataclass(frozen=True, kw_only=True)
class Cavity(Element):
    """An RF gap at the element's centre, locked to the reference particle.

    A particle that arrives Δt late gains |q| V [sin(phase + 2π harmonic f_rev Δt) - sin(phase)]
    more than the reference does, so a phase of 0 focuses below transition, and π above it.
    `linear` keeps only the slope at Δt = 0.
    """

    voltage: float = 0.0
    harmonic: float = 1.0
    phase: float = 0.0  # rad
    linear: bool = False


@dataclass(frozen=True, kw_only=True)
class Patch(Element):
    """A small move of the frame, which stays moved. It has no length and no aperture.

    The origin moves by dx, dy and ds; the s axis turns by dtheta towards x and by dphi towards y;
    then the frame turns about it by `tilt`.
    """

    ds: float = 0.0
    dtheta: float = 0.0  # rad
    dphi: float = 0.0
