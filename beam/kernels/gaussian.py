"""The field of a Gaussian line charge, scaled to 1/r far away, to 1e-5 of its peak.

With m the mean of σx and σy, and ε = (σx − σy) / (σx + σy), Kheifets's integral for it becomes

    Ex = x ∫₀¹ a exp(−t (a x² + b y²)) dt,  a = 1 / 2m²(1 + εt)²,  b = 1 / 2m²(1 − εt)²,

and Ey the same with y b. Within four rms sizes the integrand is so smooth that a few nodes of
Gauss's quadrature do. Their sum is the gradient of a potential, so the kick is symplectic. Further
out, and for a very flat beam, the field is that of `special.gaussian_field`.
"""

import numpy as np

from beam.arrays import FloatArray
from beam.kernels.jit import kernel
from beam.kernels.packs import ROW
from beam.kernels.simd import LANES, bits, element, full, load, maximum, store, where
from beam.kernels.special import gaussian_field

CORE = 4.0  # rms sizes
# Up to this ratio of the sizes, so many nodes err by under 5e-6 of the peak, if they lean by μ:
# t = g (1 + μ) / (1 + μ g), where g are Legendre's nodes on [0, 1].
RULES = (
    (1.12, 4, -0.4),
    (1.57, 5, -0.4),
    (2.35, 6, -0.4),
    (3.2, 7, -0.4),
    (4.4, 8, -0.35),
    (6.0, 9, -0.3),
    (8.4, 10, -0.2),
    (14.0, 12, 0.0),
    (30.0, 16, 0.2),
)
# exp(−u) for 0 ≤ u ≤ CORE² / 2: start from q = _START + _SLOPE u, and replace q by q² + b for each
# b. This minimax fit errs by 5e-7, and by 3e-6 in single precision.
_START, _SLOPE = 0.5279768334827426, -0.05289501051681254
_SQUARINGS = (
    0.6952853302528423,
    0.1935497505523465,
    -0.2992771189593642,
    -0.011178125936277613,
    -0.00011591070480728206,
)
_MOST = 16
NODES = 4 * _MOST  # numbers that `prepare` writes
# The rows of a block's points: their places, and the field there.
AT_X, AT_Y, FIELD_X, FIELD_Y, POINTS = range(0, 5 * ROW, ROW)


def _nodes(count: int, lean: float) -> FloatArray:
    g, weights = np.polynomial.legendre.leggauss(count)
    g = (g + 1) / 2
    rows = g * (1 + lean) / (1 + lean * g), weights / 2 * (1 + lean) / (1 + lean * g) ** 2
    return np.pad(rows, ((0, 0), (0, _MOST - count)))


_FLATTEST, _COUNTS = (np.array([rule[k] for rule in RULES]) for k in (0, 1))
_QUADRATURES = np.array([_nodes(*rule[1:]) for rule in RULES])

Shape = tuple[int, float, float, float, float]


@kernel
def prepare(nodes: FloatArray, sigma_x: float, sigma_y: float) -> Shape:
    """Fill `nodes` for these sizes, and return the rest of what `field` needs."""
    rule = 0
    while max(sigma_x, sigma_y) > _FLATTEST[rule] * min(sigma_x, sigma_y):
        rule += 1
        if rule == len(_FLATTEST):
            return 0, sigma_x, sigma_y, 1e30, 1e30  # so that nothing is in the core
    inverse = 1 / (sigma_x + sigma_y)
    flatness, scale = (sigma_x - sigma_y) * inverse, 2 * inverse * inverse
    for k in range(0, _COUNTS[rule], LANES):
        t = load(_QUADRATURES, 2 * _MOST * rule + k)
        weight = load(_QUADRATURES, 2 * _MOST * rule + _MOST + k)
        for axis, size in enumerate((1 + flatness * t, 1 - flatness * t)):
            a = scale / (size * size)
            store(nodes, axis * _MOST + k, _SLOPE * t * a)
            store(nodes, (2 + axis) * _MOST + k, weight * a)
    return _COUNTS[rule], sigma_x, sigma_y, 1 / (CORE * sigma_x) ** 2, 1 / (CORE * sigma_y) ** 2


@kernel
def field(points: FloatArray, size: int, nodes: FloatArray, shape: Shape) -> None:
    """At the first `size` points. No point's value depends on the others."""
    count, sigma_x, sigma_y, per_x, per_y = shape
    farthest = full(points, 0)
    for i in range(0, size, LANES):
        x, y = load(points, AT_X + i), load(points, AT_Y + i)
        xx, yy = x * x, y * y
        ex = ey = full(x, 0)
        for k in range(count):
            term = _START + element(nodes, k) * xx + element(nodes, _MOST + k) * yy
            for step in range(len(_SQUARINGS)):
                term = term * term + _SQUARINGS[step]
            ex += element(nodes, 2 * _MOST + k) * term
            ey += element(nodes, 3 * _MOST + k) * term
        store(points, FIELD_X + i, x * ex)
        store(points, FIELD_Y + i, y * ey)
        farthest = maximum(xx * per_x + yy * per_y, farthest)
    for i in range(0, size if bits(farthest > 1) else 0, LANES):
        x, y = load(points, AT_X + i), load(points, AT_Y + i)
        far = x * x * per_x + y * y * per_y > 1
        if bits(far):
            ex, ey = gaussian_field(x, y, sigma_x, sigma_y)
            store(points, FIELD_X + i, where(far, ex, load(points, FIELD_X + i)))
            store(points, FIELD_Y + i, where(far, ey, load(points, FIELD_Y + i)))
