"""The bunch along z: its line density, and the centroid of each longitudinal slice.

z is divided into bins, and rounded to the middle of one of SUB_BINS parts of its bin. A particle
adds to the nodes at its bin's ends with linear weights, and the same weights bring the nodes'
values back. After `sorting`, a block of particles spans only a few bins, so both are arithmetic on
whole vectors. A block that spans many gives the same sums and values, more slowly.
"""

import math
from typing import NamedTuple

from beam.arrays import PX, PY, FloatArray, IntArray, X, Y, Z
from beam.kernels.jit import inline, kernel
from beam.kernels.losses import BOUND
from beam.kernels.packs import ROW, get
from beam.kernels.raw import is_single
from beam.kernels.simd import (
    LANES,
    Lanes,
    element,
    floor,
    full,
    gather,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    pick,
    set_element,
    store,
    total,
    where,
)
from beam.kernels.sync import call_back, meet

SUB_BINS = 16
SMALLEST_SIZE = 1e-7  # m

# A row of Slices.sums. SQUARES has those of the particles' two values, and LENGTH has z and z².
# From NODES on, each node has three: its count, and its sums of the two values.
COUNT, OFF_GRID, WEIGHT, SQUARES, LENGTH, NODES = 0, 1, 2, 3, 5, 7
# The columns of a table, which has a row for each bin. From RISES on are their rises over the bin.
CENTRE_X, CENTRE_Y, DENSITY, PUSH, RISES = range(5)
# The rows of Tally.block: the place in bins, the two values to add, and a table's four columns.
_PLACE, _FIRST, _SECOND, _COLUMNS = range(0, 4 * ROW, ROW)
BLOCK_ROWS = 7
AT_ONCE = 3  # nodes that one pass over a block sums
_WIDEST = 4 * LANES  # bins in a block, beyond which it is quicker to add particle by particle

# The first bin of a block, the number of its bins, and whether a vector has a lane for each.
Span = tuple[int, int, bool]


class Slices(NamedTuple):
    """What the threads share."""

    bins: int
    period: float  # m
    coasting: bool
    bounds: IntArray  # (kicks + 2,) the first step of each segment between kicks
    row_starts: IntArray  # (bins + LANES,) where each row of a table starts
    sums: FloatArray  # (threads, a multiple of NODES + 3 bins, padded)
    arrivals: IntArray  # the barrier's counter
    exchange: int  # 0, or the address of a function that sums the deposits over all processes


class Tally(NamedTuple):
    """What each thread has to itself."""

    totals: FloatArray  # Slices.sums over all threads
    lanes: FloatArray  # (bins + AT_ONCE, 3, LANES) the nodes' sums, before the lanes are added up
    tables: FloatArray  # (2, bins + LANES, 2 RISES) for this kick and for the next, in turns
    nodes: FloatArray  # (bins,) the values that go into one column of a table
    block: FloatArray  # (BLOCK_ROWS, particles in a block)
    offsets: IntArray  # (particles in a block,) of rows in a table or a grid
    spans: IntArray  # (blocks, 3) as the latest pass left them


@inline
def along(z: Lanes, slices: Slices, start: int) -> Lanes:
    """The rounded place in bins, from bin `start` on."""
    cells = slices.bins * SUB_BINS
    cell = floor(z * (cells / slices.period) + cells / 2)
    return cell * (1 / SUB_BINS) + (0.5 / SUB_BINS - start)


@inline
def wrapped(z: Lanes, slices: Slices) -> Lanes:
    """`along` the period. NaN stays, and a place too far off to have a bin gets the first."""
    place = along(z, slices, 0)
    place -= slices.bins * floor(place * (1 / slices.bins))
    return where((place < 0) | (place >= slices.bins), 0.5 / SUB_BINS, place)


@inline
def span_of(low: Lanes, high: Lanes, slices: Slices) -> Span:
    """Of a block whose places lie between these."""
    start, end = -largest(-low), largest(high)
    if 0 <= start <= end < slices.bins:
        bins = int(end) - int(start) + 1
        return int(start), bins, bins <= LANES
    return 0, 0 if start > end else slices.bins, start > end


@inline
def remember(tally: Tally, block: int, span: Span) -> None:
    set_element(tally.spans, 3 * block, span[0])
    set_element(tally.spans, 3 * block + 1, span[1])
    set_element(tally.spans, 3 * block + 2, span[2])


@inline
def recall(tally: Tally, block: int) -> Span:
    spans, at = tally.spans, 3 * block
    return element(spans, at), element(spans, at + 1), element(spans, at + 2) > 0


