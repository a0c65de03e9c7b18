"""How fast to sweep, or how hard to excite, so that particles leave at an even rate."""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from beam.arrays import FloatArray

FIRST, LAST = 0.003, 0.99  # the shares of the beam that are out as a flat spill begins and ends
_KNOTS = 4096  # so close that the rate steps by a few parts in a thousand from one to the next
_DEGREE = 6
_MODES, _SAMPLE = 60, 1024
_DOSES = np.geomspace(3e-4, 30, 120)  # over the mean square radius of the edge


def flat_sweep(thresholds: FloatArray, end: float = math.inf) -> FloatArray:
    """The advance of the tune at evenly spaced times, for particles that leave at these advances.

    It is their quantile function, smoothed, since any roughness would be ripple of its own. It
    starts at no less than 0, and stops at `end` if it gets so far.
    """
    first = max(FIRST, float(np.mean(thresholds < 0)))
    last = min(LAST, float(np.mean(thresholds < end)))
    shares = special.ndtr(np.linspace(special.ndtri(FIRST), special.ndtri(LAST), 200))
    return np.clip(_smooth(shares, np.quantile(thresholds, shares), first, last), 0, end)


def flat_dose(radii: FloatArray, edges: FloatArray) -> FloatArray:
    """∫ D dn at evenly spaced times, in m, for a beam that diffuses out of its stable area.

    `radii` are the particles' squared normalised amplitudes 2J, and `edges` their stable areas over
    π. D is the rise of 2J a turn, over 4. Each area is taken for a disc that absorbs at its rim, so
    a particle stays with the chance Σ 2 J₀(jₙ r/R) exp(−jₙ² ∫D dn / R²) / (jₙ J₁(jₙ)).
    """
    inside = np.flatnonzero(radii < edges)[:_SAMPLE]
    radii, edges, zeros = radii[inside, None], edges[inside, None], special.jn_zeros(0, _MODES)
    weights = 2 * special.j0(zeros * np.sqrt(radii / edges)) / (zeros * special.j1(zeros))
    doses = _DOSES * edges.mean()
    out = 1 - np.array([np.sum(weights * np.exp(-(zeros**2) * u / edges), 1).mean() for u in doses])
    used = (out > FIRST / 3) & (out < (2 + LAST) / 3)
    return np.exp(_smooth(out[used], np.log(doses[used]), max(FIRST, out[used][0]), LAST))


def _smooth(shares: FloatArray, values: FloatArray, first: float, last: float) -> FloatArray:
    """Rising values at evenly spaced shares, from a polynomial in the shares' normal deviates."""
    fitted = Polynomial.fit(special.ndtri(shares), values, _DEGREE)
    return np.maximum.accumulate(fitted(special.ndtri(np.linspace(first, last, _KNOTS))))
