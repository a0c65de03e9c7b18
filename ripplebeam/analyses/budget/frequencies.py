"""The frequencies of a mask: a logarithmic grid, made finer wherever a resonance needs it."""

import itertools

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.budget.theory import Theory, WiredLoop

_PER_DECADE = 20
_HARMONICS = np.array([1, 2, 3, 4, 6, 12, 18, 24, 36, 48])  # of the mains
_ACROSS = np.sinh(np.linspace(-2.5, 2.5, 21)) / 2  # a circuit's resonance, in bandwidths
_SHAPE = 0.1  # of ln(power) in the spectrum of one resonance: 0.4 dB
_MASK = 0.02  # of ln(level): 0.2 dB


def grid(theory: Theory, circuit: WiredLoop) -> FloatArray:
    effects, (start, stop) = theory.effects, theory.band
    dense = np.arange(0, 0.5, 0.25 / effects.turns)
    shapes = [one.build_up(dense) + one.build_up(-dense) for one in effects.heatings]
    tunes = [dense[turning_points(dense, np.log(shapes).T, _SHAPE)]] if shapes else []
    # The closed orbit's resonances are as sharp as the bare tunes.
    steps = 1.6 ** np.arange(30) / (20 * effects.turns)
    steps = steps[steps < 0.02]
    tunes += [
        aliased(tune + np.concatenate([-steps, [0], steps])) for tune in effects.tunes if tune
    ]
    # The beam answers alike to both sidebands of every harmonic of the revolution frequency.
    first, harmonics = np.concatenate(tunes), np.arange(stop * effects.period + 1)[:, None]
    found = np.concatenate(
        [
            round_numbers(theory),
            np.ravel([harmonics - first, harmonics + first]) / effects.period,
            *(one.frequency + one.bandwidth * _ACROSS for one in circuit.resonances),
            circuit.band,
        ]
    )
    return np.unique(found[(start <= found) & (found <= stop)])


def round_numbers(theory: Theory) -> FloatArray:
    """The frequencies that every mask lists."""
    low, high = np.log10(theory.band) * _PER_DECADE
    even = [float(f"{10 ** (k / _PER_DECADE):.3g}") for k in range(int(low), int(high) + 1)]
    return np.array([*theory.band, *even, *theory.chain.study.supply.line_frequency * _HARMONICS])


def needed(frequency: FloatArray, levels: FloatArray, kept: np.ndarray) -> np.ndarray:
    """The rows of `kept`, and those without which interpolation would miss a mask's shape."""
    known = np.nan_to_num(np.log(levels), nan=0.0, posinf=0.0)
    return turning_points(np.log(frequency), known, _MASK, kept)


def turning_points(
    x: FloatArray, y: FloatArray, tolerance: float, kept: np.ndarray | None = None
) -> np.ndarray:
    """The points to keep, so that straight lines follow each column of y (Douglas and Peucker)."""
    keep = np.zeros(len(x), bool) if kept is None else kept.copy()
    keep[[0, -1]] = True
    spans = list(itertools.pairwise(np.flatnonzero(keep)))
    while spans:
        a, b = spans.pop()
        line = y[a] + np.outer((x[a:b] - x[a]) / (x[b] - x[a]), y[b] - y[a])
        if (miss := np.abs(y[a:b] - line).max(axis=1)).max() > tolerance:
            keep[worst := a + miss.argmax()] = True
            spans += [(a, worst), (worst, b)]
    return keep


def aliased(tune: FloatArray | float) -> FloatArray:
    """The distance from the nearest whole number."""
    return np.abs(tune - np.round(tune))
