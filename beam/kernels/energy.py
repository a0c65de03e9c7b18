"""Maps that change a particle's energy, in double precision. Energies are in units of p₀c."""

import math

from beam.arrays import DELTA, PX, PY, FloatArray, Z
from beam.kernels.jit import inline, kernel
from beam.kernels.packs import get_wide, put
from beam.kernels.raw import is_single
from beam.kernels.simd import Lanes, floor, sqrt
from beam.kernels.special import sine


@inline
def _energy(p: Lanes, beta: float) -> Lanes:
    return sqrt(p * p + (1 / beta**2 - 1))


@kernel
def cavity(packs: FloatArray, first: int, last: int, c: FloatArray, beta: float) -> None:
    amplitude, phase, wavenumber, linear = c[0], c[1], c[2], c[3]
    if amplitude == 0 and is_single(packs):  # z would come back with the same bits
        return
    offset, slope = math.sin(phase), math.cos(phase)
    for n in range(first, last):
        _, _, _, _, z, delta = get_wide(packs, n)
        p = 1 + delta
        energy = _energy(p, beta)
        ct = z * energy / p  # how early it arrives
        lag = (-wavenumber * beta) * ct
        gain = amplitude * (slope * lag if linear else sine(phase + lag) - offset)
        squares = gain * (2 * energy + gain)
        step = squares / (p + sqrt(p * p + squares))
        put(packs, n, DELTA, delta + step)
        put(packs, n, Z, ct * (p + step) / (energy + gain))


@kernel
def close_turn(packs: FloatArray, first: int, last: int, c: FloatArray, beta: float) -> None:
    """Bring z back into its period, and refer the beam to the next turn's momentum.

    Arrival times, energy offsets and transverse momenta stay as they are.
    """
    period, ratio, next_beta = c[0], c[1], c[2]  # ratio: this turn's momentum over the next's
    for n in range(first, last):
        _, px, _, py, z, delta = get_wide(packs, n)
        p = 1 + delta
        energy = _energy(p, beta)
        ct = z * energy / p
        if period < math.inf:
            ct -= (period / beta) * floor(ct * (beta / period) + 0.5)
        if ratio != 1:
            offset = ratio * delta * (1 + p) / (energy + 1 / beta)
            energy = offset + 1 / next_beta
            squares = offset * (energy + 1 / next_beta)
            p = sqrt(1 + squares)
            put(packs, n, DELTA, squares / (1 + p))
            put(packs, n, PX, px * ratio)
            put(packs, n, PY, py * ratio)
        put(packs, n, Z, ct * p / energy)
