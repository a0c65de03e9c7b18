"""What a study's own ripple would give in the signals that were measured."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.diagnose.model import BeamModel
from ripplebeam.linear.frequencies import aliased
from ripplebeam.linear.sensitivity import line_squares, noise_squares
from ripplebeam.linear.spectrum import Spectrum

_MATCH = 0.01  # of a frequency, by which the mains may be off
_MOST_LINES = 60  # of the study, besides those that were measured
_FOLDS = 2.5  # sample rates, up to which lines are folded into turn-by-turn data
_NODES, _MONITORS = 40, 16  # at which its noise is worked out
_ROUNDING = 1e-6  # of the strongest line


class PredictedSpectrum(NamedTuple):
    """Each size is the rms over the signals of one kind."""

    frequency: FloatArray  # (lines,) in Hz
    seen_at: FloatArray  # the same, after sampling
    peaks: FloatArray  # (kinds, lines)
    nodes: FloatArray  # Hz
    density: FloatArray  # (kinds, nodes) of the noise, one-sided and per √Hz

    def near(self, frequency: float, resolution: float) -> np.ndarray:
        """Which of its lines a measured one may be."""
        return _are_near(self.seen_at, frequency, resolution)


def predict(
    model: BeamModel,
    kinds: list[str],
    band: tuple[float, float],
    measured: list[float],
    folding: float,
) -> PredictedSpectrum:
    """Within a `band` in Hz. `folding` is the sample rate of turn-by-turn data, or 0."""
    machine, spectrum = model.machine, model.machine.spectrum
    frequency = spectrum.frequency
    seen_at = folding * aliased(frequency / folding) if folding else frequency
    inside = (
        (band[0] <= seen_at) & (seen_at <= band[1]) & (frequency <= (_FOLDS * folding or band[1]))
    )
    strength = np.zeros(len(frequency))
    for source in spectrum.lines:
        rows = np.searchsorted(frequency, source.frequency)
        strength[rows] += np.abs(source.amplitude).max(axis=1)
    kept = np.isin(np.arange(len(frequency)), np.argsort(-strength * inside)[:_MOST_LINES])
    kept |= np.any([kept, *(_are_near(seen_at, x, band[0]) for x in measured)], axis=0)
    kept &= inside & (strength > 0)
    sources = ((x, np.isin(x.frequency, frequency[kept])) for x in spectrum.lines)
    lines = tuple(
        replace(x, frequency=x.frequency[rows], amplitude=x.amplitude[rows])
        for x, rows in sources
        if rows.any()
    )
    nodes = np.zeros(0)
    if spectrum.noises:
        sharp = machine.forced.across_resonances(*band)
        nodes = np.union1d(np.geomspace(*band, _NODES), sharp[:: len(sharp) // _NODES + 1])
    peaks, density = np.zeros((len(kinds), kept.sum())), np.zeros((len(kinds), len(nodes)))
    for k, kind in enumerate(kinds):
        members = np.flatnonzero(model.kinds == kind).tolist()
        if lines:
            squares = line_squares(machine, model.transfer(members), Spectrum(lines))
            peaks[k] = np.sqrt(squares.mean(axis=1))
        if spectrum.noises:
            # An odd step does not fall in with a lattice's pairs of monitors.
            action = model.transfer(members[:: len(members) // _MONITORS | 1]).action
            each = (noise_squares(machine, action, x, nodes) for x in spectrum.noises)
            density[k] = np.sqrt(np.mean(sum(each), axis=1))
    shown = (peaks > _ROUNDING * peaks.max(axis=1, keepdims=True, initial=1e-12)).any(axis=0)
    frequency, seen_at = frequency[kept][shown], seen_at[kept][shown]
    return PredictedSpectrum(frequency, seen_at, peaks[:, shown], nodes, density)


def _are_near(seen_at: FloatArray, frequency: float, resolution: float) -> np.ndarray:
    return np.abs(seen_at - frequency) <= max(_MATCH * frequency, resolution / 2)
