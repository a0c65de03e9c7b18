"""Turns in the field of a Gaussian bunch that follows the tracked one.

At every kick the field takes the centroid of each longitudinal slice, and the rms sizes about those
centroids. A slice is not quite Gaussian, so its mean kick is then taken out: a beam cannot push
itself. Both are means by slice of a pair of values, on the nodes of `slices`, and each
costs the threads one meeting. Every thread runs `following_turns` on its own packs.
"""

import math

from beam.arrays import DELTA, PX, PY, FloatArray, X, Y, Z
from beam.kernels import course as c
from beam.kernels import gaussian, sorting
from beam.kernels import slices as s
from beam.kernels.arrival import advance_in_time
from beam.kernels.course import Course, Share, Wires
from beam.kernels.gaussian import AT_X, AT_Y, FIELD_X, FIELD_Y, NODES, POINTS
from beam.kernels.jit import entry, inline, kernel
from beam.kernels.moments import ALIVE, Census
from beam.kernels.packs import block_size, fetch_ahead, get, put
from beam.kernels.raw import on_stack
from beam.kernels.simd import LANES, floor, full, load, maximum, minimum, store, total, where
from beam.kernels.slices import SMALLEST_SIZE, SUB_BINS, Slices, Span, Tally
from beam.kernels.sorting import Sorter
from beam.kernels.special import decay
from beam.kernels.transport import Steps


@kernel
def _survey(
    packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally, sums: FloatArray
) -> Span:
    """Add a block's x and y to the slices, and its moments to `sums`, with z in periods."""
    xx = yy = zs = zz = full(packs, 0)
    low, high = full(packs, math.inf), full(packs, -math.inf)
    for n in range(first, last):
        i, place = (n - first) * LANES, s.along(get(packs, n, Z), slices, 0)
        x, y = s.offer(tally, i, place, get(packs, n, X), get(packs, n, Y))
        fetch_ahead(packs, n, 0)
        fetch_ahead(packs, n, 1)
        low, high = minimum(place, low), maximum(place, high)
        z = get(packs, n, Z) * (1 / slices.period)
        z -= floor(z + 0.5)
        z = where(z < 1, z, 0)  # a lost particle has NaN
        xx, yy, zs, zz = xx + x * x, yy + y * y, zs + z, zz + z * z
    sums[s.SQUARES] += total(xx)
    sums[s.SQUARES + 1] += total(yy)
    sums[s.LENGTH] += total(zs)
    sums[s.LENGTH + 1] += total(zz)
    span = s.span_of(low, high, slices)
    s.add(packs, first, last, slices, tally, span)
    return span


@kernel
def _find_means(slices: Slices, tally: Tally, thread: int, half: int) -> tuple[float, float]:
    """Tabulate the pair's means over all threads and processes.

    A row of `Slices.sums` has two halves, for the places and for the kicks: a thread writes one
    while the others may still read the other. Returns the sums over the particles of the squares of
    their slices' means.
    """
    start, table = half * len(tally.totals), tally.tables[0]
    s.collect(slices, tally, table, slices.sums[thread, start:])
    s.add_up(slices, tally, thread, start)
    return (
        s.tabulate_means(slices, tally, table, s.CENTRE_X, 0.0, 1.0),
        s.tabulate_means(slices, tally, table, s.CENTRE_Y, 0.0, 1.0),
    )


@inline
def _bunch(
    slices: Slices, totals: FloatArray, squares: tuple[float, float], settings: FloatArray
) -> tuple[float, ...]:
    """The sizes, the profile in z and the peak strengths."""
    count, charge = max(totals[s.COUNT], 1.0), totals[s.COUNT] if totals[s.COUNT] > 2 else 0.0
    sigma_x = math.sqrt(max((totals[s.SQUARES] - squares[0]) / count, SMALLEST_SIZE**2))
    sigma_y = math.sqrt(max((totals[s.SQUARES + 1] - squares[1]) / count, SMALLEST_SIZE**2))
    if slices.coasting:
        return sigma_x, sigma_y, 0.0, 0.0, settings[c.TRANSVERSE] * charge / slices.period, 0.0
    centre, least = totals[s.LENGTH] / count, 1 / (12 * (slices.bins * SUB_BINS) ** 2)
    variance = max(totals[s.LENGTH + 1] / count - centre**2, least) * slices.period**2
    peak = charge / math.sqrt(2 * math.pi * variance)
    transverse, longitudinal = (
        settings[c.TRANSVERSE] * peak,
        settings[c.LONGITUDINAL] * peak / variance,
    )
    return sigma_x, sigma_y, centre * slices.period, 0.5 / variance, transverse, longitudinal


