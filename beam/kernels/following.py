"""Turns in the field of a Gaussian bunch that follows the tracked one.

At every kick the field takes the centroid of each longitudinal slice, and the rms sizes about those
centroids. A slice is not quite Gaussian, so its mean kick is then taken out: a beam cannot push
itself. Every thread runs `following_turns` on its own packs.
"""

import math

from beam.arrays import DELTA, PX, PY, FloatArray, IntArray, X, Y, Z
from beam.kernels import course as c
from beam.kernels import slices as s
from beam.kernels.course import Course, Share, Wires
from beam.kernels.jit import entry, kernel, merged
from beam.kernels.moments import ALIVE, Census
from beam.kernels.packs import ROW, block_size, get, put
from beam.kernels.simd import LANES, gather
from beam.kernels.slices import Slices, Tally
from beam.kernels.special import decay, gaussian_field
from beam.kernels.sync import meet
from beam.kernels.transport import Steps, advance


@kernel
def _total(slices: Slices, tally: Tally, thread: int) -> None:
    sums = slices.sums[thread]
    s.collect(slices, tally, tally.tables[0], sums)
    s.add_up(slices, tally, thread)
    meet(slices.arrivals, len(slices.sums))
    s.clear(sums)


@kernel
def _field(slices: Slices, tally: Tally, strengths: tuple[float, float]) -> tuple[float, ...]:
    """Tabulate the centroids, and return the sizes, the profile in z and the peak strengths."""
    totals, count = tally.totals, max(tally.totals[s.COUNT], 1.0)
    x = totals[s.SQUARES] - s.tabulate_means(slices, tally, tally.tables[0], 0, 0.0)
    y = totals[s.SQUARES + 1] - s.tabulate_means(slices, tally, tally.tables[0], 1, 0.0)
    sigma_x = math.sqrt(max(x / count, s.SMALLEST_SIZE**2))
    sigma_y = math.sqrt(max(y / count, s.SMALLEST_SIZE**2))
    charge = count if count > 2 else 0.0
    if slices.coasting:
        return sigma_x, sigma_y, 0.0, 0.0, strengths[0] * charge / slices.period, 0.0
    centre, cell = totals[s.PLANE_Z] / count, slices.period / (slices.bins * s.SUB_BINS)
    variance = max(totals[s.PLANE_Z + 1] / count - centre**2 - cell**2 / 12, cell**2 / 12)
    peak = charge / math.sqrt(2 * math.pi * variance)
    return (
        sigma_x,
        sigma_y,
        centre,
        0.5 / variance,
        strengths[0] * peak,
        strengths[1] * peak / variance,
    )


@kernel
def _kick(
    packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally, field: tuple[float, ...]
) -> None:
    sigma_x, sigma_y, centre, falloff, transverse, longitudinal = field
    for n in range(first, last):
        s.locate(get(packs, n, Z), slices, tally, (n - first) * LANES)
    for n in range(first, last):
        i, z = (n - first) * LANES, get(packs, n, Z) - centre
        x0, y0, _, _ = gather(tally.tables[0], tally.offsets, ROW + i, 4)
        ex, ey = gaussian_field(get(packs, n, X) - x0, get(packs, n, Y) - y0, sigma_x, sigma_y)
        density = decay(falloff * z * z)
        ex, ey = transverse * density * ex, transverse * density * ey
        put(packs, n, PX, get(packs, n, PX) + ex)
        put(packs, n, PY, get(packs, n, PY) + ey)
        put(packs, n, DELTA, get(packs, n, DELTA) + longitudinal * density * z)
        s.add(tally, i, ex, ey)


@kernel
def _take_out_means(packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally) -> None:
    for n in range(first, last):
        s.locate(get(packs, n, Z), slices, tally, (n - first) * LANES)
    for n in range(first, last):
        ex, ey, _, _ = gather(tally.tables[0], tally.offsets, ROW + (n - first) * LANES, 4)
        put(packs, n, PX, get(packs, n, PX) - ex)
        put(packs, n, PY, get(packs, n, PY) - ey)


@merged
def _turn(
    packs: FloatArray,
    first: int,
    last: int,
    fate: IntArray,
    steps: Steps,
    slices: Slices,
    tally: Tally,
    thread: int,
    strengths: tuple[float, float],
    here: FloatArray,
) -> None:
    """`strengths` are the kicks per macroparticle in a metre: Δr′ at 1 m, and -Δδ for a rise of
    one in a metre. `here` is the forecast ((1, 0), (1, 0)) of `slices.survey`."""
    kicks, sums, size = len(slices.bounds) - 2, slices.sums[thread], block_size(packs)
    s.clear(sums)
    for segment in range(kicks + 1):
        begin, end = slices.bounds[segment], slices.bounds[segment + 1]
        for block in range(first, last, size):
            stop = min(block + size, last)
            if segment > 0:
                _take_out_means(packs, block, stop, slices, tally)
            advance(packs, block, stop, fate, steps, begin, end)
            if segment < kicks:
                s.survey(packs, block, stop, slices, tally, (0.0, 0.0), here, sums)
        if segment == kicks:
            break
        _total(slices, tally, thread)
        field = _field(slices, tally, strengths)
        for block in range(first, last, size):
            _kick(packs, block, min(block + size, last), slices, tally, field)
        _total(slices, tally, thread)
        for axis in range(2):
            s.tabulate_means(slices, tally, tally.tables[0], axis, 0.0)


@entry
def following_turns(
    share: Share,
    course: Course,
    wires: Wires,
    steps: Steps,
    census: Census,
    slices: Slices,
    tally: Tally,
    here: FloatArray,
) -> None:
    packs, first, last, fate, thread = share
    for n in range(course.turns):
        if census.latest[ALIVE]:
            now, settings = c.begin_turn(course, n, wires, steps), c.settings_of(course, n)
            kick = settings[c.TRANSVERSE], settings[c.LONGITUDINAL]
            _turn(packs, first, last, fate, now, slices, tally, thread, kick, here)
        c.end_turn(course, n, share, census, 0.0)
