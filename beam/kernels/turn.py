"""One turn with particle-in-cell space charge. Every thread runs `pic_turn` on its own packs."""

import math

from beam.arrays import FloatArray, IntArray
from beam.kernels import mesh as m
from beam.kernels import passes, poisson
from beam.kernels.jit import entry, inline, kernel
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import block_size
from beam.kernels.simd import SHORT_TABLE
from beam.kernels.sync import call_back, fetch_add, peek, yield_core
from beam.kernels.transport import Steps, advance

_PATIENCE = 5000  # polls of the barrier before a thread starts to offer its core to others


@kernel
def _meet(mesh: Mesh) -> None:
    """Wait for all threads."""
    threads = len(mesh.sums)
    goal = (fetch_add(mesh.arrivals, 1) // threads + 1) * threads
    polls = 0
    while peek(mesh.arrivals) < goal:
        polls += 1
        if polls > _PATIENCE:
            yield_core()


@inline
def _size(variance: float) -> float:
    return math.sqrt(variance) if variance > m.SMALLEST_SIZE**2 else m.SMALLEST_SIZE


@kernel
def _forecast(
    totals: FloatArray, plane: int, origin: float, a: float, b: float, shift: float
) -> tuple[float, float]:
    """Centroid and rms size of a u + b pu + shift."""
    count = max(totals[m.COUNT], 1.0)
    mean = (a * totals[plane] + b * totals[plane + 1]) / count
    square = a * a * totals[plane + 2] + 2 * a * b * totals[plane + 3] + b * b * totals[plane + 4]
    return mean + a * origin + shift, _size(square / count - mean * mean)


@kernel
def _next_grid(mesh: Mesh, work: Workspace, segment: int) -> tuple[float, ...]:
    """Centre, cell sizes and aspect for the deposit at a segment's end.

    That deposit is made in the same pass that moves the particles, so the beam's place and size
    there are forecast from its moments at the segment's start.
    """
    place = work.place
    if mesh.half_width == 0:
        return 0.0, 0.0, place[m.CELL_X], place[m.CELL_Y], 0.0
    h, v = mesh.transfer[segment, 0], mesh.transfer[segment, 1]
    x0, sigma_x = _forecast(work.totals, m.PLANE_X, place[m.CENTRE_X], h[0], h[1], h[2])
    y0, sigma_y = _forecast(work.totals, m.PLANE_Y, place[m.CENTRE_Y], v[0], v[1], v[2])
    cell_x = 2 * mesh.half_width * sigma_x / (mesh.nx - 1)
    cell_y = 2 * mesh.half_width * sigma_y / (mesh.ny - 1)
    middle = len(mesh.green) // 2
    k = max(-middle, min(middle, round(m.ASPECT_STEPS * math.log2(cell_y / cell_x))))
    ratio = 2.0 ** (k / m.ASPECT_STEPS)
    cell_x = max(cell_x, cell_y / ratio)
    return x0, y0, cell_x, cell_x * ratio, float(middle + k)


@kernel
def _collect_line(mesh: Mesh, work: Workspace, sums: FloatArray) -> None:
    """Share the z counts out to the nodes on either side, and clear them."""
    for node in range(mesh.bins):
        count = ahead = 0.0
        for sub in range(m.SUB_BINS):
            at = node * m.SUB_BINS + sub
            count += work.counts[at]
            ahead += work.counts[at] * ((sub + 0.5) / m.SUB_BINS)
            work.counts[at] = 0
        sums[m.LINE + node] += count - ahead
        sums[m.LINE + (node + 1) % mesh.bins] += ahead


@kernel
def _tabulate_line(mesh: Mesh, work: Workspace, strength: float) -> None:
    """Tabulate each bin's share of the beam, and the longitudinal kick."""
    bins, line = mesh.bins, work.line
    nodes = work.totals[m.LINE :]
    count = max(work.totals[m.COUNT], 1.0)
    for node in range(bins + 1):
        at = node % bins
        # A low-pass derivative, flat to third order once deposit and interpolation are counted.
        slope = 0.0
        for k, weight in (1, 15 / 32), (2, 1 / 8), (3, -7 / 96):
            slope += weight * (nodes[(at + k) % bins] - nodes[at - k])
        line[node, 0] = 1 / bins if mesh.coasting else nodes[at] / count
        line[node, 2] = 0.0 if mesh.coasting else -strength * slope
    for node in range(bins):
        line[node, 1] = line[node + 1, 0] - line[node, 0]
        line[node, 3] = line[node + 1, 2] - line[node, 2]
        if node < SHORT_TABLE:
            for column in range(4):
                work.short_line[column, node] = line[node, column]


@kernel
def _solve(
    mesh: Mesh, work: Workspace, thread: int, transverse: float, longitudinal: float
) -> None:
    """Turn what all threads deposited into this thread's tables."""
    threads, place, totals = len(mesh.sums), work.place, work.totals
    for k in range(len(totals)):
        totals[k] = 0.0
        for other in range(threads):
            totals[k] += mesh.sums[other, k]
    for task in range(thread, 4 * mesh.slices, threads):
        poisson.solve_part(mesh, work, mesh.charge, task // 4, task % 4, mesh.parts)
    _meet(mesh)

    if totals[m.COUNT] < 2:
        transverse = longitudinal = 0.0
    for layer in range(mesh.slices):
        poisson.tabulate(mesh, work, layer, transverse)
    _tabulate_line(mesh, work, longitudinal)
    for plane, axis in (m.PLANE_X, 0), (m.PLANE_Y, 1):
        far = _forecast(totals, plane, place[m.CENTRE_X + axis], 1.0, 0.0, 0.0)
        place[m.MEAN_X + axis], place[m.SIGMA_X + axis] = far
    place[m.FAR_CHARGE] = transverse * totals[m.COUNT]


@entry
def pic_turn(
    packs: FloatArray,
    first: int,
    last: int,
    fate: IntArray,
    steps: Steps,
    mesh: Mesh,
    work: Workspace,
    thread: int,
    strengths: tuple[float, float],
    exchange: int,
) -> float:
    """Track one turn, and return the mean number of particles off the grid.

    `work.totals` holds the beam's moments at the start. `strengths` are the kicks per macroparticle
    in a bin: Δr′ at 1 m, and -Δδ for a rise of one from bin to bin. `exchange`, unless 0, is the
    address of a function that sums the deposits over all processes.
    """
    kicks = len(mesh.bounds) - 2
    sums = mesh.sums[thread]
    off_grid = 0.0
    for segment in range(kicks + 1):
        begin, end = mesh.bounds[segment], mesh.bounds[segment + 1]
        grid = _next_grid(mesh, work, segment)
        for k in range(len(sums)):
            sums[k] = 0.0
        for block in range(first, last, block_size(packs)):
            stop = min(block + block_size(packs), last)
            if segment > 0:
                passes.kick(packs, block, stop, mesh, work)
            advance(packs, block, stop, fate, steps, begin, end)
            if segment < kicks:
                passes.deposit(packs, block, stop, mesh, work, grid, sums)
        if segment == kicks:
            break

        for k in range(len(grid)):
            work.place[k] = grid[k]
        poisson.collect(mesh, work, mesh.charge[thread])
        _collect_line(mesh, work, sums)
        _meet(mesh)
        if exchange:
            if thread == 0:
                call_back(exchange)
            _meet(mesh)
        _solve(mesh, work, thread, strengths[0], strengths[1])
        off_grid += work.totals[m.OFF_GRID]
    return off_grid / kicks
