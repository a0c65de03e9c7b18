"""From the charge in the cells to the table of kicks.

The potential is Hockney's convolution on a doubled grid. The Green function is even in x and y, so
the parts of the charge that are even or odd about the grid's centre never mix, and each needs only
a real cosine or sine transform of a quarter of the grid. At these sizes dense matrix products do
that faster than an FFT; they skip the zero padding, and the four parts share out among threads.
"""

from beam.arrays import FloatArray
from beam.kernels import mesh as m
from beam.kernels.jit import inline, kernel
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.simd import (
    LANES,
    Lanes,
    element,
    full,
    gather,
    load,
    reverse,
    shift_in,
    store,
    store_rows,
)

# Where a product's second tile lies. Side by side they need fewer registers, but a row of a quarter
# of the grid may hold only 16 numbers.
_BELOW, _BESIDE = (4, 0) if LANES == 16 else (0, LANES)


@kernel
def collect(mesh: Mesh, work: Workspace, charge: FloatArray) -> None:
    """Share each cell's charge out to its corners in `charge` (slices, ny + 1, nx); empty it."""
    nx, nodes = mesh.nx, mesh.nx * mesh.ny
    zero = full(charge, 0)
    for layer in range(mesh.slices):
        plane = charge[layer]
        for at in range(0, nx, LANES):
            store(plane, at, zero)
        lower_before = upper_before = zero
        for at in range(0, nodes, LANES):
            cell = layer * nodes + at
            count, u, v, uv = gather(work.cells, mesh.cell_offsets, cell, 4)
            for k in range(4):
                store(work.cells, mesh.cell_offsets[cell] + k * LANES, zero)
            lower = (count - v) - (u - uv) + shift_in(lower_before, u - uv)
            store(plane, at, load(plane, at) + lower)
            store(plane, at + nx, v - uv + shift_in(upper_before, uv))
            lower_before, upper_before = u - uv, uv


@kernel
def _multiply(
    a: FloatArray, b: FloatArray, out: FloatArray, rows: int, inner: int, columns: int
) -> None:
    """out = a b, all dense and row by row. Two tiles of four rows hide the latency of the sums."""
    for i in range(0, rows, 4 + _BELOW):
        for j in range(0, columns, LANES + _BESIDE):
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = full(b, 0)
            for k in range(inner):
                row, at = load(b, k * columns + j), i * inner + k
                s0 += row * element(a, at)
                s1 += row * element(a, at + inner)
                s2 += row * element(a, at + 2 * inner)
                s3 += row * element(a, at + 3 * inner)
                row, at = load(b, k * columns + j + _BESIDE), at + _BELOW * inner
                t0 += row * element(a, at)
                t1 += row * element(a, at + inner)
                t2 += row * element(a, at + 2 * inner)
                t3 += row * element(a, at + 3 * inner)
            for r, (s, t) in enumerate(((s0, t0), (s1, t1), (s2, t2), (s3, t3))):
                store(out, (i + r) * columns + j, s)
                store(out, (i + r + _BELOW) * columns + j + _BESIDE, t)


