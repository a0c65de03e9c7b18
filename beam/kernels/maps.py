"""The symplectic maps of magnets and drifts, each applied to the packs from `first` to `last`.

`c` holds a map's coefficients, from `beam.lattice.steps`. Every map is a chain of shears or of
small increments, and so stays symplectic when its coefficients are rounded to single precision.
Those that cannot be written so work in double precision and round only their result.

The Hamiltonian of a bend with curvature h, in the paraxial approximation, is
(1 + hx)(px² + py²) / 2(1 + δ) - hxδ + (h² + k1) x²/2 - k1 y²/2 + cubic terms.
"""

import math

from beam.arrays import DELTA, PX, PY, FloatArray, X, Y, Z
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import (
    get,
    get_all,
    get_twins,
    get_wide,
    put,
    put_transverse,
    put_twins,
    slope_factor,
    twins,
)
from beam.kernels.raw import is_single
from beam.kernels.simd import Lanes, full
from beam.kernels.special import sine

# The linear focusing in x and y, and the angle that δ bends less. Then the terms that ripple may
# change: the dipole, the focusing in x and y, and the sextupole's in x² and y².
Kick = tuple[float, ...]
NO_KICK = (0.0,) * 8
Particles = tuple[Lanes, ...]


@inline
def _speed_series(beta: float) -> tuple[float, float, float]:
    """β/β₀ - 1 in powers of δ."""
    b = beta * beta
    return 1 - b, -1.5 * b * (1 - b), 0.5 * b * (1 - b) * (5 * b - 1)


@kernel
def drift(packs: FloatArray, first: int, last: int, c: FloatArray, beta: float) -> None:
    length = c[0]
    s1, s2, s3 = _speed_series(beta)
    for n in range(first, last):
        x, px, y, py, z, delta = get_all(packs, n)
        q = 1 / (1 + delta)
        xp, yp = px * q, py * q
        slip = delta * (s1 + delta * (s2 + delta * s3)) - 0.5 * (xp * xp + yp * yp)
        put(packs, n, X, x + length * xp)
        put(packs, n, Y, y + length * yp)
        put(packs, n, Z, z + length * slip)


@inline
def _kicked(
    x: Lanes, px: Lanes, y: Lanes, py: Lanes, delta: Lanes, kick: Kick
) -> tuple[Lanes, Lanes]:
    """The ripple's terms are summed apart from the main ones, lest rounding swallow them."""
    focus_x, focus_y, bend, extra, extra_x, extra_y, square_x, square_y = kick
    push = extra - bend * delta
    px -= focus_x * x + (x * (extra_x + square_x * x) + (push - square_y * y * y))
    py -= focus_y * y + y * (extra_y - 2 * square_y * x)
    return px, py


@inline
def kick_of(c: FloatArray, to: Kick) -> Kick:
    """The kick at either end of a thick slice, added `to` another."""
    linear = to[0] + c[5], to[1] + c[6], to[2] + c[7]
    return (*linear, to[3] + c[8], to[4] + c[9], to[5] + c[10], to[6] + c[11], to[7] + c[12])


@inline
def _straight(particles: Particles, q: Lanes, slice_: tuple[float, ...], gain: Lanes) -> Particles:
    """The drift within a slice, for q = 1 / (1 + δ). For z it returns `gain` plus z's change."""
    (x, px, y, py, _, delta), (_, half_x, half_y) = particles, slice_
    xp, yp = px * q, py * q
    dx, dy = (2 * half_x) * xp, (2 * half_y) * yp
    return x + dx, px, y + dy, py, gain - 0.5 * (dx * xp + dy * yp), delta


