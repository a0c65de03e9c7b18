"""The two ends of a pass over a block of particles: take the kick, and deposit the charge."""

import numpy as np

from beam.arrays import DELTA, PX, PY, FloatArray, X, Y, Z
from beam.kernels import mesh as m
from beam.kernels.jit import inline, kernel
from beam.kernels.losses import BOUND
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import PACK, ROW, block_size, get, put
from beam.kernels.simd import (
    LANES,
    SHORT_TABLE,
    Lanes,
    add_four,
    bits,
    element,
    floor,
    full,
    gather,
    load,
    look_up,
    looks_up_fast,
    per_line,
    population,
    prefetch,
    store,
    store_rows,
    total,
    where,
)
from beam.kernels.special import gaussian_field


@inline
def _along(z: Lanes, mesh: Mesh) -> Lanes:
    """The place in the period, in bins."""
    phase = z * (1 / mesh.period) + 0.5
    w = (phase - floor(phase)) * mesh.bins
    return where(w < mesh.bins, w, 0)  # NaN, or the period's end


@inline
def _locate(
    x: Lanes, y: Lanes, z: Lanes, mesh: Mesh, per_x: float, per_y: float, width: int
) -> tuple[Lanes, ...]:
    """The cell's offset in a table of this width, the place in it, and whether it is on the grid.

    x and y are measured from the grid's centre.
    """
    u, v = x * per_x + (mesh.nx - 1) / 2, y * per_y + (mesh.ny - 1) / 2
    inside = (u >= 0) & (u < mesh.nx - 1) & (v >= 0) & (v < mesh.ny - 1)
    column, row, stride = floor(u), floor(v), width * (mesh.nx + m.GAP)
    offset = row * stride + column * width
    if mesh.slices > 1:
        offset += floor(_along(z, mesh)) * (stride * mesh.ny)
    return where(inside, offset, mesh.slices * stride * mesh.ny), u - column, v - row, inside


