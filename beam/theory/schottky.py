"""Where space charge has moved the resonances, from the noise of an undisturbed beam.

A beam near equilibrium takes up a line's power at the tunes at which it fluctuates by itself, and
in proportion to that fluctuation. So the Schottky spectrum of each moment, with the beam's own
field in it, is that moment's `TuneSpectrum`. It holds the coherent modes and the depressed band.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage, special

from beam.arrays import DELTA, FloatArray
from beam.theory.response import DrivingTerm, Response
from beam.theory.store import WINDOW, TuneSpectrum

_LOBE = 5  # of a sharp line, to each side, in 1 / turns: the window's, and its first side lobes
_LEAST_BLUR, _BLUR = 1.5, 0.04  # rms: in 1 / turns, and over the distance from the bare tune


@dataclass(frozen=True, eq=False)
class Depressed:
    """How a beam with space charge answers ripple."""

    spectra: Mapping[str, TuneSpectrum]  # of `schottky_spectra`
    tune_shift: tuple[float, float]  # at its centre
    resolution: float = 0.0  # of the spectra, as `resolution` gives it
    beams: int = 0  # whose noise they are; 0 if they are exact
    # By name: how much more than a spectrum shows the beam is taken to absorb, at each tune.
    excess: Mapping[str, FloatArray] = field(default_factory=dict)

    def moves(self, orders: tuple[int, int]) -> bool:
        """Whether the resonance with these multiples of Qx and Qy moves by more than that."""
        return bool(np.abs(self.tune_shift) @ np.abs(orders) >= self.resolution)

    def at_most(self, confidence: float) -> "Depressed":
        """With the `excess` that the true spectra stay under, with this confidence.

        Each beam but one gives an exponential variable for each width of the window's line that
        the smoothing spans, so their mean has a gamma distribution.
        """
        if not self.beams:
            return self
        turns, excess = resolution(1) / self.resolution, {}
        for name, spectrum in self.spectra.items():
            away = np.abs(np.fft.fftfreq(len(spectrum.shares))) * turns
            smoothing = np.maximum(_LEAST_BLUR, _BLUR * away * (name != "Qs"))
            count = (self.beams - 1) * np.hypot(smoothing, WINDOW) / WINDOW
            excess[name] = count / special.gammaincinv(count, 1 - confidence) - 1
        return replace(self, excess=excess)


def resolution(turns: int) -> float:
    """The rms width in tune that a sharp line has in the spectra of so many turns."""
    return math.hypot(_LEAST_BLUR, WINDOW) / turns


def schottky_spectra(
    response: Response,
    mean: FloatArray,
    covariance: FloatArray,
    alive: FloatArray,
    tune_shift: tuple[float, float],
) -> dict[str, TuneSpectrum]:
    """By the resonances' names, for two or more beams of random particles whose tunes space charge
    lowers by `tune_shift` at most. "Qs" is the spectrum of δ. A resonance that moves by less than
    the `resolution` is left out: its spectrum would be flattened, and tell nothing new.

    `mean`, `covariance` and `alive` are those of each beam's `Record`, as (beams, turns, ...).
    """
    turns, variance = mean.shape[1], float(covariance[..., DELTA, DELTA].mean())

    def noise(signal: np.ndarray, tune: float) -> FloatArray:
        """What all the beams have in common is no noise: a mismatch, or a closed orbit."""
        signal = (signal - signal.mean(axis=0)) * np.sqrt(alive / (1 - 1 / len(mean)))
        signal = signal - signal.mean(axis=1, keepdims=True)
        return TuneSpectrum.of(signal * np.exp(-2j * np.pi * tune * np.arange(turns)), False).shares

    along = noise(mean[..., DELTA], 0.0)
    found = {"Qs": TuneSpectrum(_smooth(along, turns, 0) / (along.sum() or 1))}
    for term in (term for plane in (0, 1) for term in response.resonances(plane)):
        if term.name in found:  # a coasting beam's kick by dispersion, at the dipole's own tune
            continue
        if np.abs(tune_shift) @ np.abs(term.orders) < resolution(turns):
            continue
        own, *other = term.moment
        if other:
            shares = noise(covariance @ other[0] @ own, term.tune)
        else:
            shares = noise(mean @ own / np.sqrt((covariance @ own.conj() @ own).real), term.tune)
        slope = np.dot([response.optics.dqx, response.optics.dqy], term.orders)
        sidebands = 3 * response.tunes[2] + 5 * abs(slope) * variance**0.5 + 3 * _LOBE / turns
        if shares.any():
            shares = _within_reach(shares, term, np.array(tune_shift), sidebands, turns)
            found[term.name] = _normalised(shares, not other, turns)
    return found


def _within_reach(
    shares: FloatArray, term: DrivingTerm, tune_shift: FloatArray, sidebands: float, turns: int
) -> FloatArray:
    """Without what no particle's tune explains, and without the beam's slow drifts. Both are
    faint, but a long store would multiply them."""
    away = np.fft.fftfreq(len(shares))
    drift = np.abs((away - term.tune + 0.5) % 1 - 0.5) * turns / _LOBE
    if (beside := (drift > 1) & (drift < 2)).any():
        shares = np.where(drift <= 1, np.minimum(shares, shares[beside].mean()), shares)
    middle, reach = tune_shift @ term.orders / 2, np.abs(tune_shift) @ np.abs(term.orders)
    return shares * (np.abs((away + middle + 0.5) % 1 - 0.5) <= 0.55 * reach + sidebands)


def _normalised(shares: FloatArray, is_dipole: bool, turns: int) -> TuneSpectrum:
    """A kick gives the same action whatever the tunes, so the shares add up to one. That gives the
    share of an undamped rigid mode, whose own noise is only what it happened to start with."""
    away = np.fft.fftfreq(len(shares))
    near = np.abs(away) <= _LOBE / turns
    rest = np.where(near, 0, shares)
    if is_dipole and rest.sum() < 0.5:
        centre = float(np.average(away[near], weights=shares[near]))
        return TuneSpectrum(_smooth(rest, turns, _BLUR), 1 - float(rest.sum()), centre)
    return TuneSpectrum(_smooth(shares / shares.sum(), turns, _BLUR))


def _smooth(shares: FloatArray, turns: int, blur: float) -> FloatArray:
    """The noise of a few beams is rough. Near the bare tune lie sharp modes, and far off none."""
    cells = len(shares)
    least = _LEAST_BLUR * cells / turns
    octave = np.log2(np.maximum(blur * np.abs(np.fft.fftfreq(cells)) * cells / least, 1))
    parts = [
        ndimage.gaussian_filter1d(
            shares * np.maximum(1 - abs(octave - k), 0), least * 2**k, mode="wrap"
        )
        for k in range(int(octave.max()) + 2)
    ]
    return np.sum(parts, axis=0)
