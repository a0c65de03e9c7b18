"""The moments of the whole beam, from which every per-turn diagnostic follows."""

import math
from typing import NamedTuple

from beam.arrays import FloatArray, IntArray
from beam.kernels.jit import entry, kernel
from beam.kernels.packs import get_wide
from beam.kernels.simd import LANES, full, load, store, total, where
from beam.kernels.sync import call_back

# A row of the record: six numbers, the mean, and the covariance matrix row by row.
INJECTED, ALIVE, OFF_GRID, HALO_2, HALO_4, BETA_GAMMA, MEAN, COVARIANCE, WIDTH = *range(7), 12, 48
# The lower triangle of the products of (1, x, px, y, py, z, δ), then the squares of two halo radii.
PRODUCTS, SUMS = 28, 30
_ROUNDING = 1e-12  # of a mean square: a smaller variance is none


class Census(NamedTuple):
    """What the threads share to measure the beam."""

    betx: float  # m, for the four-dimensional halo radius
    bety: float
    lanes: FloatArray  # (threads, SUMS, LANES) each thread's sums
    totals: FloatArray  # (SUMS,)
    latest: FloatArray  # (WIDTH,) the row of the latest measurement
    arrivals: IntArray  # the barrier's counter
    exchange: int  # 0, or the address of a function that joins `totals` over all processes


@kernel
def sum_share(packs: FloatArray, first: int, last: int, census: Census, thread: int) -> None:
    """One thread's sums, in double precision."""
    sums, betx, bety = census.lanes[thread], census.betx, census.bety
    for k in range(SUMS):
        store(sums, k * LANES, full(sums, 0))
    for n in range(first, last):
        x, px, y, py, z, delta = get_wide(packs, n)
        alive, at = abs(x) >= 0, 0
        values = (full(x, 1), x, px, y, py, z, delta)
        for i in range(7):
            for j in range(i + 1):
                store(sums, at, load(sums, at) + where(alive, values[i] * values[j], 0))
                at += LANES
        for radius in (
            x * x + y * y,
            x * x * (1 / betx) + betx * px * px + y * y * (1 / bety) + bety * py * py,
        ):
            store(sums, at, where(radius > load(sums, at), radius, load(sums, at)))
            at += LANES


@kernel
def conclude(census: Census) -> None:
    """From all threads' sums to the latest row. With no particles, the moments are NaN."""
    totals, row = census.totals, census.latest
    for k in range(SUMS):
        totals[k] = 0.0
        for thread in range(len(census.lanes)):
            if k < PRODUCTS:
                totals[k] += total(load(census.lanes, (thread * SUMS + k) * LANES))
            for lane in range(0 if k < PRODUCTS else LANES):
                totals[k] = max(totals[k], census.lanes[thread, k, lane])
    if census.exchange:
        call_back(census.exchange)

    row[ALIVE] = totals[0]
    count = totals[0] if totals[0] else math.nan
    for k in range(2):
        row[HALO_2 + k] = math.sqrt(totals[PRODUCTS + k]) if totals[0] else math.nan
    spread = 0  # a bit for each coordinate that has one
    for i in range(6):
        at = (i + 1) * (i + 2) // 2
        row[MEAN + i] = mean = totals[at] / count
        square = totals[at + 1 + i] / count
        spread |= (square - mean * mean > _ROUNDING * square) << i
        for j in range(i + 1):
            both = spread >> i & spread >> j & 1
            value = (totals[at + 1 + j] / count - mean * row[MEAN + j]) * both
            row[COVARIANCE + 6 * i + j] = row[COVARIANCE + 6 * j + i] = value


@entry
def measure(packs: FloatArray, cuts: IntArray, census: Census) -> None:
    """On one thread, with the bits that threads would get who share the packs at `cuts`."""
    for thread in range(len(cuts) - 1):
        sum_share(packs, cuts[thread], cuts[thread + 1], census, thread)
    conclude(census)
