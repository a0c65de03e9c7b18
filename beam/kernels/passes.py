"""The two ends of a pass over a block of particles: take the kick, and deposit the charge.

Both read one table of `slices`, for the grid's centre at each z and for the line density there. No
particle moves between a deposit and its kick, so the kick finds each one where the deposit left it.
`number` counts a thread's blocks.
"""

from beam.arrays import DELTA, PX, PY, FloatArray, X, Y, Z
from beam.kernels import mesh as m
from beam.kernels import slices as s
from beam.kernels.jit import inline, kernel
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import block_size, fetch_ahead, get, put
from beam.kernels.simd import (
    LANES,
    Lanes,
    add_rows,
    bits,
    element,
    floor,
    full,
    gather,
    load,
    maximum,
    population,
    prefetch,
    set_element,
    store,
    where,
)
from beam.kernels.slices import Slices, Tally
from beam.kernels.special import gaussian_field


@inline
def _is_inside(column: Lanes, row: Lanes, mesh: Mesh) -> Lanes:
    """Cells are counted from the middle one. One comparison is quicker than two joined masks."""
    right, top = mesh.nx // 2 - 1, mesh.ny // 2 - 1
    return maximum(right, abs(column)) + maximum(top, abs(row)) <= right + top  # false for NaN


@kernel
def _far_kick(
    packs: FloatArray, n: int, u: Lanes, v: Lanes, density: Lanes, mesh: Mesh, place: FloatArray
) -> None:
    """For the particles off the grid. u and v are the table's place of x = y = 0."""
    u += get(packs, n, X) * (1 / place[m.CELL_X])
    v += get(packs, n, Y) * (1 / place[m.CELL_Y])
    inside = _is_inside(floor(u), floor(v), mesh)
    if bits(~inside & (abs(u) >= 0)):
        x = (u - 0.5) * place[m.CELL_X] - place[m.MEAN_X]
        y = (v - 0.5) * place[m.CELL_Y] - place[m.MEAN_Y]
        ex, ey = gaussian_field(x, y, place[m.SIGMA_X], place[m.SIGMA_Y])
        strength = where(inside, 0, density) * place[m.FAR_CHARGE]
        put(packs, n, PX, get(packs, n, PX) + strength * ex)
        put(packs, n, PY, get(packs, n, PY) + strength * ey)


@kernel
def kick(
    packs: FloatArray,
    first: int,
    last: int,
    number: int,
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
) -> None:
    size, span = block_size(packs), s.recall(tally, number)
    window = s.window(packs, first, last, slices, tally, table, span)
    for n in range(first, last):
        i = (n - first) * LANES
        slot = number * size * LANES + i
        prefetch(work.offsets, slot + size * LANES)
        prefetch(work.fractions, 2 * (slot + size * LANES))
        prefetch(work.fractions, 2 * (slot + size * LANES) + LANES)
        _, _, density, push = s.interpolate(get(packs, n, Z), i, slices, tally, span, window)
        put(packs, n, DELTA, get(packs, n, DELTA) + push)
        if mesh.slices > 1:  # a slice's own field already holds its share of the charge
            density = full(density, 1)
        u, v = load(work.fractions, 2 * slot), load(work.fractions, 2 * slot + LANES)
        right = density * u
        left = density - right
        c = gather(work.field, work.offsets, slot, 8)  # the cell's two lower nodes
        put(
            packs, n, PX, get(packs, n, PX) + (left * (c[0] + v * c[2]) + right * (c[4] + v * c[6]))
        )
        put(
            packs, n, PY, get(packs, n, PY) + (left * (c[1] + v * c[3]) + right * (c[5] + v * c[7]))
        )

    strays = element(work.strays, number)
    for n in range(first, last if strays else first):
        if strays >> (n - first) & 1:
            i = (n - first) * LANES
            u, v, density, _ = s.interpolate(get(packs, n, Z), i, slices, tally, span, window)
            _far_kick(packs, n, u, v, density, mesh, work.place)


@kernel
def deposit(
    packs: FloatArray,
    first: int,
    last: int,
    number: int,
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
    grid: tuple[float, ...],
    ahead: FloatArray,
    sums: FloatArray,
) -> None:
    """Add a block to the cells of `grid` and to the slices, and its moments to `sums`.

    The slices get x and y at the next kick, as `ahead` forecasts them.
    """
    origin, size = (grid[m.CENTRE_X], grid[m.CENTRE_Y]), block_size(packs)
    span = s.add_places(packs, first, last, slices, tally, origin, ahead, sums)
    s.remember(tally, number, span)
    window = s.window(packs, first, last, slices, tally, table, span)
    per_x, per_y, stride = 1 / grid[m.CELL_X], 1 / grid[m.CELL_Y], 4 * (mesh.nx + m.GAP)
    middle, plane = (mesh.ny // 2 - 1) * stride + 4 * (mesh.nx // 2 - 1), mesh.ny * stride
    for n in range(first, last):
        i = (n - first) * LANES
        slot = number * size * LANES + i
        u, v, weight, _ = s.interpolate(get(packs, n, Z), i, slices, tally, span, window)
        store(work.fractions, 2 * slot, u + get(packs, n, X) * per_x)
        store(work.fractions, 2 * slot + LANES, v + get(packs, n, Y) * per_y)
        store(work.weights, i, weight)
    strays = 0
    for n in range(first, last):
        slot = (number * size + n - first) * LANES
        fetch_ahead(packs, n, 0)
        u, v = load(work.fractions, 2 * slot), load(work.fractions, 2 * slot + LANES)
        column, row = floor(u), floor(v)
        offset, inside = row * stride + (4 * column + middle), _is_inside(column, row, mesh)
        if mesh.slices > 1:
            offset += floor(s.wrapped(get(packs, n, Z), slices)) * plane
        store(work.offsets, slot, where(inside, offset, mesh.slices * plane))
        store(work.fractions, 2 * slot, u - column)
        store(work.fractions, 2 * slot + LANES, v - row)
        if bits(~inside):
            strays |= 1 << (n - first)
            sums[s.OFF_GRID] += population(~inside & (abs(u) >= 0))
    set_element(work.strays, number, strays)

    for n in range(first, last):
        i = (n - first) * LANES
        slot = number * size * LANES + i
        fetch_ahead(packs, n, 1)
        u, v = load(work.fractions, 2 * slot), load(work.fractions, 2 * slot + LANES)
        weight = load(work.weights, i)
        add_rows(work.cells, work.offsets, slot, (weight, weight * u, weight * v, weight * u * v))