@inline
def _corners(mesh: Mesh, row: int, column: int) -> tuple[int, int, int, int]:
    """Where lanes of the upper right quarter start, and their three mirror images."""
    upper, lower = (mesh.ny // 2 + row) * mesh.nx, (mesh.ny // 2 - 1 - row) * mesh.nx
    right, left = mesh.nx // 2 + column, mesh.nx // 2 - column - LANES
    return upper + right, upper + left, lower + right, lower + left


@kernel
def solve_part(
    mesh: Mesh, work: Workspace, charge: FloatArray, layer: int, part: int, out: FloatArray
) -> None:
    """One symmetry class of the potential of `charge` (sources, slices, ny + 1, nx)."""
    nx, ny, mx, my = mesh.nx, mesh.ny, mesh.nx // 2, mesh.ny // 2
    odd_x, odd_y = part % 2, part // 2
    sign_x, sign_y = 1 - 2 * odd_x, 1 - 2 * odd_y
    one, other = work.products[0], work.products[1]
    for source in range(len(charge)):
        plane = charge[source, layer]
        for column in range(0, mx, LANES):
            for row in range(my):
                (a, b, c, d), at = _corners(mesh, row, column), row * mx + column
                right = load(plane, a) + sign_y * load(plane, c)
                folded = right + sign_x * reverse(load(plane, b) + sign_y * load(plane, d))
                store(one, at, folded + load(one, at) if source else folded)

    _multiply(one, mesh.analysis_x[odd_x], other, my, mx, nx)
    _multiply(mesh.analysis_y[odd_y], other, one, ny, my, nx)
    green = mesh.green[int(work.place[m.ASPECT])]
    for column in range(0, nx, LANES):
        for row in range(ny):
            at, mode = row * nx + column, (row + odd_y) * (nx + 1) + column + odd_x
            store(one, at, load(one, at) * load(green, mode))
    _multiply(mesh.synthesis_y[odd_y], one, other, my, ny, nx)
    _multiply(other, mesh.synthesis_x[odd_x], out[layer, part], my, nx, mx)


@inline
def _join(mesh: Mesh, parts: FloatArray, potential: FloatArray, add: bool) -> None:
    """The potential on the whole grid from its four parts, or that added to what is there."""
    mx, my = mesh.nx // 2, mesh.ny // 2
    for column in range(0, mx, LANES):
        for row in range(my):
            at = row * mx + column
            even, odd_x = load(parts[0], at), load(parts[1], at)
            odd_y, odd = load(parts[2], at), load(parts[3], at)
            values = (
                even + odd_y + (odd_x + odd),
                reverse(even + odd_y - (odd_x + odd)),
                even - odd_y + (odd_x - odd),
                reverse(even - odd_y - (odd_x - odd)),
            )
            corners = _corners(mesh, row, column)
            for k in range(4):
                node = 2 * mesh.nx + corners[k]
                store(potential, node, values[k] + load(potential, node) if add else values[k])


@kernel
def _add_wall(mesh: Mesh, work: Workspace, potential: FloatArray) -> None:
    """Add the potential of the charges on the wall that bring it to zero there."""
    nx, points = mesh.nx, len(mesh.wall_nodes)
    image = work.image[0, 0]
    for at in range(0, nx * mesh.ny, LANES):
        store(image, at, full(image, 0))
    for point in range(points):
        value = 0.0
        for corner in range(4):
            node = mesh.wall_nodes[point, corner]
            value += mesh.wall_weights[point, corner] * element(potential, 2 * nx + node)
        work.wall_potential[point] = value
    for point in range(points):
        induced = 0.0
        for other in range(points):
            induced += mesh.wall_response[point, other] * work.wall_potential[other]
        for corner in range(4):
            row, column = divmod(mesh.wall_nodes[point, corner], nx)
            image[row, column] += mesh.wall_weights[point, corner] * induced
    for part in range(4):
        solve_part(mesh, work, work.image, 0, part, work.image_parts)
    _join(mesh, work.image_parts[0], potential, True)


@inline
def _slope(potential: FloatArray, at: int, stride: int) -> Lanes:
    near = load(potential, at + stride) - load(potential, at - stride)
    far = load(potential, at + 2 * stride) - load(potential, at - 2 * stride)
    return near * (2 / 3) - far * (1 / 12)


@inline
def _edge_slopes(a: float, b: float, c: float) -> tuple[float, float]:
    """Inward slopes at the last two nodes, from the last three."""
    return 2 * (b - a) - (c - a) / 2, (c - a) / 2


@kernel
def tabulate(mesh: Mesh, work: Workspace, layer: int, strength: float) -> None:
    """Fill one slice of the table of kicks with `strength` times the potential's gradient."""
    nx, ny = mesh.nx, mesh.ny
    potential, ex, ey = work.planes[0], work.planes[1], work.planes[2]
    _join(mesh, mesh.parts[layer], potential, False)
    if len(mesh.wall_nodes):
        _add_wall(mesh, work, potential)

    per_x, per_y = strength / work.place[m.CELL_X], strength / work.place[m.CELL_Y]
    for at in range(0, nx * ny, LANES):
        store(ex, at, _slope(potential, 2 * nx + at, 1) * per_x)
        store(ey, at, _slope(potential, 2 * nx + at, nx) * per_y)
    for edge, inward in (0, 1), (nx - 1, -1):
        for row in range(ny):
            line = potential[2 + row]
            a, b = _edge_slopes(line[edge], line[edge + inward], line[edge + 2 * inward])
            ex[row, edge], ex[row, edge + inward] = inward * per_x * a, inward * per_x * b
    for edge, inward in (0, 1), (ny - 1, -1):
        for column in range(0, nx, LANES):
            at, step = edge * nx + column, inward * nx
            node = 2 * nx + at
            outer, inner = _edge_slopes(
                load(potential, node),
                load(potential, node + step),
                load(potential, node + 2 * step),
            )
            store(ey, at, outer * (inward * per_y))
            store(ey, at + step, inner * (inward * per_y))

    for at in range(0, nx * ny, LANES):
        x, y = load(ex, at), load(ey, at)
        columns = x, y, load(ex, at + nx) - x, load(ey, at + nx) - y
        store_rows(work.field, mesh.cell_offsets[layer * nx * ny + at], columns)
