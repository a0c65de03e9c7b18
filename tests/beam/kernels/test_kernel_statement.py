"""The tuned kernel against a plain NumPy statement of the same step."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from beam import Drift, ParticleInCell, Quadrupole
from beam.tracking.green import green_function
from tests.beam.kicks import LENGTH, PERIOD, PROTON, STRENGTH, open_line

GRID, HALF_WIDTH, INTENSITY = (64, 96), 5.0, 1e13


def drift(c, length):
    x, px, y, py, z, delta = c
    p = 1 + delta
    speed = p / np.sqrt(p * p * PROTON.beta**2 + PROTON.gamma**-2)
    slip = speed - 1 - (px * px + py * py) / (2 * p * p)
    return np.array([x + length * px / p, px, y + length * py / p, py, z + length * slip, delta])


def quadrupole(c, k1, length):
    """Kick, drift, kick, with the lengths that make the linear map exact."""
    c = c.copy()
    for u, k in (0, k1), (2, -k1):
        root = np.sqrt(complex(k))
        kick, reach = (root * np.tan(root * length / 2)).real, (np.sin(root * length) / root).real
        c[u + 1] -= kick * c[u]
        slope = c[u + 1] / (1 + c[5])
        c[u] += reach * slope
        c[4] -= reach * slope**2 / 2
        c[u + 1] -= kick * c[u]
    c[4] += drift(c * [[0], [0], [0], [0], [0], [1]], length)[4]
    return c


def grid_for(c, length):
    """Centre and cell sizes, from the linear forecast of the beam at the kick."""
    ahead = c[[0, 2]] + length * c[[1, 3]]
    width, height = 2 * HALF_WIDTH * ahead.std(axis=1) / (np.array(GRID) - 1)
    aspect = 2 ** (round(4 * np.log2(height / width)) / 4)
    width = max(width, height / aspect)
    return ahead.mean(axis=1), np.array([width, width * aspect])


def on_nodes(z, bins, values=1.0):
    """The sums on the nodes in z, and the way back from nodes to these places."""
    w = (np.floor(16 * ((z / PERIOD + 0.5) % 1 * bins)) + 0.5) / 16
    node, ahead = np.floor(w).astype(int), w % 1
    sums = np.bincount(node, values * (1 - ahead), bins)
    return sums + np.bincount((node + 1) % bins, values * ahead, bins)


def at(z, nodes):
    w = (np.floor(16 * ((z / PERIOD + 0.5) % 1 * len(nodes))) + 0.5) / 16
    return np.interp(w, np.arange(len(nodes)), nodes, period=len(nodes))


def space_charge(c, bins, centre, cell, earlier=None):
    """`earlier` is the beam from which the slices are forecast, for the conserving kick."""
    (nx, ny), weight, counts = GRID, INTENSITY / c.shape[1], on_nodes(c[4], bins)
    centre, density, counted = centre[:, None], at(c[4], counts), np.ones(c.shape[1])
    if earlier is not None:
        known = on_nodes(earlier[4], bins)
        ahead = earlier[[0, 2]] + LENGTH / 2 * earlier[[1, 3]]
        means = [on_nodes(earlier[4], bins, u) / np.maximum(known, 1e-300) for u in ahead]
        centre = np.array([at(c[4], mean) for mean in means])
        density = counted = at(c[4], known)
    place = (c[[0, 2]] - centre) / cell[:, None] + (np.array(GRID)[:, None] - 1) / 2
    (i, j), (u, v) = np.floor(place).astype(int), place % 1
    corners = [
        ((j + b, i + a), (u if a else 1 - u) * (v if b else 1 - v)) for a in (0, 1) for b in (0, 1)
    ]
    charge = np.zeros((ny, nx))
    for node, share in corners:
        np.add.at(charge, node, share * counted / counted.mean())
    green = green_function(nx, ny, cell[1] / cell[0])
    green = green[np.ix_(abs(np.arange(1 - ny, ny)), abs(np.arange(1 - nx, nx)))]
    potential = fftconvolve(green, charge, "valid")

    def slope(axis):
        near, far = (np.roll(potential, -k, axis) - np.roll(potential, k, axis) for k in (1, 2))
        return (8 * near - far) / 12

    rise = sum(
        tap * (np.roll(counts, -k) - np.roll(counts, k))
        for k, tap in enumerate((15 / 32, 1 / 8, -7 / 96), 1)
    )
    density, gradient = (
        weight * density * bins / PERIOD,
        weight * at(c[4], rise) * (bins / PERIOD) ** 2,
    )
    c = c.copy()
    for row, table in (1, slope(1) / cell[0]), (3, slope(0) / cell[1]):
        pull = sum(share * table[node] for node, share in corners) / c.shape[1]
        c[row] += 2 * STRENGTH * density * pull
    c[5] -= STRENGTH * (1 + 2 * np.log(2)) * gradient
    return c


@pytest.mark.parametrize(
    ("threads", "bins", "conserving"), [(1, 24, True), (3, 32, True), (2, 33, False)]
)
@pytest.mark.parametrize(("precision", "rounding"), [("double", 1e-10), ("single", 1e-4)])
def test_the_fused_kernel_takes_the_plain_step(precision, rounding, threads, bins, conserving):
    """`rounding` is a thousand roundoffs of single precision, for a difference of potentials that
    are sums of thousands of terms."""
    rng = np.random.default_rng(5)
    spreads = np.array([[4e-3], [1e-3], [2e-3], [1e-3], [0.6], [1e-3]])
    start = rng.normal(size=(6, 5003)).clip(-2.5, 2.5) * spreads + spreads / 2
    start = start.astype(np.float32).astype(float)
    k1, quarter = 2.0, LENGTH / 4
    lattice = [Drift(length=3 * quarter), Quadrupole(length=quarter, k1=k1)]
    model = ParticleInCell(1, GRID, bins, HALF_WIDTH, slice_centroids=conserving)
    options = {"period": PERIOD, "precision": precision, "threads": threads}
    tracker = open_line(lattice, start, intensity=INTENSITY, space_charge=model, **options)
    tracker.track(1)

    before = drift(start, 2 * quarter)
    after = space_charge(before, bins, *grid_for(start, 2 * quarter), start if conserving else None)
    expected = quadrupole(drift(after, quarter), k1, quarter)
    kick = np.abs(after - before).max(axis=1)
    stored = 8 * np.finfo(precision).eps * np.abs(expected).max(axis=1)
    allowed = (stored + rounding * (kick + LENGTH * kick[[1, 1, 3, 3, 5, 5]]))[:, None]
    allowed[4] += LENGTH * np.abs(start[5]).max() ** 4  # the kernel's speed is a cubic in δ
    assert (np.abs(tracker.coordinates - expected) < allowed).all()
    assert (kick[[1, 3]] > 100 * allowed[[1, 3], 0]).all()