@kernel
def _kick(share: Share, slices: Slices, tally: Tally, bunch: tuple[float, ...]) -> None:
    sigma_x, sigma_y, centre, falloff, transverse, longitudinal = bunch
    packs, table = share.packs, tally.tables[0]
    nodes, points, size = on_stack(packs, NODES), on_stack(packs, POINTS), block_size(packs)
    shape = gaussian.prepare(nodes, sigma_x, sigma_y)
    for k, first in enumerate(range(share.first, share.last, size)):
        last, span = min(first + size, share.last), s.recall(tally, k)
        window = s.window(packs, first, last, slices, tally, table, span)
        for n in range(first, last):
            i = (n - first) * LANES
            x0, y0, _, _ = s.interpolate(get(packs, n, Z), i, slices, tally, span, window)
            store(points, AT_X + i, get(packs, n, X) - x0)
            store(points, AT_Y + i, get(packs, n, Y) - y0)
        gaussian.field(points, (last - first) * LANES, nodes, shape)
        for n in range(first, last):
            z = get(packs, n, Z) - centre
            fetch_ahead(packs, n, 0)
            density = decay(falloff * z * z)
            store(points, AT_X + (n - first) * LANES, transverse * density)
            put(packs, n, DELTA, get(packs, n, DELTA) + longitudinal * z * density)
        for n in range(first, last):
            i = (n - first) * LANES
            fetch_ahead(packs, n, 1)
            strength = load(points, AT_X + i)
            ex, ey = strength * load(points, FIELD_X + i), strength * load(points, FIELD_Y + i)
            put(packs, n, PX, get(packs, n, PX) + ex)
            put(packs, n, PY, get(packs, n, PY) + ey)
            s.offer(tally, i, s.along(get(packs, n, Z), slices, 0), ex, ey)
        s.add(packs, first, last, slices, tally, span)


@kernel
def _take_out_means(
    packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally, span: Span
) -> None:
    window = s.window(packs, first, last, slices, tally, tally.tables[0], span)
    for n in range(first, last):
        i = (n - first) * LANES
        ex, ey, _, _ = s.interpolate(get(packs, n, Z), i, slices, tally, span, window)
        put(packs, n, PX, get(packs, n, PX) - ex)
        put(packs, n, PY, get(packs, n, PY) - ey)


@kernel
def _turn(
    share: Share, course: Course, steps: Steps, slices: Slices, tally: Tally, settings: FloatArray
) -> None:
    packs, first, last, fate, thread = share
    kicks, sums, size = len(slices.bounds) - 2, slices.sums[thread], block_size(packs)
    for segment in range(kicks + 1):
        begin, end = slices.bounds[segment], slices.bounds[segment + 1]
        s.clear(sums)
        for k, block in enumerate(range(first, last, size)):
            stop = min(block + size, last)
            if segment > 0:
                _take_out_means(packs, block, stop, slices, tally, s.recall(tally, k))
            advance_in_time(packs, block, stop, fate, steps, begin, end, course.arrival)
            if segment < kicks:
                s.remember(tally, k, _survey(packs, block, stop, slices, tally, sums))
        for half in range(2 if segment < kicks else 0):
            squares = _find_means(slices, tally, thread, half)
            if half == 0:
                _kick(share, slices, tally, _bunch(slices, tally.totals, squares, settings))


@entry
def following_turns(
    share: Share,
    course: Course,
    wires: Wires,
    steps: Steps,
    census: Census,
    slices: Slices,
    tally: Tally,
    sorter: Sorter,
) -> None:
    for n in range(course.turns):
        if census.latest[ALIVE]:
            now = c.begin_turn(course, n, wires, steps)
            sorting.sort(share, course.arrival.slips, slices, sorter, census.latest)
            _turn(share, course, now, slices, tally, c.settings_of(course, n))
            sorting.move(share, course.arrival.slips, sorter, True)
        c.end_turn(course, n, share, census, 0.0)
