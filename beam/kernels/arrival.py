"""Ripple at each particle's own arrival time, as thin kicks between the lattice's steps.

A magnet's ripple ε adds ε(u) V(x, y) to the Hamiltonian, where u = z β₀/β is how far ahead of the
reference particle it arrives. So Δpx = −ε ∂V/∂x comes with Δδ = −V ∂ε/∂z, from the electric field
that the changing flux induces: Panofsky and Wenzel, Rev. Sci. Instrum. 27, 967 (1956). Without it,
a line at a harmonic of the revolution frequency would damp one plane and blow up another.
"""

from typing import NamedTuple

from beam.arrays import DELTA, PX, PY, FloatArray, IntArray, X, Y, Z
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import ROW, get, get_all, put
from beam.kernels.raw import on_stack
from beam.kernels.simd import (
    LANES,
    Lanes,
    floor,
    full,
    gather,
    load,
    maximum,
    minimum,
    pick,
    store,
    where,
    widen,
)
from beam.kernels.transport import Steps, advance

# The kinds of kick, by their V.
# BEND: c₀ x + c₁ x²/2 + c₂ y²/2 + c₃ x³/3 − c₄ x y², as in `maps.magnet`.
# MULTIPOLE: Re Σ cₙ (x + iy)ⁿ⁺¹ / (n + 1), with complex cₙ from the highest order down.
# ROTATION: c₀ (y px − x py), as in a solenoid.
BEND, MULTIPOLE, ROTATION = range(3)
# A kick's row in `Arrival.kicks`: the step before which it acts, and where its numbers lie.
STEP, KIND, MAGNET, START, STOP = range(5)
# The rows of a block's scratch, which hold the tangent to ε: its value at u = 0, and dε/du.
_VALUE, _SLOPE, _SCRATCH = range(0, 3 * ROW, ROW)


class Arrival(NamedTuple):
    """The kicks of one turn, and the waveforms that they follow. With no kicks it is not used."""

    kicks: IntArray  # (kicks, 5), in the order of their steps
    firsts: IntArray  # (steps + 1,) the first kick before each step
    coefficients: FloatArray
    samples: FloatArray  # (magnets, turns × width) of ε, with LANES more in memory
    first_turn: int  # of `samples`
    width: int
    origins: FloatArray  # (magnets,) where in a turn's samples the reference particle passes
    per_metre: float  # samples
    continuous: bool  # whether a particle may read the samples of other turns
    slips: FloatArray  # (slots,) m that wrapping has taken from z; empty if they do not count
    period: float  # m, of z


@inline
def _ahead(packs: FloatArray, n: int, beta: float) -> Lanes:
    return get(packs, n, Z) * (1 - (1 - beta * beta) * get(packs, n, DELTA))


