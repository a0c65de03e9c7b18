"""Runs particles through a lattice that has been flattened to a list of steps."""

from typing import NamedTuple

from beam.arrays import FloatArray, IntArray
from beam.kernels import energy, losses, maps
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import block_size
from beam.kernels.simd import element

(
    DRIFT,
    MAGNET,
    APERTURE,
    EDGE,
    MULTIPOLE,
    THIN_LENS,
    FROZEN_KICK,
    CAVITY,
    FRAME,
    SOLENOID,
    EXCITER,
    CLOSE_TURN,
) = range(12)


class Steps(NamedTuple):
    """One turn's maps. Those of step i are coefficients[starts[i] : starts[i + 1]]."""

    kinds: IntArray
    starts: IntArray
    coefficients: FloatArray
    beta: float  # of the reference particle
    turn: int


@inline
def _is_repeated(steps: Steps, step: int) -> bool:
    """Whether the next step is the same map."""
    start, size = steps.starts[step], steps.starts[step + 1] - steps.starts[step]
    same = steps.kinds[step + 1] == steps.kinds[step]
    for k in range(start, start + size if same else start):
        same &= element(steps.coefficients, k) == element(steps.coefficients, k + size)
    return bool(same)


@kernel
def advance(
    packs: FloatArray, first: int, last: int, fate: IntArray, steps: Steps, begin: int, end: int
) -> None:
    """Apply the steps from `begin` to `end` to one block."""
    joined = False
    for step in range(begin, end):
        kind = steps.kinds[step]
        c = steps.coefficients[steps.starts[step] : steps.starts[step + 1]]
        if kind == DRIFT:
            maps.drift(packs, first, last, c, steps.beta)
        elif kind == MAGNET:
            follows, joined = joined, step + 1 < end and _is_repeated(steps, step)
            maps.magnet(packs, first, last, c, steps.beta, (follows, joined))
        elif kind == APERTURE:
            losses.aperture(packs, first, last, c, fate, steps.turn)
        elif kind == EDGE:
            maps.edge(packs, first, last, c)
        elif kind == MULTIPOLE:
            maps.multipole(packs, first, last, c)
        elif kind == THIN_LENS:
            maps.thin_lens(packs, first, last, c)
        elif kind == FROZEN_KICK:
            maps.frozen_kick(packs, first, last, c)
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


@kernel
def transport(
    packs: FloatArray, first: int, last: int, fate: IntArray, steps: Steps, begin: int, end: int
) -> None:
    """With no field to solve, each block goes through all the steps while it is in the cache."""
    for block in range(first, last, block_size(packs)):
        advance(packs, block, min(block + block_size(packs), last), fate, steps, begin, end)
