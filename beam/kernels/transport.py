"""Runs particles through a lattice that has been flattened to a list of steps."""

from typing import NamedTuple

from beam.arrays import FloatArray, IntArray
from beam.kernels import energy, losses, maps
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import block_size

(
    DRIFT,
    MAGNET,
    APERTURE,
    EDGE,
    MULTIPOLE,
    THIN_LENS,
    CAVITY,
    FRAME,
    SOLENOID,
    EXCITER,
    CLOSE_TURN,
) = range(11)


class Steps(NamedTuple):
    """One turn's maps. Those of step i are coefficients[starts[i] : starts[i + 1]]."""

    kinds: IntArray
    starts: IntArray
    coefficients: FloatArray
    # Odd for a thick slice whose first kick an earlier step gives. That step has twice its number.
    joints: IntArray
    beta: float  # of the reference particle
    turn: int


@inline
def _handed_over(steps: Steps, step: int) -> maps.Kick:
    """The first kick of a later slice, if this step gives it."""
    later = steps.joints[step] >> 1
    if not later:
        return maps.NO_KICK
    return maps.kick_of(steps.coefficients[steps.starts[later] :], maps.NO_KICK)


@kernel
def advance(
    packs: FloatArray, first: int, last: int, fate: IntArray, steps: Steps, begin: int, end: int
) -> None:
    """Apply the steps from `begin` to `end` to one block."""
    done = begin
    for step in range(begin, end):
        kind = steps.kinds[step]
        c = steps.coefficients[steps.starts[step] : steps.starts[step + 1]]
        if kind == DRIFT:
            maps.drift(packs, first, last, c, steps.beta)
        elif kind == MAGNET:
            opens = not steps.joints[step] & 1
            maps.magnet(packs, first, last, c, steps.beta, opens, _handed_over(steps, step))
        elif kind == APERTURE:
            if step + 1 < end and steps.kinds[step + 1] == APERTURE:
                continue  # they are checked together
            c = steps.coefficients[steps.starts[done] : steps.starts[step + 1]]
            losses.aperture(packs, first, last, c, fate, steps.turn)
        elif kind == EDGE:
            maps.edge(packs, first, last, c, _handed_over(steps, step))
        elif kind == MULTIPOLE:
            maps.multipole(packs, first, last, c)
        elif kind == THIN_LENS:
            maps.thin_lens(packs, first, last, c)
        elif kind == CAVITY:
            energy.cavity(packs, first, last, c, steps.beta)
        elif kind == FRAME:
            maps.frame(packs, first, last, c)
        elif kind == SOLENOID:
            maps.solenoid(packs, first, last, c, steps.beta)
        elif kind == EXCITER:
            maps.exciter(packs, first, last, c, steps.beta)
        else:
            energy.close_turn(packs, first, last, c, steps.beta)
            losses.runaways(packs, first, last, fate, steps.turn)
        done = step + 1


@kernel
def transport(
    packs: FloatArray, first: int, last: int, fate: IntArray, steps: Steps, begin: int, end: int
) -> None:
    """With no field to solve, each block goes through all the steps while it is in the cache."""
    for block in range(first, last, block_size(packs)):
        advance(packs, block, min(block + block_size(packs), last), fate, steps, begin, end)
