"""Many turns in one call: what is set before each of them, and what is measured after it.

A kernel that tracks a course calls `begin_turn` and `end_turn` on every thread. Each thread keeps
its own copy of the coefficients, so threads meet only where the beam is measured.
"""

from typing import NamedTuple

from beam.arrays import FloatArray, IntArray
from beam.kernels import moments
from beam.kernels.arrival import Arrival
from beam.kernels.jit import kernel, merged
from beam.kernels.moments import Census
from beam.kernels.sync import meet
from beam.kernels.transport import Steps

# The columns of Course.settings. The two strengths are those of one space-charge kick, for one
# macroparticle in a metre: Δr′ at 1 m, and -Δδ for a rise of one in a metre. DAMPING is the
# lattice's momentum over this turn's. From PROGRAMMED on are the values of `Wires.programmed`.
BETA, NEXT_BETA_GAMMA, DAMPING, TRANSVERSE, LONGITUDINAL, PROGRAMMED = range(6)


class Wires(NamedTuple):
    """The coefficients that change from turn to turn."""

    rippled: IntArray  # each is nominal + slope × a column of the ripple, for all its entries
    columns: IntArray
    nominal: FloatArray
    slopes: FloatArray
    programmed: IntArray


class Course(NamedTuple):
    """The turns of one call."""

    first: int  # the turns that are done before it
    turns: int
    ripple: FloatArray  # (turns, magnets), or no rows
    arrival: Arrival  # the ripple that each particle meets at its own time
    settings: FloatArray  # (turns, columns), or one row for all turns
    stops: IntArray  # rising: a row is written when so many turns are done. The last is the end
    rows: FloatArray  # (stops, moments.WIDTH)
    collective: bool  # whether each turn needs the moments that the last one left
    tally: IntArray  # rows written so far; and live macroparticles, summed over the turns


class Share(NamedTuple):
    """One thread's part of the beam."""

    packs: FloatArray
    first: int
    last: int
    fate: IntArray
    thread: int


@merged
def settings_of(course: Course, n: int) -> FloatArray:
    return course.settings[min(n, len(course.settings) - 1)]


@kernel
def begin_turn(course: Course, n: int, wires: Wires, steps: Steps) -> Steps:
    """The steps of the course's turn n."""
    coefficients, settings = steps.coefficients, settings_of(course, n)
    if len(course.ripple):
        for k in range(len(wires.rippled)):
            coefficients[wires.rippled[k]] = wires.nominal[k]
        for k in range(len(wires.rippled)):
            coefficients[wires.rippled[k]] += wires.slopes[k] * course.ripple[n, wires.columns[k]]
    for k in range(len(wires.programmed)):
        coefficients[wires.programmed[k]] = settings[PROGRAMMED + k]
    beta, turn = settings[BETA], course.first + n
    return Steps(steps.kinds, steps.starts, coefficients, steps.joints, beta, turn)


@kernel
def end_turn(course: Course, n: int, share: Share, census: Census, off_grid: float) -> None:
    """Measure the beam, if the record or the next turn needs it."""
    latest, written, threads = census.latest, course.tally[0], len(census.lanes)
    recorded = course.stops[written] == course.first + n + 1
    if not (recorded or course.collective):
        return
    moments.sum_share(share.packs, share.first, share.last, census, share.thread)
    meet(census.arrivals, threads)
    if share.thread == 0:
        course.tally[1] += int(latest[moments.ALIVE])
        moments.conclude(census)
        latest[moments.OFF_GRID] = off_grid
        latest[moments.BETA_GAMMA] = settings_of(course, n)[NEXT_BETA_GAMMA]
        if recorded:
            for k in range(moments.WIDTH):
                course.rows[written, k] = latest[k]
            course.tally[0] += 1
    meet(census.arrivals, threads)