@inline
def _cubic(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Lagrange's cubic through four samples, in powers of the way from the second to the third."""
    square, cube = 0.5 * ((a - b) + (c - b)), (1 / 6) * (d - a) + 0.5 * (b - c)
    return b, (c - b) - square - cube, square, cube


@inline
def _store_tangent(
    scratch: FloatArray, i: int, cubic: tuple[Lanes, ...], t: Lanes, rate: Lanes, ahead: Lanes
) -> None:
    """`rate` is dt/du."""
    constant, linear, square, cube = cubic
    inner = square + t * cube
    outer = linear + t * inner
    slope = rate * (outer + t * (inner + t * cube))
    store(scratch, _VALUE + i, constant + t * outer - slope * ahead)
    store(scratch, _SLOPE + i, slope)


@inline
def _read(
    packs: FloatArray,
    first: int,
    last: int,
    steps: Steps,
    arrival: Arrival,
    magnet: int,
    scratch: FloatArray,
    offsets: IntArray,
) -> None:
    """ε is the cubic through the four nearest samples. Beyond the last ones, it is constant."""
    row, width = (steps.turn - arrival.first_turn) * arrival.width, arrival.width
    origin, rate, slips = arrival.origins[magnet] - 1, -arrival.per_metre, arrival.slips
    samples = arrival.samples[magnet]
    if not arrival.continuous and width - 3 <= LANES:  # all of this turn's cubics fit in a vector
        a, b, c, d = _cubic(
            load(samples, row),
            load(samples, row + 1),
            load(samples, row + 2),
            load(samples, row + 3),
        )
        for n in range(first, last):
            ahead = _ahead(packs, n, steps.beta)
            place = origin + rate * ahead
            held = minimum(maximum(place, 0), width - 3)
            cell = minimum(floor(held), width - 4)
            cubic = pick(a, cell), pick(b, cell), pick(c, cell), pick(d, cell)
            moving = where(held == place, full(held, rate), 0)
            _store_tangent(scratch, (n - first) * LANES, cubic, held - cell, moving, ahead)
        return

    low, high = (-row, len(samples) - row) if arrival.continuous else (0, width)
    for n in range(first, last):
        i, far = (n - first) * LANES, widen(_ahead(packs, n, steps.beta))
        exact = origin + rate * (far + load(slips, n * LANES) if len(slips) else far)
        within = minimum(maximum(exact, low), high - 3)
        start = minimum(floor(within), high - 4)
        store(offsets, i, start + row)
        store(scratch, _VALUE + i, within - start)
        store(scratch, _SLOPE + i, where(within == exact, full(exact, rate), 0))
    for n in range(first, last):
        i = (n - first) * LANES
        t, moving = load(scratch, _VALUE + i), load(scratch, _SLOPE + i)
        a, b, c, d = gather(samples, offsets, i, 4)
        _store_tangent(scratch, i, _cubic(a, b, c, d), t, moving, _ahead(packs, n, steps.beta))


@inline
def _kicked(momentum: Lanes, kick: Lanes, dither: Lanes) -> Lanes:
    """The dither makes rounding unbiased, which would else swallow a kick below the last bit."""
    return (momentum + (kick + dither)) - dither


@kernel
def _kick(
    packs: FloatArray,
    first: int,
    last: int,
    kind: int,
    c: FloatArray,
    beta: float,
    scratch: FloatArray,
) -> None:
    """z changes a little within a magnet, and ε follows it along its tangent."""
    faster = 1 - beta * beta
    c0, c1, c2, c3, c4 = (
        (c[0], c[1], c[2], c[3], c[4]) if kind == BEND else (c[0], 0.0, 0.0, 0.0, 0.0)
    )
    for n in range(first, last):
        i, (x, px, y, py, z, delta) = (n - first) * LANES, get_all(packs, n)
        slope, slower = load(scratch, _SLOPE + i), 1 - faster * delta
        ripple = load(scratch, _VALUE + i) + slope * (z * slower)
        if kind == BEND:
            yy = y * y
            along_x, along_y = c0 + x * (c1 + c3 * x) - c4 * yy, y * (c2 - 2 * c4 * x)
            potential = x * (c0 + x * (c1 / 2 + c3 / 3 * x)) + yy * (c2 / 2 - c4 * x)
        elif kind == MULTIPOLE:
            re = im = potential = skew = full(x, 0)
            for k in range(0, len(c), 2):
                share = 2 / (len(c) - k)
                re, im = re * x - im * y + c[k], re * y + im * x + c[k + 1]
                potential, skew = potential + share * c[k], skew + share * c[k + 1]
                potential, skew = potential * x - skew * y, potential * y + skew * x
            along_x, along_y = re, -im
        else:  # as two shears
            potential, angle = c0 * (y * px - x * py), c0 * ripple
            x += angle * y
            put(packs, n, X, x)
            put(packs, n, Y, y - angle * x)
            along_x, along_y = -c0 * (py - angle * px), c0 * px
        force, dither = potential * slope, 1e-3 * px
        put(packs, n, PX, _kicked(px, -ripple * along_x, dither))
        put(packs, n, PY, _kicked(py, -ripple * along_y, 1e-3 * py))
        put(packs, n, DELTA, _kicked(delta, -force * slower, dither))
        put(packs, n, Z, z - faster * force * z)


@kernel
def advance_in_time(
    packs: FloatArray,
    first: int,
    last: int,
    fate: IntArray,
    steps: Steps,
    begin: int,
    end: int,
    arrival: Arrival,
) -> None:
    """`advance`, with the kicks that lie before these steps."""
    scratch, offsets, magnet = on_stack(packs, _SCRATCH), on_stack(fate, ROW), -1
    for k in range(arrival.firsts[begin], arrival.firsts[end]):
        kick = arrival.kicks[k]
        advance(packs, first, last, fate, steps, begin, kick[STEP])
        if kick[MAGNET] != magnet:
            _read(packs, first, last, steps, arrival, kick[MAGNET], scratch, offsets)
        begin, magnet, c = kick[STEP], kick[MAGNET], arrival.coefficients[kick[START] : kick[STOP]]
        _kick(packs, first, last, kick[KIND], c, steps.beta, scratch)
    wraps = int(end == len(steps.kinds) and len(arrival.slips) > 0)  # in a turn's last step
    advance(packs, first, last, fate, steps, begin, end - wraps)
    if not wraps:
        return
    for n in range(first, last):
        store(scratch, (n - first) * LANES, get(packs, n, Z))
    advance(packs, first, last, fate, steps, end - 1, end)
    for n in range(first, last):
        taken = widen(load(scratch, (n - first) * LANES) - get(packs, n, Z))
        periods = floor(taken * (1 / arrival.period) + 0.5)
        slip = where(abs(periods) > 0, periods * arrival.period, 0)  # an empty slot has NaN
        store(arrival.slips, n * LANES, load(arrival.slips, n * LANES) + slip)