@inline
def _fetch_ahead(packs: FloatArray, n: int, half: int) -> None:
    """Ask for half a pack of the next block. All at once would fill the queue of cache misses."""
    for at in range(0, PACK // 2, per_line(packs)):
        prefetch(packs, (n + block_size(packs)) * PACK + half * (PACK // 2) + at)


@kernel
def _far_kick(packs: FloatArray, n: int, outside: Lanes, density: Lanes, place: FloatArray) -> None:
    x, y = get(packs, n, X) - place[m.MEAN_X], get(packs, n, Y) - place[m.MEAN_Y]
    ex, ey = gaussian_field(x, y, place[m.SIGMA_X], place[m.SIGMA_Y])
    strength = where(outside, density * place[m.FAR_CHARGE], 0)
    put(packs, n, PX, get(packs, n, PX) + strength * ex)
    put(packs, n, PY, get(packs, n, PY) + strength * ey)


@inline
def _kick_along(packs: FloatArray, first: int, last: int, mesh: Mesh, work: Workspace) -> None:
    """Change δ, and leave each particle's line density in the third row of the fractions."""
    offsets, fractions, table = work.offsets, work.fractions, work.short_line
    if looks_up_fast(table) and mesh.bins <= SHORT_TABLE:
        for n in range(first, last):
            w = _along(get(packs, n, Z), mesh)
            node, w = floor(w), w - floor(w)
            density = look_up(table, 0, node) + w * look_up(table, SHORT_TABLE, node)
            push = look_up(table, 2 * SHORT_TABLE, node) + w * look_up(table, 3 * SHORT_TABLE, node)
            store(fractions, 2 * ROW + (n - first) * LANES, density)
            put(packs, n, DELTA, get(packs, n, DELTA) + push)
        return

    for n in range(first, last):
        i, w = (n - first) * LANES, _along(get(packs, n, Z), mesh)
        store(offsets, ROW + i, 4 * floor(w))
        store(fractions, 2 * ROW + i, w - floor(w))
    for n in range(first, last):
        i = (n - first) * LANES
        w = load(fractions, 2 * ROW + i)
        density, rise, push, push_rise = gather(work.line, offsets, ROW + i, 4)
        store(fractions, 2 * ROW + i, density + w * rise)
        put(packs, n, DELTA, get(packs, n, DELTA) + (push + w * push_rise))


@inline
def kick(packs: FloatArray, first: int, last: int, mesh: Mesh, work: Workspace) -> None:
    place, offsets, fractions = work.place, work.offsets, work.fractions
    x0, y0, per_x, per_y = place[m.CENTRE_X], place[m.CENTRE_Y], place[m.CELL_X], place[m.CELL_Y]
    per_x, per_y = 1 / per_x, 1 / per_y
    strays = 0
    for n in range(first, last):
        i = (n - first) * LANES
        x, y = get(packs, n, X) - x0, get(packs, n, Y) - y0
        offset, u, v, inside = _locate(x, y, get(packs, n, Z), mesh, per_x, per_y, 8)
        strays |= (bits(~inside & (abs(x) >= 0)) != 0) << (n - first)
        store(offsets, i, offset)
        store(fractions, i, u)
        store(fractions, ROW + i, v)
    _kick_along(packs, first, last, mesh, work)

    for n in range(first, last):
        i = (n - first) * LANES
        _fetch_ahead(packs, n, 0)
        u, v = load(fractions, i), load(fractions, ROW + i)
        # A slice's own field already holds its share of the charge.
        density = load(fractions, 2 * ROW + i) if mesh.slices == 1 else full(u, 1)
        c = gather(work.field, offsets, i, 8)
        put(packs, n, PX, get(packs, n, PX) + density * (c[0] + u * c[1] + v * (c[2] + u * c[3])))
        put(packs, n, PY, get(packs, n, PY) + density * (c[4] + u * c[5] + v * (c[6] + u * c[7])))

    for n in range(first, last if strays else first):
        if strays >> (n - first) & 1:
            x, y = get(packs, n, X) - x0, get(packs, n, Y) - y0
            inside = _locate(x, y, get(packs, n, Z), mesh, per_x, per_y, 8)[3]
            _far_kick(packs, n, ~inside, load(fractions, 2 * ROW + (n - first) * LANES), place)


@inline
def _sum_plane(
    packs: FloatArray, first: int, last: int, axis: int, origin: float, sums: FloatArray, at: int
) -> None:
    s0 = s1 = s2 = s3 = s4 = full(packs, 0)
    for n in range(first, last):
        u, pu = get(packs, n, axis) - origin, get(packs, n, axis + 1)
        bounded = u * u + pu * pu < BOUND**2
        u, pu = where(bounded, u, 0), where(bounded, pu, 0)
        s0, s1, s2, s3, s4 = s0 + u, s1 + pu, s2 + u * u, s3 + u * pu, s4 + pu * pu
    for k, lanes in enumerate((s0, s1, s2, s3, s4)):
        sums[at + k] += total(lanes)


@inline
def deposit(
    packs: FloatArray,
    first: int,
    last: int,
    mesh: Mesh,
    work: Workspace,
    grid: tuple[float, ...],
    sums: FloatArray,
) -> None:
    """Add a block to the cells and z counts of `grid`, and its moments to `sums`."""
    offsets, fractions, counts = work.offsets, work.fractions, work.counts
    x0, y0, per_x, per_y = grid[0], grid[1], 1 / grid[2], 1 / grid[3]
    count = on_grid = 0
    for n in range(first, last):
        i = (n - first) * LANES
        x, y = get(packs, n, X) - x0, get(packs, n, Y) - y0
        z, alive = get(packs, n, Z), abs(x) >= 0
        offset, u, v, inside = _locate(x, y, z, mesh, per_x, per_y, 4)
        store(offsets, i, offset)
        store(offsets, ROW + i, where(alive, _along(z, mesh) * m.SUB_BINS, len(counts) - 1))
        store_rows(fractions, 4 * i, (full(u, 1), u, v, u * v))
        count += population(alive)
        on_grid += population(inside)
    sums[m.COUNT] += count
    sums[m.OFF_GRID] += count - on_grid
    _sum_plane(packs, first, last, X, x0, sums, m.PLANE_X)
    _sum_plane(packs, first, last, Y, y0, sums, m.PLANE_Y)

    for i in range(0, (last - first) * LANES, LANES):
        _fetch_ahead(packs, first + i // LANES, 1)
        for lane in range(LANES):
            add_four(work.cells, element(offsets, i + lane), fractions, 4 * (i + lane))
            counts[np.uint32(element(offsets, ROW + i + lane))] += 1
