"""Where a programme of ramps and plateaus turns: a record, cut into parabolic pieces.

The cuts minimise the squared residual plus a price for each piece, by dynamic programming (Jackson
and others, IEEE Signal Processing Letters 12, 105, 2005). The price lies above what a cut could
gain from the ripple, so the pieces follow the programme and leave the ripple.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial, legendre

from circuits.arrays import FloatArray
from powersupply.trends import Pieces

MAX_PIECES = 48
_MOST_CYCLES = 8
_MOST_BLOCKS = 1500
_SHORTEST_PERIOD = 0.025  # s; what swings faster is ripple, as the mains' lines do
_LEAST_SWING = 1e-3  # rms, of the level
_CLEARANCE = 10  # a programme's rms is at least so many times its ripple's
_WINDOWS = 12  # in a period: most then hold no corner, and show the ripple alone
_HARMONICS = 7


@dataclass(frozen=True)
class Shape:
    """What a record follows: `pieces` over its first `samples`, or a `sine` of this frequency."""

    samples: int
    pieces: Pieces | None = None
    sine: float | None = None  # Hz


def find_shape(
    values: FloatArray, interval: float, cycle: float, mains: float, level: float = 0.0
) -> Shape:
    """The programme's shape, if it is other than a level with a sine near `cycle` (Hz).

    `level` is the size of a DC part that was not captured.
    """
    plain = Shape(len(values))
    cycles = _cycles(values)
    period = len(values) * interval / cycles
    if period < _SHORTEST_PERIOD or len(values) < 4 * _WINDOWS * cycles:
        return plain
    values = values[: math.ceil(len(values) * min(1, _MOST_CYCLES / cycles))]
    cycles, stride = min(cycles, _MOST_CYCLES), len(values) // 20_000 + 1
    some, step = values[::stride], stride * interval
    least = _LEAST_SWING * max(level, float(np.abs(some).max()))
    if _left_by_tones(some, step, [cycle] if cycle else []) < least:
        return plain
    if _CLEARANCE * _ripple(some, cycles) > some.std():
        return plain
    blocks, group = _blocks(values)
    window = max(len(blocks) / (_WINDOWS * cycles), 8)
    corners = _corners(values, 4 * _ripple(blocks, cycles) ** 2 * window * group)
    pieces = Pieces(tuple(corner / len(values) for corner in corners))
    followed = fitted_pieces(some, pieces)
    left = float(np.std(some - followed))
    if _CLEARANCE * left > some.std():
        return plain
    if cycle and _left_by_sine(some, step, cycle, 0.03, mains)[0] < 1.5 * left:
        return plain
    by_sine, frequency = _left_by_sine(some, step, 1 / period, 0.35, mains)
    if cycles > 1.2 and by_sine < 1.5 * left:
        return Shape(plain.samples, sine=frequency)
    if not _is_programmed(followed, pieces):
        return plain
    samples = corners[MAX_PIECES - 1] if len(corners) >= MAX_PIECES else len(values)
    return Shape(samples, Pieces(tuple(corner / samples for corner in corners[: MAX_PIECES - 1])))


def cut_again(values: FloatArray, variance: float) -> Pieces:
    """The pieces of a record that holds no lines, and noise of this variance per sample."""
    price = 30 * variance  # a χ² that three more unknowns and a free corner seldom reach
    while len(corners := _corners(values, price)) >= MAX_PIECES:
        price *= 8
    return Pieces(tuple(corner / len(values) for corner in corners))


def fitted_pieces(values: FloatArray, pieces: Pieces) -> FloatArray:
    """The pieces at each sample, by ordinary least squares."""
    spans = [span for span in pieces.spans(len(values)) if span.stop > span.start]
    return np.concatenate([_parabola(values, x)(np.arange(x.start, x.stop)) for x in spans])


def find_plateau(values: FloatArray, interval: float, top: bool) -> tuple[int, int] | None:
    """The first and last sample of the longest flat top, or flat bottom, by the values' size."""
    shape = find_shape(values, interval, 0.0, 0.0)
    if shape.pieces is None:
        return None
    size = np.abs(fitted_pieces(values[: shape.samples], shape.pieces))
    swing, end = np.ptp(size), size.max() if top else size.min()
    flat = [
        span
        for span in shape.pieces.spans(len(size))
        if span.stop - span.start >= 8 and np.abs(size[span] - end).max() < 0.02 * swing
        if np.ptp(size[span]) < 0.005 * swing
    ]
    if not flat:
        return None
    span = max(flat, key=lambda each: each.stop - each.start)
    margin = (span.stop - span.start) // 50 + 1  # a rounded corner has no sharp end
    return span.start + margin, span.stop - 1 - margin


