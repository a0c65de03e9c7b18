"""What one line of ripple does to a beam when several supplies carry it, in their worst phases.

This is `Response`, with the synchrotron motion of real particles in place of a linear bucket's:
their spread of tunes turns each sharp sideband into a broad trough.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage

from beam.arrays import FloatArray, Z
from beam.bunch.distributions import BeamSizes
from beam.theory.heating import BuildUp, Heating, heatings, interpolated
from beam.theory.response import Response, delayed

_FINE = 8  # points of a spectrum to 1 / turns
_CHUNK = 64  # particles at a time
_ORBITS = 512  # patterns at a time
_ASCENT = 30  # steps toward the worst phases


class Worst(NamedTuple):
    value: FloatArray  # (lines, planes)
    phases: np.ndarray  # (lines, planes, supplies), of unit size: those that give it


class Effects(NamedTuple):
    growth: Worst  # of the mean actions in x, y and z, in the mean over the line's phase
    orbit: Worst  # the largest peak round the ring in x and y, in m
    tune: Worst  # the depth of each tune's modulation


class LineEffects(Response):
    """`envelope` (turns,) multiplies the line. `delta` (particles, turns) is δ of some particles
    of the undisturbed beam, and NaN before each is injected.

    Lines are given by frequencies in Hz and by `patterns` (lines, supplies, magnets): the complex
    peak ΔI/I that each supply alone drives.
    """

    def __init__(
        self, response: Response, sizes: BeamSizes, envelope: FloatArray, delta: FloatArray
    ) -> None:
        vars(self).update(vars(response))
        self.turns = self.resolved = float(envelope.sum())  # the latter: 1 / the finest detail
        self._sizes, self._delta = sizes, np.nan_to_num(delta)
        self._exposure = envelope * np.isfinite(delta)

    @property
    def has_bunch(self) -> bool:
        """Whether there is a longitudinal emittance to grow."""
        sizes = self._sizes
        return self._bunched and 0 < sizes.sigma_z < np.inf and sizes.sigma_delta > 0

    @cached_property
    def heatings(self) -> list[Heating]:
        chromaticity = np.array([self.optics.dqx, self.optics.dqy])
        advance = 2 * np.pi * np.cumsum(self._delta, axis=1)

        @cache
        def build_up(orders: tuple[int, int]) -> BuildUp:
            phases = np.exp(1j * (chromaticity @ orders) * advance)
            return interpolated(self._bridged(self._spectrum(phases)))

        found = heatings(self, self._sizes, build_up)
        if self.has_bunch:
            bridged = interpolated(self._bridged(self._synchrotron_spectrum))
            found.append(replace(self._longitudinal, of_detuning=bridged))
        return found

    @cached_property
    def _synchrotron_spectrum(self) -> FloatArray:
        return self._spectrum(self._delta)

    def _synchrotron_build_up(self) -> BuildUp:
        return interpolated(self._synchrotron_spectrum)

    @cached_property
    def _longitudinal(self) -> Heating:
        """A kick in z works against each particle's δ."""
        size = 2 * abs(self._modes[2, Z] / (self._sizes.sigma_z * self._sizes.sigma_delta)) ** 2
        weights, build_up = self._kicks @ self._projections[2], self._synchrotron_build_up()
        return Heating("Qs", 2, 0.0, weights, self.delays, size, build_up)

    def damper_share(self, plane: int) -> float:
        """Of a dipole kick's action, what a damper leaves to become emittance."""
        return 1.0

    def of_magnets(self, chosen: np.ndarray) -> Self:
        """The same for patterns that hold only these of the magnets."""
        part = object.__new__(type(self))
        stale = ("_passed", "_steady_orbits", "tune_slopes", "dipole_weights", "_longitudinal")
        own = [
            replace(x, weights=x.weights[chosen], delays=x.delays[chosen]) for x in self.heatings
        ]
        vars(part).update({k: v for k, v in vars(self).items() if k not in stale}, heatings=own)
        for name in ("_magnets", "delays", "_kicks", "_gradients"):
            setattr(part, name, getattr(self, name)[chosen])
        return part

    def worst(self, frequency: FloatArray, patterns: np.ndarray) -> Effects:
        """What each line does at most."""
        tune, (lines, supplies, magnets) = self._tune(frequency), patterns.shape
        met = delayed(patterns, tune, self.delays)
        depths = self._met_tunes(np.repeat(tune, supplies), met.reshape(-1, magnets))
        return Effects(
            self._growth(tune.real, met),
            self._orbit(tune, met),
            _aligned(depths.reshape(lines, supplies, 2).mT),
        )

    def _growth(self, tune: FloatArray, met: np.ndarray) -> Worst:
        lines, supplies, _ = met.shape
        forms = np.zeros((lines, 3, supplies, supplies), complex)
        for heating in self.heatings:
            forms[:, heating.plane] += heating.met_form(tune, met)
        values, vectors = np.linalg.eigh(forms)
        phases = np.exp(1j * np.angle(vectors[..., -1:]))
        for _ in range(_ASCENT * (supplies > 1)):
            phases = np.sign(forms @ phases - values[..., :1, None] * phases + 1e-300)
        worst = (phases.conj().mT @ forms @ phases)[..., 0, 0].real
        return Worst(np.maximum(worst, 0), phases[..., 0])

    def _orbit(self, tune: np.ndarray, met: np.ndarray) -> Worst:
        parts, size = [], max(_ORBITS // met.shape[1], 1)
        for first in range(0, len(tune), size):
            orbits = self._met_orbits(tune[first : first + size], met[first : first + size])
            place = np.abs(orbits).sum(axis=-1).argmax(axis=0)
            parts.append(np.take_along_axis(orbits, place[None, :, :, None], axis=0)[0])
        return _aligned(np.concatenate(parts, axis=1).swapaxes(0, 1))

    def bunch_growth(self, frequency: FloatArray, amplitude: np.ndarray) -> FloatArray:
        """In z, from each of some lines whose amplitudes (lines, magnets) are known."""
        if not self.has_bunch:
            return np.zeros(len(frequency))
        return self._longitudinal.growth(frequency * self.period, amplitude)

    def bunch_noise_growth(
        self, sources: FloatArray, psd: Callable[[FloatArray], FloatArray]
    ) -> float:
        """In z, from independent noise of one one-sided PSD on each row of `sources`."""
        return self.bunch_shaped_growth(lambda f: np.sqrt(psd(f))[:, None, None] * sources)

    def bunch_shaped_growth(self, field: Callable[[FloatArray], np.ndarray]) -> float:
        """In z, from noise whose amplitude density (frequencies, ..., magnets) `field` gives."""
        if not self.has_bunch:
            return 0.0
        own, step = self._longitudinal, 1 / (_FINE * self.resolved)
        tune = np.union1d(np.geomspace(1e-12, 0.5, 600), np.arange(step, 0.5, step))
        frequency = tune / self.period
        parts = np.array_split(frequency, len(frequency) // (16 * _CHUNK) + 1)
        drives = np.concatenate([field(f) @ own.weights for f in parts]).reshape(len(tune), -1)
        psd = np.sum(np.abs(drives) ** 2, axis=1)
        return float(own.factor * np.trapezoid(psd * own.build_up(tune), frequency))

    def orbit_of(self, centroid: np.ndarray, frequency: float, amplitude: np.ndarray) -> FloatArray:
        """The largest peaks round the ring (n, 2), from a line's complex amplitudes (n, 6) in a
        tracked centroid at s = 0, and in the magnets."""
        tune, amplitude = self._tune(np.array([frequency])), amplitude[None]
        rest = centroid - self._forced(tune, delayed(amplitude, tune, self.delays) @ self._kicks)
        orbits = self._orbits(tune, amplitude) + np.einsum("pku,nu->npk", self._positions, rest)
        return np.abs(orbits).max(axis=1)

    def _tune(self, frequency: FloatArray) -> np.ndarray:
        """Off the real axis, so that a resonance builds up for so many turns and no more."""
        return frequency * self.period - 1j / (2 * np.pi * self.turns)

    def _spectrum(self, signal: np.ndarray) -> FloatArray:
        """|Σ envelope · signal · exp(2πi detuning turn)|², in the mean over the particles."""
        particles, turns = signal.shape
        coarse, fine = (fft.next_fast_len(times * turns) for times in (2, _FINE))
        power = np.zeros(coarse)
        for first in range(0, particles, _CHUNK):
            rows = slice(first, first + _CHUNK)
            power += (np.abs(fft.fft(signal[rows] * self._exposure[rows], coarse)) ** 2).sum(axis=0)
        lags = fft.ifft(power / particles)[:turns]
        return 2 * fft.ifft(lags, fine, norm="forward").real - lags[0].real

    def _bridged(self, spectrum: FloatArray) -> FloatArray:
        """Without its nulls, 1 / turns apart: no tune is steady enough to rely on one."""
        width = 2 * round(len(spectrum) / self.turns / 2) + 1
        peaks = ndimage.maximum_filter1d(np.maximum(spectrum, 1e-300), width, mode="wrap")
        return np.exp(ndimage.uniform_filter1d(np.log(peaks), width, mode="wrap"))


def _aligned(parts: np.ndarray) -> Worst:
    return Worst(np.abs(parts).sum(axis=-1), np.exp(-1j * np.angle(parts)))