@kernel
def _look_up(
    packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally, table: FloatArray
) -> None:
    """Interpolate in any rows of the table, into `Tally.block`."""
    for n in range(first, last):
        i, place = (n - first) * LANES, wrapped(get(packs, n, Z), slices)
        store(tally.offsets, i, 2 * RISES * maximum(floor(place), 0))
        store(tally.block, _COLUMNS + i, place - floor(place))
    for i in range(0, (last - first) * LANES, LANES):
        row, share = gather(table, tally.offsets, i, 8), load(tally.block, _COLUMNS + i)
        for k in range(RISES):
            store(tally.block, _COLUMNS + k * ROW + i, row[k] + row[RISES + k] * share)


@inline
def window(
    packs: FloatArray,
    first: int,
    last: int,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
    span: Span,
) -> tuple[Lanes, ...]:
    """Prepare to `interpolate` a block. Each of its bins gets a lane, with a straight line for each
    column: first their values at the span's start, then their rises."""
    if not (span[2] and is_single(packs)):  # `pick` is slow in double precision
        _look_up(packs, first, last, slices, tally, table)
    a, b, c, d, da, db, dc, dd = gather(table, slices.row_starts, span[0], 8)
    bins = lane_numbers(a)
    return a - bins * da, b - bins * db, c - bins * dc, d - bins * dd, da, db, dc, dd


