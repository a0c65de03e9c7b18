"""The two ends of a pass over a block of particles: take the kick, and deposit the charge.

Both read one table of `slices`, for the grid's centre at each z and for the line density there.
"""

from beam.arrays import DELTA, PX, PY, FloatArray, X, Y, Z
from beam.kernels import mesh as m
from beam.kernels import slices as s
from beam.kernels.jit import inline, kernel
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import PACK, ROW, block_size, get, put
from beam.kernels.simd import (
    LANES,
    Lanes,
    add_rows,
    bits,
    floor,
    full,
    gather,
    load,
    per_line,
    population,
    prefetch,
    store,
    where,
)
from beam.kernels.slices import Slices, Tally
from beam.kernels.special import gaussian_field


@inline
def _locate(
    x: Lanes, y: Lanes, z: Lanes, mesh: Mesh, slices: Slices, per_x: float, per_y: float, width: int
) -> tuple[Lanes, ...]:
    """The cell's offset in a table of this width, the place in it, and whether it is on the grid.

    x and y are measured from the grid's centre.
    """
    u, v = x * per_x + (mesh.nx - 1) / 2, y * per_y + (mesh.ny - 1) / 2
    inside = (u >= 0) & (u < mesh.nx - 1) & (v >= 0) & (v < mesh.ny - 1)
    column, row, stride = floor(u), floor(v), width * (mesh.nx + m.GAP)
    offset = row * stride + column * width
    if mesh.slices > 1:
        offset += floor(s.along(z, slices)) * (stride * mesh.ny)
    return where(inside, offset, mesh.slices * stride * mesh.ny), u - column, v - row, inside


@inline
def _fetch_ahead(packs: FloatArray, n: int, half: int) -> None:
    """Ask for half a pack of the next block. All at once would fill the queue of cache misses."""
    for at in range(0, PACK // 2, per_line(packs)):
        prefetch(packs, (n + block_size(packs)) * PACK + half * (PACK // 2) + at)


@kernel
def _far_kick(
    packs: FloatArray, n: int, x: Lanes, y: Lanes, density: Lanes, place: FloatArray
) -> None:
    """x and y are measured from the grid's centre."""
    x, y = x - place[m.MEAN_X], y - place[m.MEAN_Y]
    ex, ey = gaussian_field(x, y, place[m.SIGMA_X], place[m.SIGMA_Y])
    strength = density * place[m.FAR_CHARGE]
    put(packs, n, PX, get(packs, n, PX) + strength * ex)
    put(packs, n, PY, get(packs, n, PY) + strength * ey)


@inline
def kick(
    packs: FloatArray,
    first: int,
    last: int,
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
) -> None:
    place, offsets, fractions = work.place, tally.offsets, work.fractions
    per_x, per_y = 1 / place[m.CELL_X], 1 / place[m.CELL_Y]
    for n in range(first, last):
        s.locate(get(packs, n, Z), slices, tally, (n - first) * LANES)
    strays = 0
    for n in range(first, last):
        i = (n - first) * LANES
        x0, y0, density, push = gather(table, offsets, ROW + i, 4)
        x, y = get(packs, n, X) - x0, get(packs, n, Y) - y0
        offset, u, v, inside = _locate(x, y, get(packs, n, Z), mesh, slices, per_x, per_y, 8)
        strays |= (bits(~inside & (abs(x) >= 0)) != 0) << (n - first)
        store(offsets, i, offset)
        store(fractions, i, u)
        store(fractions, ROW + i, v)
        store(fractions, 2 * ROW + i, density)
        put(packs, n, DELTA, get(packs, n, DELTA) + push)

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
            x0, y0, density, _ = gather(table, offsets, ROW + (n - first) * LANES, 4)
            x, y = get(packs, n, X) - x0, get(packs, n, Y) - y0
            inside = _locate(x, y, get(packs, n, Z), mesh, slices, per_x, per_y, 8)[3]
            _far_kick(packs, n, x, y, where(inside, 0, density), place)


@inline
def deposit(
    packs: FloatArray,
    first: int,
    last: int,
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
    grid: tuple[float, ...],
    ahead: FloatArray,
    sums: FloatArray,
) -> None:
    """Add a block to the cells of `grid` and of the slices, and its moments to `sums`.

    The slices get x and y at the next kick, as `ahead` forecasts them.
    """
    offsets, fractions = tally.offsets, work.fractions
    per_x, per_y = 1 / grid[m.CELL_X], 1 / grid[m.CELL_Y]
    for n in range(first, last):
        s.locate(get(packs, n, Z), slices, tally, (n - first) * LANES)
    off_grid = 0
    for n in range(first, last):
        i = (n - first) * LANES
        centre_x, centre_y, weight, _ = gather(table, offsets, ROW + i, 4)
        x, y = get(packs, n, X) - centre_x, get(packs, n, Y) - centre_y
        offset, u, v, inside = _locate(x, y, get(packs, n, Z), mesh, slices, per_x, per_y, 4)
        store(offsets, i, offset)
        store(fractions, i, u)
        store(fractions, ROW + i, v)
        store(fractions, 2 * ROW + i, weight)
        off_grid += population(~inside & (abs(x) >= 0))
    sums[s.OFF_GRID] += off_grid
    s.add_places(packs, first, last, tally, (grid[m.CENTRE_X], grid[m.CENTRE_Y]), ahead, sums)

    for n in range(first, last):
        i = (n - first) * LANES
        _fetch_ahead(packs, n, 1)
        u, v, weight = load(fractions, i), load(fractions, ROW + i), load(fractions, 2 * ROW + i)
        add_rows(work.cells, offsets, i, (weight, weight * u, weight * v, weight * u * v))