def _is_programmed(followed: FloatArray, pieces: Pieces) -> bool:
    """Parabolas can follow any smooth ripple. A programme runs straight, or swings one way."""
    swing, low, high = np.ptp(followed), followed.min(), followed.max()
    if swing > 0.2 * max(high, -low) and min(high, -low) < 0.05 * swing:
        return True
    parts = [followed[span] for span in pieces.spans(len(followed)) if span.stop > span.start]
    straight = (x for x in parts if abs(x[len(x) // 2] - (x[0] + x[-1]) / 2) < 0.003 * swing)
    return sum(map(len, straight)) > 0.5 * len(followed)


def _blocks(values: FloatArray) -> tuple[FloatArray, int]:
    group = -(-len(values) // _MOST_BLOCKS)
    return values[: len(values) // group * group].reshape(-1, group).mean(axis=1), group


def _cycles(values: FloatArray) -> float:
    """How often the record goes up and down its range. Moves of under a fifth do not count."""
    group = -(-len(values) // 8000)
    blocks = values[: len(values) // group * group].reshape(-1, group).mean(axis=1)
    play, held, path = np.ptp(blocks) / 10, float(blocks[0]), 0.0
    if np.ptp(blocks) < 0.25 * np.std(values[:: len(values) // 20_000 | 1]) or not play:
        return math.inf  # it swings within the blocks
    for value in blocks.tolist():
        moved = min(max(held, value - play), value + play)
        path, held = path + abs(moved - held), moved
    return max(path / (16 * play), 0.5)


def _ripple(values: FloatArray, cycles: float) -> float:
    """The rms about a parabola in the typical window, which holds no corner."""
    length = max(int(len(values) / (_WINDOWS * cycles)), 8)
    windows = values[: len(values) // length * length].reshape(-1, length)
    basis = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, length), 2))[0]
    squares = np.sum((windows - windows @ basis @ basis.T) ** 2, axis=1) / (length - 3)
    return max(math.sqrt(np.percentile(squares, 40)), 1e-7 * float(np.ptp(values)))


def _left_by_tones(values: FloatArray, step: float, frequencies: list[float]) -> float:
    phase = 2 * np.pi * step * np.outer(np.arange(len(values)), frequencies)
    design = np.column_stack([np.ones(len(values)), np.cos(phase), np.sin(phase)])
    return float(np.std(values - design @ np.linalg.lstsq(design, values, rcond=1e-9)[0]))


def _left_by_sine(
    values: FloatArray, step: float, near: float, leeway: float, mains: float
) -> tuple[float, float]:
    """The rms that a sine with its harmonics leaves at best, and its frequency then."""
    from scipy.optimize import minimize_scalar

    stride, duration = len(values) // 3000 + 1, len(values) * step
    grid = near * (1 + leeway * np.linspace(-1, 1, 5 + int(8 * leeway * near * duration)))
    best = int(np.argmin([_left_by_tones(values[::stride], stride * step, [f]) for f in grid]))
    orders = range(1, 1 + (_HARMONICS if grid[best] * duration > 0.95 else 1))
    lines = [k * mains for k in (1, 2, 3) if k * mains * duration > 1]
    found = minimize_scalar(
        lambda f: _left_by_tones(values[::stride], stride * step, [k * f for k in orders] + lines),
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        options={"xatol": 1e-7 * near},
    )
    return _left_by_tones(values, step, [k * found.x for k in orders] + lines), float(found.x)


def _corners(values: FloatArray, price: float) -> list[int]:
    """The first sample of each piece but the first. `price` is in the values' unit squared."""
    blocks, group = _blocks(values)
    corners = [group * start for start in _partition(blocks - blocks.mean(), price / group)]
    for k in range(len(corners)):
        edges = [0, *corners, len(values)]
        corners[k] = _refined(values, edges[k], corners[k], edges[k + 2], group)
    return corners


def _partition(values: FloatArray, price: float) -> list[int]:
    """The best starts of pieces. Between two, one value is free, since it may hold the corner.

    Each start keeps the triangular factor of its least-squares problem, updated by Givens's
    rotations: sums of powers would lose a residual of parts per million in rounding.
    """
    count = len(values)
    factor, squares = np.zeros((3, 4, count)), np.zeros(count)
    best, origin = np.full(count + 1, np.inf), np.zeros(count + 1, int)
    before = np.full(count, np.inf)  # the cost of all that lies before a start
    before[0] = 0
    for end in range(1, count + 1):
        place = np.arange(end - 1, -1, -1) / count
        row = np.array([np.ones(end), place, place**2, np.full(end, values[end - 1])])
        for k in range(3):
            upper = factor[k, k:, :end]
            size = np.hypot(upper[0], row[k])
            cos = np.divide(upper[0], size, out=np.ones(end), where=size > 0)
            sin = np.divide(row[k], size, out=np.zeros(end), where=size > 0)
            upper[:], row[k:] = cos * upper + sin * row[k:], cos * row[k:] - sin * upper
        squares[:end] += row[3] ** 2
        if end >= 3:
            costs = before[: end - 2] + squares[: end - 2]
            origin[end] = costs.argmin()
            best[end] = costs[origin[end]] + price
        if end < count:
            before[end] = min(best[end], best[end - 1] + 1e-3 * price)
    starts, end = [], count
    while start := int(origin[end]):
        starts.append(start)
        end = start if before[start] == best[start] else start - 1
    return starts[::-1]


def _refined(values: FloatArray, first: int, corner: int, last: int, group: int) -> int:
    """The sample near `corner` up to which the left parabola fits better than the right."""
    low, high = max(corner - 2 * group, first + 3), min(corner + group, last - 3)
    if low > high:
        return corner
    left = _parabola(values, slice(first, max(corner - group, low)))
    right = _parabola(values, slice(min(corner, high), last))
    near = np.arange(low, high)
    gain = (values[near] - left(near)) ** 2 - (values[near] - right(near)) ** 2
    return low + int(np.append(0, np.cumsum(gain)).argmin())


def _parabola(values: FloatArray, span: slice) -> Polynomial:
    samples = np.arange(span.start, span.stop, (span.stop - span.start) // 20_000 + 1)
    ends = [span.start - 0.5, span.stop - 0.5]
    return Polynomial.fit(samples, values[samples], min(2, len(samples) - 1), domain=ends)