@inline
def interpolate(
    z: Lanes, i: int, slices: Slices, tally: Tally, span: Span, lines: tuple[Lanes, ...]
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The table's values for the block's particles from i on."""
    if span[2] and is_single(z):
        place = along(z, slices, span[0])
        return (
            pick(lines[0], place) + place * pick(lines[4], place),
            pick(lines[1], place) + place * pick(lines[5], place),
            pick(lines[2], place) + place * pick(lines[6], place),
            pick(lines[3], place) + place * pick(lines[7], place),
        )
    rows, at = tally.block, _COLUMNS + i
    return load(rows, at), load(rows, at + ROW), load(rows, at + 2 * ROW), load(rows, at + 3 * ROW)


@inline
def offer(tally: Tally, i: int, place: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """For `add`, note each particle's place and two values. Returns those, with runaways as 0."""
    bounded = a * a + b * b < BOUND**2
    a, b = where(bounded, a, 0), where(bounded, b, 0)
    store(tally.block, _PLACE + i, place)
    store(tally.block, _FIRST + i, a)
    store(tally.block, _SECOND + i, b)
    return a, b


@inline
def _weighed(sums: tuple[Lanes, ...], weight: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, ...]:
    return sums[0] + weight, sums[1] + weight * a, sums[2] + weight * b


@kernel
def add(packs: FloatArray, first: int, last: int, slices: Slices, tally: Tally, span: Span) -> None:
    """Add a block's particles, and the values that they offered, to the nodes."""
    (start, bins, narrow), block, lanes = span, tally.block, tally.lanes
    for n in range(first, first if narrow else last):
        store(block, _PLACE + (n - first) * LANES, wrapped(get(packs, n, Z), slices))
    if bins > _WIDEST:
        for i in range((last - first) * LANES):
            place = element(block, _PLACE + i)
            for k in range(6 if place >= 0 else 0):
                node = int(place) + k // 3
                at, weight = (3 * node + k % 3) * LANES + i % LANES, 1 - abs(place - node)
                value = weight * element(block, k % 3 * ROW + i) if k % 3 else weight
                set_element(lanes, at, element(lanes, at) + value)
        return
    # A node's weight is the second difference of ramps, which need less arithmetic. A pass sums
    # three that start a bin before `node`, and level off one after another. The difference of two
    # is the sum over a node and all later ones.
    zero = full(block, 0)
    for node in range(start, start + bins + 1, AT_ONCE):
        one = two = three = zero, zero, zero
        for n in range(first, last):
            i = (n - first) * LANES
            a, b = load(block, _FIRST + i), load(block, _SECOND + i)
            ramp = maximum(load(block, _PLACE + i) - (node - 1), 0)
            one = _weighed(one, minimum(ramp, 1), a, b)
            two = _weighed(two, minimum(ramp, 2), a, b)
            three = _weighed(three, minimum(ramp, 3), a, b)
        for k in range(3):
            later = one[k], two[k] - one[k], three[k] - two[k], zero
            for j in range(-1 if node > start else 0, AT_ONCE):
                at, own = (3 * (node + j) + k) * LANES, later[j] - later[j + 1]
                store(lanes, at, load(lanes, at) + own)


@kernel
def add_places(
    packs: FloatArray,
    first: int,
    last: int,
    slices: Slices,
    tally: Tally,
    origin: tuple[float, float],
    ahead: FloatArray,
    sums: FloatArray,
) -> Span:
    """Add a block's x and y, as the rows of `ahead` (2, 2 or more) forecast them."""
    ax, bx, ay, by = ahead[0, 0], ahead[0, 1], ahead[1, 0], ahead[1, 1]
    square_x = square_y = full(packs, 0)
    low, high = full(packs, math.inf), full(packs, -math.inf)
    for n in range(first, last):
        x = ax * get(packs, n, X) + (bx * get(packs, n, PX) - ax * origin[0])
        y = ay * get(packs, n, Y) + (by * get(packs, n, PY) - ay * origin[1])
        place = along(get(packs, n, Z), slices, 0)
        x, y = offer(tally, (n - first) * LANES, place, x, y)
        square_x, square_y = square_x + x * x, square_y + y * y
        low, high = minimum(place, low), maximum(place, high)
    sums[SQUARES] += total(square_x)
    sums[SQUARES + 1] += total(square_y)
    span = span_of(low, high, slices)
    add(packs, first, last, slices, tally, span)
    return span


@kernel
def collect(slices: Slices, tally: Tally, table: FloatArray, sums: FloatArray) -> None:
    """Add up the nodes' lanes into `sums`, and clear them.

    WEIGHT becomes the sum over the particles of their DENSITY in `table`.
    """
    lanes, count, weight = tally.lanes, 0.0, 0.0
    for k in range(3 * slices.bins + 3):
        summed = total(load(lanes, k * LANES))
        store(lanes, k * LANES, full(lanes, 0))
        if k < 3 * slices.bins:
            set_element(sums, NODES + k, summed)
        else:  # the period's end is its start
            sums[NODES + k - 3 * slices.bins] += summed
    for node in range(slices.bins):
        here = element(sums, NODES + 3 * node)
        count, weight = count + here, weight + here * element(table, 2 * RISES * node + DENSITY)
    sums[COUNT], sums[WEIGHT] = count, weight


@kernel
def clear(sums: FloatArray) -> None:
    """All but the nodes, which `collect` overwrites."""
    for k in range(NODES):
        sums[k] = 0.0


@kernel
def add_up(slices: Slices, tally: Tally, thread: int, start: int) -> None:
    """Wait for all threads and processes, and total their sums from column `start` on.

    The threads must meet once more before any of them writes those sums again.
    """
    threads = len(slices.sums)
    meet(slices.arrivals, threads)
    if slices.exchange:
        if thread == 0:
            call_back(slices.exchange)
        meet(slices.arrivals, threads)
    for k in range(0, len(tally.totals), LANES):
        summed = full(tally.totals, 0)
        for other in range(threads):
            summed += load(slices.sums, other * slices.sums.shape[1] + start + k)
        store(tally.totals, k, summed)


@kernel
def tabulate(slices: Slices, nodes: FloatArray, table: FloatArray, column: int) -> None:
    """Put the nodes' values into one column."""
    for node in range(slices.bins):
        value, following = element(nodes, node), node + 1 if node + 1 < slices.bins else 0
        set_element(table, 2 * RISES * node + column, value)
        set_element(table, 2 * RISES * node + RISES + column, element(nodes, following) - value)


@kernel
def fill(slices: Slices, table: FloatArray, column: int, value: float) -> None:
    """Give one column the same value everywhere."""
    for node in range(slices.bins):
        set_element(table, 2 * RISES * node + column, value)
        set_element(table, 2 * RISES * node + RISES + column, 0.0)


@kernel
def tabulate_means(
    slices: Slices, tally: Tally, table: FloatArray, axis: int, base: float, scale: float
) -> float:
    """Tabulate `base` plus `scale` times each slice's mean of the value `axis`, in that column.

    Returns the sum over the particles of the squares of those means.
    """
    squares, totals = 0.0, tally.totals
    for node in range(slices.bins):
        count = element(totals, NODES + 3 * node)
        summed = element(totals, NODES + 3 * node + 1 + axis)
        mean = summed / count if count > 0 else 0.0
        set_element(tally.nodes, node, base + scale * mean)
        squares += mean * summed
    tabulate(slices, tally.nodes, table, axis)
    return squares


@kernel
def tabulate_density(slices: Slices, tally: Tally, table: FloatArray) -> None:
    """Each bin's share of the beam."""
    count = max(tally.totals[COUNT], 1.0)
    for node in range(slices.bins):
        share = tally.totals[NODES + 3 * node] / count
        tally.nodes[node] = 1 / slices.bins if slices.coasting else share
    tabulate(slices, tally.nodes, table, DENSITY)


@kernel
def tabulate_push(slices: Slices, tally: Tally, table: FloatArray, strength: float) -> None:
    """The longitudinal kick."""
    bins, counts = slices.bins, tally.totals[NODES:]
    for node in range(bins):
        # A low-pass derivative, flat to third order once deposit and interpolation are counted.
        slope = 0.0
        for k, weight in (1, 15 / 32), (2, 1 / 8), (3, -7 / 96):
            ahead = node + k if node + k < bins else node + k - bins
            behind = node - k if node >= k else node - k + bins
            slope += weight * (counts[3 * ahead] - counts[3 * behind])
        tally.nodes[node] = 0.0 if slices.coasting else -strength * slope
    tabulate(slices, tally.nodes, table, PUSH)
