"""Turns with particle-in-cell space charge. Every thread runs `pic_turns` on its own packs.

One transverse field serves the whole bunch, and each particle feels it by the line density at its
z. If its charge also counts by that density, the forces between any two particles are equal and
opposite. If both are placed from the centroids of their own slices, a slice that moves as a whole
takes its field with it.
"""

import math

from beam.arrays import FloatArray, X, Y
from beam.kernels import course as c
from beam.kernels import mesh as m
from beam.kernels import passes, poisson, sorting
from beam.kernels import slices as s
from beam.kernels.arrival import advance_in_time
from beam.kernels.course import Course, Share, Wires
from beam.kernels.jit import entry, inline, kernel
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.moments import ALIVE, MEAN, Census
from beam.kernels.packs import block_size
from beam.kernels.slices import Slices, Tally
from beam.kernels.sorting import Sorter
from beam.kernels.sync import meet
from beam.kernels.transport import Steps


@inline
def _size(variance: float) -> float:
    return math.sqrt(variance) if variance > s.SMALLEST_SIZE**2 else s.SMALLEST_SIZE


@kernel
def _forecast(totals: FloatArray, axis: int, origin: float, row: FloatArray) -> tuple[float, float]:
    """Centroid and rms size, from the sums of the places that this row of `transfer` forecast."""
    count, mean = max(totals[s.COUNT], 1.0), 0.0
    for at in range(s.NODES + 1 + axis, len(totals), 3):
        mean += totals[at] / count
    return mean + row[0] * origin + row[2], _size(totals[s.SQUARES + axis] / count - mean * mean)


@kernel
def _next_grid(mesh: Mesh, work: Workspace, totals: FloatArray, segment: int) -> tuple[float, ...]:
    """`Workspace.place` up to SIGMA_Y, for the deposit at a segment's end.

    That deposit is made in the same pass that moves the particles, so the beam's place and size
    there are forecast at the segment's start.
    """
    place = work.place
    x0, sigma_x = _forecast(totals, 0, place[m.CENTRE_X], mesh.transfer[segment, 0])
    y0, sigma_y = _forecast(totals, 1, place[m.CENTRE_Y], mesh.transfer[segment, 1])
    if mesh.half_width == 0:
        return 0.0, 0.0, place[m.CELL_X], place[m.CELL_Y], 0.0, x0, y0, sigma_x, sigma_y
    cell_x = 2 * mesh.half_width * sigma_x / (mesh.nx - 1)
    cell_y = 2 * mesh.half_width * sigma_y / (mesh.ny - 1)
    middle = len(mesh.green) // 2
    k = max(-middle, min(middle, round(m.ASPECT_STEPS * math.log2(cell_y / cell_x))))
    ratio = 2.0 ** (k / m.ASPECT_STEPS)
    cell_x = max(cell_x, cell_y / ratio)
    return x0, y0, cell_x, cell_x * ratio, float(middle + k), 0.0, 0.0, sigma_x, sigma_y


@kernel
def _next_table(
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
    grid: tuple[float, ...],
    ahead: FloatArray,
) -> None:
    """For the next deposit: where x = y = 0 lies at each z, and the weight of a particle there.

    That place is in cells, from the lower left node of the grid's middle cell.
    """
    for axis in range(2):
        scale = -1 / grid[m.CELL_X + axis]
        if mesh.centred:
            centre = ahead[axis, 0] * work.place[m.CENTRE_X + axis] + ahead[axis, 2]
            s.tabulate_means(slices, tally, table, axis, 0.5 + scale * centre, scale)
        else:
            s.fill(slices, table, axis, 0.5 + scale * grid[axis])
    if mesh.weighted:
        s.tabulate_density(slices, tally, table)
    else:
        s.fill(slices, table, s.DENSITY, 1.0)


