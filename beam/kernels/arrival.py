"""Ripple at each particle's own arrival time, as thin kicks between the lattice's steps.

A magnet's ripple ε adds ε(u) V(x, y) to the Hamiltonian, where u = z β₀/β is how far ahead of the
reference particle it arrives. So Δpx = −ε ∂V/∂x comes with Δδ = −V ∂ε/∂z, from the electric field
that the changing flux induces: Panofsky and Wenzel, Rev. Sci. Instrum. 27, 967 (1956). Without it,
a line at a harmonic of the revolution frequency would damp one plane and blow up another.
"""

from typing import NamedTuple

from beam.arrays import DELTA, PX, PY, FloatArray, IntArray, X, Y, Z
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import ROW, block_size, get, get_all, put
from beam.kernels.raw import is_single, on_stack
from beam.kernels.simd import (
    LANES,
    Lanes,
    floor,
    full,
    gather,
    load,
    maximum,
    minimum,
    per_line,
    pick,
    prefetch,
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
# A pack's numbers in `Arrival.tangents`: the tangent's value at u = 0, and dε/du.
_VALUE, _SLOPE, _TANGENT = range(0, 3 * LANES, LANES)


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
    tangents: FloatArray  # (packs, 2, LANES) to ε, where each particle entered its present magnet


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
    tangents: FloatArray, n: int, cubic: tuple[Lanes, ...], t: Lanes, rate: Lanes, ahead: Lanes
) -> None:
    """`rate` is dt/du."""
    constant, linear, square, cube = cubic
    inner = square + t * cube
    outer = linear + t * inner
    slope = rate * (outer + t * (inner + t * cube))
    store(tangents, n * _TANGENT + _VALUE, constant + t * outer - slope * ahead)
    store(tangents, n * _TANGENT + _SLOPE, slope)


@kernel
def _read(
    packs: FloatArray,
    first: int,
    last: int,
    steps: Steps,
    arrival: Arrival,
    magnet: int,
    offsets: IntArray,
) -> None:
    """ε is the cubic through the four nearest samples. Beyond the last ones, it is constant."""
    row, width = (steps.turn - arrival.first_turn) * arrival.width, arrival.width
    origin, rate, slips = arrival.origins[magnet] - 1, -arrival.per_metre, arrival.slips
    samples, tangents = arrival.samples[magnet], arrival.tangents
    # All of this turn's cubics may fit in one vector.
    if is_single(packs) and not arrival.continuous and width - 3 <= LANES:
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
            _store_tangent(tangents, n, cubic, held - cell, moving, ahead)
        return

    low, high = (-row, len(samples) - row) if arrival.continuous else (0, width)
    for n in range(first, last):
        i, far = (n - first) * LANES, widen(_ahead(packs, n, steps.beta))
        exact = origin + rate * (far + load(slips, n * LANES) if len(slips) else far)
        within = minimum(maximum(exact, low), high - 3)
        start = minimum(floor(within), high - 4)
        store(offsets, i, start + row)
        store(tangents, n * _TANGENT + _VALUE, within - start)
        store(tangents, n * _TANGENT + _SLOPE, where(within == exact, full(exact, rate), 0))
    for n in range(first, last):
        t, moving = load(tangents, n * _TANGENT + _VALUE), load(tangents, n * _TANGENT + _SLOPE)
        a, b, c, d = gather(samples, offsets, (n - first) * LANES, 4)
        _store_tangent(tangents, n, _cubic(a, b, c, d), t, moving, _ahead(packs, n, steps.beta))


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
    tangents: FloatArray,
) -> None:
    """z changes a little within a magnet, and ε follows it along its tangent."""
    faster = 1 - beta * beta
    c0, c1, c2, c3, c4 = (
        (c[0], c[1], c[2], c[3], c[4]) if kind == BEND else (c[0], 0.0, 0.0, 0.0, 0.0)
    )
    for n in range(first, last):
        i, (x, px, y, py, z, delta) = n * _TANGENT, get_all(packs, n)
        for at in range(0, _TANGENT, per_line(packs)):
            prefetch(tangents, i + block_size(packs) * _TANGENT + at)
        slope = load(tangents, _SLOPE + i)
        rising = slope * (1 - faster * delta)  # ∂ε/∂z
        ripple = load(tangents, _VALUE + i) + rising * z
        if kind == BEND:
            yy, across = y * y, c2 / 2 - c4 * x
            along_x, along_y = c0 + x * (c1 + c3 * x) - c4 * yy, y * (across + across)
            potential = x * (c0 + x * (c1 / 2 + c3 / 3 * x)) + yy * across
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
        dither = 1e-3 * px
        put(packs, n, PX, _kicked(px, -ripple * along_x, dither))
        put(packs, n, PY, _kicked(py, -ripple * along_y, 1e-3 * py))
        put(packs, n, DELTA, _kicked(delta, -potential * rising, dither))
        put(packs, n, Z, z - potential * (faster * slope * z))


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
    for k in range(arrival.firsts[begin], arrival.firsts[end]):
        kick = arrival.kicks[k]
        advance(packs, first, last, fate, steps, begin, kick[STEP])
        if k == 0 or kick[MAGNET] != arrival.kicks[k - 1, MAGNET]:
            _read(packs, first, last, steps, arrival, kick[MAGNET], on_stack(fate, ROW))
        begin, c = kick[STEP], arrival.coefficients[kick[START] : kick[STOP]]
        _kick(packs, first, last, kick[KIND], c, steps.beta, arrival.tangents)
    wraps = int(end == len(steps.kinds) and len(arrival.slips) > 0)  # in a turn's last step
    advance(packs, first, last, fate, steps, begin, end - wraps)
    if not wraps:
        return
    scratch = on_stack(packs, ROW)
    for n in range(first, last):
        store(scratch, (n - first) * LANES, get(packs, n, Z))
    advance(packs, first, last, fate, steps, end - 1, end)
    for n in range(first, last):
        taken = widen(load(scratch, (n - first) * LANES) - get(packs, n, Z))
        periods = floor(taken * (1 / arrival.period) + 0.5)
        slip = where(abs(periods) > 0, periods * arrival.period, 0)  # an empty slot has NaN
        store(arrival.slips, n * LANES, load(arrival.slips, n * LANES) + slip)
