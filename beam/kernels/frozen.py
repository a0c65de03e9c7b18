"""Turns in which no field is solved: with no space charge, or with a frozen Gaussian's."""

import math
from typing import NamedTuple

from beam.arrays import DELTA, PX, PY, FloatArray, IntArray, X, Y, Z
from beam.kernels import course as c
from beam.kernels import gaussian
from beam.kernels.arrival import advance_in_time
from beam.kernels.course import Course, Share, Wires
from beam.kernels.gaussian import AT_X, AT_Y, FIELD_X, FIELD_Y, NODES, POINTS
from beam.kernels.jit import entry, inline, kernel
from beam.kernels.moments import ALIVE, COVARIANCE, Census
from beam.kernels.packs import block_size, get, put
from beam.kernels.raw import on_stack
from beam.kernels.simd import LANES, load, store
from beam.kernels.slices import SMALLEST_SIZE
from beam.kernels.special import decay
from beam.kernels.transport import Steps


class Frozen(NamedTuple):
    """The Gaussian bunch. With no kicks there is no space charge."""

    bounds: IntArray  # (kicks + 2,) the first step of each segment between kicks
    centres: FloatArray  # (kicks, 2) the closed orbit's x and y at each kick
    variances: FloatArray  # (kicks, 2, 3) σx² and σy² there, per unit of εx, εy and σδ²
    emittance_x: float  # m, at the lattice's momentum
    emittance_y: float
    sigma_delta: float
    sigma_z: float  # m; infinite for a coasting beam
    period: float  # m
    follow: bool  # whether the tracked beam's rms values replace these


@inline
def _emittance(covariance: FloatArray, u: int) -> float:
    """In the plane of coordinate u, without what correlates with δ."""
    spread, a, b = covariance[7 * DELTA], covariance[6 * u + DELTA], covariance[6 * u + 6 + DELTA]
    share = 1 / spread if spread > 0 else 0.0
    cross = covariance[7 * u + 1] - share * a * b
    area = (covariance[7 * u] - share * a * a) * (covariance[7 * u + 7] - share * b * b)
    return math.sqrt(max(area - cross * cross, 0.0))


@kernel
def _bunch(frozen: Frozen, settings: FloatArray, latest: FloatArray) -> tuple[float, ...]:
    """This turn's εx, εy and σδ², the profile in z and the peak strengths."""
    alive, covariance, damping = latest[ALIVE], latest[COVARIANCE:], settings[c.DAMPING]
    spreads = frozen.emittance_x * damping, frozen.emittance_y * damping, frozen.sigma_delta**2
    sigma_z, bunched = frozen.sigma_z, frozen.sigma_z < math.inf
    if frozen.follow and alive > 2:
        spreads = _emittance(covariance, X), _emittance(covariance, Y), covariance[7 * DELTA]
        if bunched:
            sigma_z = max(math.sqrt(covariance[7 * Z]), SMALLEST_SIZE)
    peak = alive / (math.sqrt(2 * math.pi) * sigma_z if bunched else frozen.period)
    transverse, longitudinal = settings[c.TRANSVERSE], settings[c.LONGITUDINAL] / sigma_z**2
    return (*spreads, 0.5 / sigma_z**2, transverse * peak, longitudinal * peak)


@inline
def _size(of: FloatArray, bunch: tuple[float, ...]) -> float:
    return max(math.sqrt(of[0] * bunch[0] + of[1] * bunch[1] + of[2] * bunch[2]), SMALLEST_SIZE)


@kernel
def _kick(
    packs: FloatArray, first: int, last: int, frozen: Frozen, kick: int, bunch: tuple[float, ...]
) -> None:
    x0, y0, variances = frozen.centres[kick, 0], frozen.centres[kick, 1], frozen.variances[kick]
    nodes, points = on_stack(packs, NODES), on_stack(packs, POINTS)
    shape = gaussian.prepare(nodes, _size(variances[0], bunch), _size(variances[1], bunch))
    for n in range(first, last):
        store(points, AT_X + (n - first) * LANES, get(packs, n, X) - x0)
        store(points, AT_Y + (n - first) * LANES, get(packs, n, Y) - y0)
    gaussian.field(points, (last - first) * LANES, nodes, shape)
    falloff, transverse, longitudinal = bunch[3:]
    for n in range(first, last):
        i, z = (n - first) * LANES, get(packs, n, Z)
        ex, ey = load(points, FIELD_X + i), load(points, FIELD_Y + i)
        density = decay(falloff * z * z)
        put(packs, n, PX, get(packs, n, PX) + transverse * density * ex)
        put(packs, n, PY, get(packs, n, PY) + transverse * density * ey)
        put(packs, n, DELTA, get(packs, n, DELTA) + longitudinal * density * z)


@entry
def frozen_turns(
    share: Share, course: Course, wires: Wires, steps: Steps, census: Census, frozen: Frozen
) -> None:
    """Each block goes through all the steps of a turn while it is in the cache."""
    packs, fate, size = share.packs, share.fate, block_size(share.packs)
    for n in range(course.turns):
        if census.latest[ALIVE]:
            now = c.begin_turn(course, n, wires, steps)
            bunch = _bunch(frozen, c.settings_of(course, n), census.latest)
            for block in range(share.first, share.last, size):
                stop = min(block + size, share.last)
                for segment in range(len(frozen.bounds) - 1):
                    begin, end = frozen.bounds[segment], frozen.bounds[segment + 1]
                    advance_in_time(packs, block, stop, fate, now, begin, end, course.arrival)
                    if segment < len(frozen.centres):
                        _kick(packs, block, stop, frozen, segment, bunch)
        c.end_turn(course, n, share, census, 0.0)