@kernel
def _solve(
    mesh: Mesh,
    work: Workspace,
    slices: Slices,
    tally: Tally,
    table: FloatArray,
    thread: int,
    strengths: tuple[float, float],
) -> None:
    """Turn what all threads deposited into this thread's tables."""
    threads, place, totals = len(slices.sums), work.place, tally.totals
    s.add_up(slices, tally, thread, 0)
    for task in range(thread, 4 * mesh.slices, threads):
        poisson.solve_part(mesh, work, mesh.charge, task // 4, task % 4, mesh.parts)
    meet(slices.arrivals, threads)

    count, weight = totals[s.COUNT], totals[s.WEIGHT]
    transverse, longitudinal = strengths if count >= 2 and weight > 0 else (0.0, 0.0)
    for layer in range(mesh.slices):
        poisson.tabulate(mesh, work, layer, transverse * count / weight if transverse else 0.0)
    if not mesh.weighted:
        s.tabulate_density(slices, tally, table)
    s.tabulate_push(slices, tally, table, longitudinal)
    place[m.FAR_CHARGE] = transverse * count


@kernel
def _turn(
    share: Share,
    course: Course,
    steps: Steps,
    slices: Slices,
    tally: Tally,
    strengths: tuple[float, float],
    mesh: Mesh,
    work: Workspace,
) -> float:
    """Track one turn, and return the mean number of particles off the grid.

    `work.place` holds the beam's centroid at the start. `strengths` are the kicks per macroparticle
    in a bin: Δr′ at 1 m, and -Δδ for a rise of one from bin to bin.
    """
    packs, first, last, fate, thread = share
    kicks, sums, size = len(slices.bounds) - 2, slices.sums[thread], block_size(packs)
    origin = work.place[m.CENTRE_X], work.place[m.CENTRE_Y]
    s.clear(sums)
    for block in range(first, last, size):
        stop = min(block + size, last)
        s.add_places(packs, block, stop, slices, tally, origin, mesh.transfer[0], sums)
    s.collect(slices, tally, tally.tables[0], sums)
    s.add_up(slices, tally, thread, 0)
    meet(slices.arrivals, len(slices.sums))

    off_grid = 0.0
    for segment in range(kicks + 1):
        begin, end = slices.bounds[segment], slices.bounds[segment + 1]
        grid = _next_grid(mesh, work, tally.totals, segment)
        before, table = tally.tables[(segment + 1) % 2], tally.tables[segment % 2]
        _next_table(mesh, work, slices, tally, table, grid, mesh.transfer[segment])
        ahead = mesh.transfer[min(segment + 1, kicks)]
        s.clear(sums)
        for k, block in enumerate(range(first, last, size)):
            stop = min(block + size, last)
            if segment > 0:
                passes.kick(packs, block, stop, k, mesh, work, slices, tally, before)
            advance_in_time(packs, block, stop, fate, steps, begin, end, course.arrival)
            if segment < kicks:
                passes.deposit(
                    packs, block, stop, k, mesh, work, slices, tally, table, grid, ahead, sums
                )
        if segment == kicks:
            break

        for k in range(len(grid)):
            work.place[k] = grid[k]
        poisson.collect(mesh, work, mesh.charge[thread])
        s.collect(slices, tally, table, sums)
        _solve(mesh, work, slices, tally, table, thread, strengths)
        off_grid += tally.totals[s.OFF_GRID]
    return off_grid / kicks


@entry
def pic_turns(
    share: Share,
    course: Course,
    wires: Wires,
    steps: Steps,
    census: Census,
    slices: Slices,
    tally: Tally,
    sorter: Sorter,
    mesh: Mesh,
    work: Workspace,
) -> None:
    per_bin, latest = slices.bins / slices.period, census.latest
    for n in range(course.turns):
        off_grid = 0.0
        if latest[ALIVE]:
            now, settings = c.begin_turn(course, n, wires, steps), c.settings_of(course, n)
            work.place[m.CENTRE_X], work.place[m.CENTRE_Y] = latest[MEAN + X], latest[MEAN + Y]
            kick = per_bin * settings[c.TRANSVERSE], per_bin**2 * settings[c.LONGITUDINAL]
            sorting.sort(share, course.arrival.slips, slices, sorter, latest)
            off_grid = _turn(share, course, now, slices, tally, kick, mesh, work)
            sorting.move(share, course.arrival.slips, sorter, True)
        c.end_turn(course, n, share, census, off_grid)
