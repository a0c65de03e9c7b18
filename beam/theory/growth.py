"""The growth that linear theory expects, as fractions of the mean actions in x and y.

The mean action includes the centroid's. It is the rms emittance once the beam has filamented, and
an upper bound until then.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray
from beam.bunch.distributions import BeamSizes
from beam.theory.response import DrivingTerm, Response

Spectrum = Callable[[float], float]  # Σ C(k) cos(2π tune k) over all whole lags k, in turns


@dataclass(frozen=True, eq=False)
class Growth:
    """Each array has a last axis of (x, y). It is NaN in a plane with no emittance."""

    dipole: FloatArray  # linear in time
    gradient: FloatArray  # d ln J / dturn times the turns: the first order of an exponential

    @property
    def total(self) -> FloatArray:
        return self.dipole + self.gradient


def noise_growth(
    response: Response, sizes: BeamSizes, sources: FloatArray, spectrum: Spectrum, turns: int
) -> Growth:
    """From independent noise sources with one spectrum, at the steady rate.

    Row k of `sources` is ΔI/I of each magnet per unit of source k. Magnets that share a source
    add with their phases; for one thin magnet this is d⟨J⟩/dn = (β/2) Σ C(k) cos(2πQk) for the
    dipole, and d ln⟨J⟩/dn = (β²/2) Σ C(k) cos(4πQk) for the gradient.
    """

    def drive(resonance: DrivingTerm, plane: int) -> FloatArray:
        return turns * spectrum(resonance.tune) * np.sum(np.abs(sources @ resonance.weights) ** 2)

    return _growth(response, sizes, drive)


def line_growth(
    response: Response,
    sizes: BeamSizes,
    frequency: FloatArray,
    amplitude: np.ndarray,
    turns: int,
    tune_spread: float = 0.0,
) -> Growth:
    """From each line alone, shape (lines, 2), in the mean over its phase at injection.

    The lines are those of `Response.orbit_lines`. The beam starts on the design orbit, so even a
    line far from resonance gives it some action. Chromaticity gives each resonance
    the synchrotron sidebands of a short Gaussian bunch. `tune_spread` is the rms of a further,
    Gaussian spread of the particles' tunes, which widens every resonance.
    """
    tune, synchrotron = frequency * response.period, response.tunes[2]
    chromatic = np.array([response.optics.dqx, response.optics.dqy]) * sizes.sigma_delta

    def drive(resonance: DrivingTerm, plane: int) -> FloatArray:
        multiple = resonance.orders[plane]
        spreads = multiple * tune_spread, multiple * chromatic[plane]
        build_up = _build_up(turns, *spreads, synchrotron)
        forwards = np.abs(amplitude @ resonance.weights) ** 2 * build_up(resonance.tune - tune)
        backwards = np.abs(amplitude.conj() @ resonance.weights) ** 2
        return (forwards + backwards * build_up(resonance.tune + tune)) / 4

    return _growth(response, sizes, drive)


def injection_growth(response: Response, sizes: BeamSizes, series: FloatArray) -> FloatArray:
    """The one-off growth of a beam that comes in on the design orbit while slow ripple has moved
    the closed one: the mean over the rows of `series`, which has the shape (turns, magnets)."""
    return response.orbit_actions(series) / _emittances(sizes)


def _growth(
    response: Response, sizes: BeamSizes, drive: Callable[[DrivingTerm, int], FloatArray]
) -> Growth:
    length = sizes.sigma_z if sizes.sigma_z < math.inf else 0.0  # the RF has not yet bunched it
    actions = [sizes.emittance_x, sizes.emittance_y, length**2, sizes.sigma_delta**2, 1.0]
    dipole, gradient = [], []
    for plane in range(2):
        resonances = response.resonances(plane)
        first, *others = (drive(r, plane) * (r.actions @ actions) for r in resonances)
        dipole.append(first)
        gradient.append(np.sum(others, axis=0))
    return Growth(*(np.array(part).T / _emittances(sizes) for part in (dipole, gradient)))


def _emittances(sizes: BeamSizes) -> FloatArray:
    return np.array([sizes.emittance_x or math.nan, sizes.emittance_y or math.nan])


def _build_up(
    turns: int, steady: float, chromatic: float, synchrotron: float
) -> Callable[[FloatArray], FloatArray]:
    """|Σ exp(2πi detuning n)|² over the turns, in the mean over the particles.

    Their tunes have two Gaussian spreads: a steady one, and one that swings at `synchrotron`.
    """
    lags = np.arange(turns)
    variance = steady**2 + (chromatic * np.sinc(synchrotron * lags)) ** 2
    terms = (turns - lags) * np.exp(-2 * variance * (np.pi * lags) ** 2)
    terms = terms[: np.flatnonzero(terms > 1e-14 * turns)[-1] + 1]
    # As a square, so that the sum over the lags takes few exponentials.
    side = math.ceil(math.sqrt(len(terms)))
    square = np.pad(terms, (0, side**2 - len(terms))).reshape(side, side)

    def build_up(detuning: FloatArray) -> FloatArray:
        phases = 2j * np.pi * np.outer(detuning % 1, np.arange(side))
        total = np.sum((np.exp(side * phases) @ square) * np.exp(phases), axis=1)
        return np.maximum(2 * total.real - turns, 0)

    return build_up