@inline
def _curved(particles: Particles, q: Lanes, slice_: tuple[float, ...], gain: Lanes) -> Particles:
    """The same, with the longer path on the outside from its generating function in the middle."""
    (x, px, y, py, _, delta), (angle, half_x, half_y) = particles, slice_
    xp, yp = px * q, py * q
    if is_single(x):  # without terms of third order in `stretch`, or of fourth in the slopes
        stretch, xx, yy = angle * xp, xp * xp, yp * yp
        turned = (0.5 * angle) * (xx + yy)
        gain = gain - half_x * xx - half_y * yy - x * turned
        x += half_x * xp
        x += x * (stretch + stretch * stretch)
        y += (angle * x + 2 * half_y) * yp
        return x + half_x * (xp - turned), px - (1 + delta) * turned, y, py, gain, delta
    # The whole map, in an order that must stay: stored checkpoints depend on the optics' last bits.
    x += half_x * xp
    y += half_y * yp
    stretch = angle * xp
    x += x * (stretch / (1 - stretch))
    slopes = xp * xp + yp * yp
    y += angle * x * yp
    px -= (0.5 * angle) * (px * xp + py * yp)
    gain -= (0.5 * half_x) * xp * xp + (half_y * yp * yp + (0.5 * angle) * x * slopes)
    xp = px * q
    return x + half_x * xp, px, y + half_y * yp, py, gain - (0.5 * half_x) * xp * xp, delta


@kernel
def magnet(
    packs: FloatArray, first: int, last: int, c: FloatArray, beta: float, opens: bool, then: Kick
) -> None:
    """A thick slice as kick, drift, kick, exact in its linear part.

    It gives its first kick only if it `opens`, and `then` is added to its second.
    """
    length, slice_, slip = c[0], (c[1], c[2] / 2, c[3] / 2), c[4]
    opening, closing = kick_of(c, NO_KICK), kick_of(c, then)
    s1, s2, s3 = _speed_series(beta)
    s1, s2, s3, bend = s1 * length + slip, s2 * length, s3 * length, opens * opening[2]
    for n in range(first, last if opens else first, twins(packs)):
        x, px, y, py, z, delta = get_twins(packs, n, last)
        px, py = _kicked(x, px, y, py, delta, opening)
        put_twins(packs, n, last, (x, px, y, py, z - bend * x if is_single(packs) else z))
    curved, coming = c[1] != 0 or not is_single(packs), slope_factor(packs, first, last)
    for n in range(first, last if curved else first, twins(packs)):
        x, _, _, _, z, delta = particles = get_twins(packs, n, last)
        q, coming = coming, slope_factor(packs, n + twins(packs), last)
        gain = delta * (s1 + delta * (s2 + delta * s3))
        gain = gain if is_single(packs) else gain - bend * x
        x, px, y, py, gain, _ = _curved(particles, q, slice_, gain)
        px, py = _kicked(x, px, y, py, delta, closing)
        put_twins(packs, n, last, (x, px, y, py, z + (gain - closing[2] * x)))
    for n in range(first, first if curved else last, twins(packs)):
        _, _, _, _, z, delta = particles = get_twins(packs, n, last)
        q, coming = coming, slope_factor(packs, n + twins(packs), last)
        gain = delta * (s1 + delta * (s2 + delta * s3))
        x, px, y, py, gain, _ = _straight(particles, q, slice_, gain)
        px, py = _kicked(x, px, y, py, delta, closing)
        put_twins(packs, n, last, (x, px, y, py, z + (gain - closing[2] * x)))


@kernel
def edge(packs: FloatArray, first: int, last: int, c: FloatArray, then: Kick) -> None:
    """A pole face to second order: the point transformation generated by
    ((b y² - a x²) Px + 2a xy Py) / (1 + δ), and a kick, to which `then` is added."""
    a, b, k = c[0], c[1], then
    kick = k[0] + c[2], k[1] + c[3], k[2], k[3], k[4] + c[4], k[5] + c[5], k[6] + c[6], k[7] + c[7]
    coming = slope_factor(packs, first, last)
    for n in range(first, last, twins(packs)):
        x, px, y, py, z, delta = get_twins(packs, n, last)
        q, coming = coming, slope_factor(packs, n + twins(packs), last)
        ax, ay, by = (2 * a) * q * x, (2 * a) * q * y, (2 * b) * q * y
        rx, ry = ax * px - ay * py, -(ax * py + by * px)
        inverse = 1 / (1 - ax * ax - ay * by)
        px += (rx + ax * rx - ay * ry) * inverse
        py += (ry - ax * ry - by * rx) * inverse
        dx, dy = 0.5 * (by * y - ax * x), ax * y
        z -= q * (dx * px + dy * py)
        x += dx
        y += dy
        px, py = _kicked(x, px, y, py, delta, kick)
        put_twins(packs, n, last, (x, px, y, py, z - kick[2] * x))


