"""The maps that elements are made of, each with the coefficients that its kernel reads.

`whole` is 1 where ripple scales all of a magnet's field, and 0 where it scales the gradient alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

from beam.kernels import transport as kinds

# Radians of focusing or bending in a slice. Its linear map is exact at any length; its share of
# the chromaticity is right to MAX_PHASE² / 12. `beam.optics.slicing.refined` goes beyond that.
MAX_PHASE = 0.15
NONLINEAR_SLICES = 4  # at least, in a thick sextupole or higher multipole
MAX_SLICES = 1000  # in one element
_APERTURE = 0.02  # m: where the multipoles of one magnet are compared


@dataclass(frozen=True)
class Step:
    """One map of `beam.kernels`. Its coefficient i is values[i] + slopes[i] ΔI/I.

    `orders` splits the slopes by the multipole that they belong to, from 0 for a dipole. A step
    without it belongs to the dipole.
    """

    kind: int
    values: tuple[float, ...]
    slopes: dict[int, float] = field(default_factory=dict)
    orders: dict[int, dict[int, float]] | None = None

    @property
    def slopes_by_order(self) -> dict[int, dict[int, float]]:
        return {0: self.slopes} if self.orders is None else self.orders


def drift(length: float) -> Iterator[Step]:
    if length > 0:
        yield Step(kinds.DRIFT, (length,))


def fringe_angle(h: float, angle: float, hgap: float, fint: float) -> float:
    """By how much a pole face's soft edge lowers its angle for the vertical focusing, in rad."""
    return 2 * h * hgap * fint * (1 + math.sin(angle) ** 2) / math.cos(angle)


def edge_focusing(h: float, angle: float, fringe: float) -> tuple[float, float]:
    return -h * math.tan(angle), h * math.tan(angle - fringe)


def frame(tilt: float, dx: float = 0.0, dy: float = 0.0) -> Step:
    """Into a frame that is moved, and then rolled."""
    return Step(kinds.FRAME, (math.cos(tilt), math.sin(tilt), dx, dy))


def frame_back(tilt: float, dx: float, dy: float) -> Step:
    cos, sin = math.cos(tilt), math.sin(tilt)
    return Step(kinds.FRAME, (cos, -sin, -(cos * dx + sin * dy), -(cos * dy - sin * dx)))


def solenoid(length: float, ks: float, whole: float) -> Step:
    return Step(kinds.SOLENOID, (length, ks / 2), {1: whole * ks / 2})


def pole_face(
    h: float, k1: float, angle: float, curved: float, fringe: float, entry: bool, whole: float
) -> Step:
    """The second-order map of K. L. Brown's report SLAC-75, in the factors of `maps.edge`.

    `fringe` is `fringe_angle`'s.
    """
    tan, sec = math.tan(angle), 1 / math.cos(angle)
    sextupole = h * curved * sec**3 / 2 + k1 * tan
    if entry:
        square_x, square_y = -sextupole - h * h * tan**3 / 2, -sextupole + h * h * tan**3 / 2
    else:
        square_x, square_y = -sextupole + h * h * tan**3, -sextupole + h * h * tan / 2
    half = h / 2 if entry else -h / 2
    focus_x, focus_y = edge_focusing(h, angle, fringe)
    slopes = {4: whole * focus_x, 5: whole * focus_y, 6: whole * square_x, 7: whole * square_y}
    gradient = dict.fromkeys((6, 7), -whole * k1 * tan)
    return Step(
        kinds.EDGE,
        (half * tan**2, half * sec**2, focus_x, focus_y, 0.0, 0.0, square_x, square_y),
        slopes,
        {0: {k: slope - gradient.get(k, 0.0) for k, slope in slopes.items()}, 1: gradient},
    )


def thin_lens(angle: float, focus_x: float, focus_y: float, whole: float) -> Step:
    values = (angle, focus_x, focus_y, 0.0, 0.0)
    return Step(kinds.THIN_LENS, values, {3: whole * focus_x, 4: whole * focus_y})


def multipole(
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
        # The main order scales them all, through a term that single precision does not round.
        main = max(range(len(orders)), key=lambda n: math.hypot(*orders[n]) * _APERTURE**n)
        others = {
            n: {len(values) - 2 - 2 * n + k: pair[k] for k in (0, 1)}
            for n, pair in enumerate(orders)
            if n != main
        }
        undone = {k: -slope for own in others.values() for k, slope in own.items()}
        yield Step(kinds.MULTIPOLE, values, {0: 1.0}, {main: {0: 1.0} | undone} | others)
    else:
        gradient = {len(values) - 4 + k: orders[1][k] for k in (0, 1)} if orders[1:] else {}
        yield Step(kinds.MULTIPOLE, values, gradient, {1: gradient})


def _shears(k: float, length: float) -> tuple[float, float, float]:
    """For u″ = -k u: the drift, the kick over k, and (length - drift) / k."""
    phase = math.sqrt(abs(k)) * length
    if phase < 1e-3:
        t = k * length**2
        return length * (1 - t / 6 + t * t / 120), length * (0.5 + t / 24), length**3 / 6
    sin, tan = (math.sin, math.tan) if k > 0 else (math.sinh, math.tanh)
    drift = length * sin(phase) / phase
    return drift, length * tan(phase / 2) / phase, (length - drift) / k


def magnet_slice(length: float, h: float, k0: float, k1: float, k2: float, whole: float) -> Step:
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
    curved, sextupole = whole * h * k1 * length / 2, whole * k2 * length / 4
    orders = {
        0: {8: slopes[8], 9: whole * weak * length / 2},
        1: {9: k1 * length / 2, 10: slopes[10], 11: curved, 12: curved / 2},
        2: {11: sextupole, 12: sextupole},
    }
    return Step(kinds.MAGNET, (*geometry, *linear, square_x, square_y), slopes, orders)
