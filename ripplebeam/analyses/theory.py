"""What linear theory expects of a study's ripple, at the injection energy."""

import math
from typing import Any

import numpy as np

from beam.theory.growth import Growth, injection_growth, line_growth, noise_growth
from beam.theory.noise_spectrum import ou_spectrum
from ripplebeam.chain import Chain
from ripplebeam.files.storage import Quantity

CUT_OFFS = (1e6, 1e5, 1e4, 1e3)  # Hz
_ROUNDING = 1e-24
_SETTLING = 10  # turns, at least, in which a line far from resonance has done all that it will
_SAMPLES = 4096  # of the ripple, far apart: its rms is then good to about 1 %


def expect(chain: Chain) -> dict[str, Any]:
    """The ripple's size, and what it does to orbit, tunes and emittances. Last axes are (x, y)."""
    supply, wiring, sizes = chain.supply, chain.wiring, chain.bunch.sizes
    response, noise = chain.response(), supply.noise
    turns = chain.study.tracking.turns - chain.bunch.injection_turns or chain.study.tracking.turns

    # A run sees only milliseconds of the ripple, so its rms comes from a longer series.
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(1, 2, _SAMPLES)) * min(max(3 * noise.correlation_time, 0.1), 100)
    series = wiring.per_magnet(supply.ripple(times, rng).magnets)
    amplitude = wiring.per_magnet(supply.amplitude)
    sources = wiring.per_magnet(supply.noise_sources)

    def from_noise(cut_off: float | None) -> Growth:
        shape = noise.correlation_time, response.period, cut_off, supply.rectified
        return noise_growth(response, sizes, sources, ou_spectrum(noise.rms, *shape), turns)

    noise_rms = math.sqrt(float(noise.autocovariance(np.zeros(1))[0])) * bool(sources.any())
    lines_rms = math.sqrt((np.abs(amplitude) ** 2).sum(axis=0).max(initial=0) / 2)
    own = from_noise(noise.cutoff)
    lines = _resonant_growth(chain, amplitude, turns)
    growth = {
        "noise_dipole": own.dipole,
        "noise_gradient": own.gradient,
        "lines": lines,
        "total": own.total + lines,
        "injection": injection_growth(response, sizes, series),
    }
    return {
        "ripple_rms": {
            "noise": noise_rms,
            "lines": lines_rms,
            "total": math.hypot(noise_rms, lines_rms),
        },
        "orbit_rms": Quantity(response.orbit_ripple(series), "m"),
        "tune_rms": response.tune_ripple(series),
        "growth": {name: np.where(abs(g) < _ROUNDING, 0, g) for name, g in growth.items()},
        "cut_off": {
            "frequency": Quantity([math.inf, *CUT_OFFS], "Hz"),
            "growth": np.array([from_noise(cut_off).total for cut_off in (None, *CUT_OFFS)]),
        },
    }


def _resonant_growth(chain: Chain, amplitude: np.ndarray, turns: int) -> np.ndarray:
    """From the lines whose effect goes on building up after injection.

    The others only move the orbit, and are in the one-off growth at injection.
    """

    def growth(turns: int, beats: bool) -> np.ndarray:
        spread = 0.0 if beats else 0.5 / turns  # averages over the beating of line and tune
        arguments = chain.bunch.sizes, chain.supply.frequency, amplitude, turns, spread
        return line_growth(chain.response(), *arguments).total

    settled = growth(max(chain.bunch.injection_turns, _SETTLING), beats=False)
    building = growth(max(chain.study.tracking.turns, _SETTLING), beats=False) > 1.5 * settled
    return (growth(turns, beats=True) * building).sum(axis=0)