@kernel
def thin_lens(packs: FloatArray, first: int, last: int, c: FloatArray) -> None:
    """The linear focusing and the dispersion of a thin bend or of a pole face."""
    angle, focus_x, focus_y, extra_x, extra_y = c[0], c[1], c[2], c[3], c[4]
    for n in range(first, last):
        x, px, y, py, z, delta = get_all(packs, n)
        put(packs, n, PX, px - (focus_x * x + (extra_x * x - angle * delta)))
        put(packs, n, PY, py - (focus_y * y + extra_y * y))
        put(packs, n, Z, z - angle * x)


@kernel
def multipole(packs: FloatArray, first: int, last: int, c: FloatArray) -> None:
    """`c` holds the ripple's ΔI/I, then (normal, skew) / n! from the highest order down."""
    for n in range(first, last):
        x, y = get(packs, n, X), get(packs, n, Y)
        re, im = full(x, c[1]), full(x, c[2])
        for k in range(3, len(c), 2):
            re, im = re * x - im * y + c[k], re * y + im * x + c[k + 1]
        put(packs, n, PX, get(packs, n, PX) - re - c[0] * re)
        put(packs, n, PY, get(packs, n, PY) + im + c[0] * im)


@kernel
def exciter(packs: FloatArray, first: int, last: int, c: FloatArray, beta: float) -> None:
    """A kick on an RF carrier, at each particle's own arrival time."""
    amplitude, wavenumber, phase = c[0], c[1], c[2] + math.pi / 2
    faster = _speed_series(beta)[0]
    for n in range(first, last):
        ahead = get(packs, n, Z) * (1 - faster * get(packs, n, DELTA))
        put(packs, n, PX, get(packs, n, PX) + amplitude * sine(phase - wavenumber * ahead))


@inline
def _turn(a: Lanes, b: Lanes, cos: Lanes, sin: Lanes) -> tuple[Lanes, Lanes]:
    return cos * a + sin * b, cos * b - sin * a


@kernel
def frame(packs: FloatArray, first: int, last: int, c: FloatArray) -> None:
    """Move the origin to (c[2], c[3]), then turn the axes by the angle of cosine and sine c[:2]."""
    for n in range(first, last):
        x, px, y, py, _, _ = get_wide(packs, n)
        x, y = _turn(x - c[2], y - c[3], c[0], c[1])
        px, py = _turn(px, py, c[0], c[1])
        put_transverse(packs, n, x, px, y, py)


@kernel
def solenoid(packs: FloatArray, first: int, last: int, c: FloatArray, beta: float) -> None:
    length, k = c[0], c[1]  # k is half of ks
    s1, s2, s3 = _speed_series(beta)
    for n in range(first, last):
        x, px, y, py, z, delta = get_wide(packs, n)
        q = 1 / (1 + delta)
        xp, yp = (px + k * y) * q, (py - k * x) * q
        slip = delta * (s1 + delta * (s2 + delta * s3)) - 0.5 * (xp * xp + yp * yp)
        sin, half = sine(k * length * q), sine(0.5 * k * length * q)
        cos = 1 - 2 * half * half
        reach = sin / k if k else length * q
        x, px = cos * x + reach * px, cos * px - k * sin * x
        y, py = cos * y + reach * py, cos * py - k * sin * y
        x, y = _turn(x, y, cos, sin)
        px, py = _turn(px, py, cos, sin)
        put_transverse(packs, n, x, px, y, py)
        put(packs, n, Z, z + length * slip)
