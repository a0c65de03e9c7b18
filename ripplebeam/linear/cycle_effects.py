"""What ripple does over a cycle. Growth adds up, and orbit and tune take their worst moment.

A line that has crossed a resonance leaves the beam's centre swinging. That swing is counted with
no decoherence, and on top of the worst forced motion.
"""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.theory.forms import batches
from beam.theory.noise_forms import growth_at_injection
from beam.theory.ramp_heating import synchrotron_mode
from beam.theory.response import widest_places
from ripplebeam.linear.cycle import WHOLE, Cycle, Spans
from ripplebeam.linear.observables import Observable, Orbit
from ripplebeam.linear.spectrum import Spectrum


class Growths(NamedTuple):
    """The first axis is the plane, and the second has a row for each line or for all noise."""

    total: FloatArray  # (3, n)
    start: FloatArray  # (3, n) its part at injection
    steps: FloatArray  # (3, n, steps) the rest, in each step of the history
    swings: FloatArray  # (3, n, steps) the part of that which moves the beam's centre

    def within(self, steps: np.ndarray) -> "Growths":
        """By the end of the last of these."""
        if (done := np.maximum.accumulate(steps[::-1])[::-1]).all():
            return self
        total = np.minimum(self.total, self.start + self.steps @ done)
        return Growths(total, self.start, self.steps * done, self.swings * done)


class NoiseTerm(NamedTuple):
    """What one noise adds in a turn, at one moment and through some sidebands."""

    plane: int
    kind: str  # "dipole" or "gradient"
    moment: int
    frequency: FloatArray
    rates: FloatArray


class Motion(NamedTuple):
    """Rms values, with a last axis of (x, y)."""

    forced: FloatArray  # (moments, n, 2)
    swings: FloatArray  # (n, steps, 2) the squares that each step's crossings leave

    @property
    def worst(self) -> FloatArray:
        return np.sqrt(self.forced.max(axis=0) ** 2 + self.swings.sum(axis=1))


@dataclass(frozen=True, eq=False)
class _Ripple(ABC):
    cycle: Cycle

    _overshoot: ClassVar[float] = 1.0  # of a swing's square

    @property
    @abstractmethod
    def growths(self) -> Growths: ...

    def motion(self, observable: Observable, spans: Spans = WHOLE) -> Motion:
        """Of `Orbit()` or `Tune()`, as far as it is seen within some `spans` of the cycle."""
        if (observable, spans) not in self._motions:
            moments, steps = self.cycle.within(spans)
            forced = self._forced(observable) if spans == WHOLE else self.motion(observable).forced
            swings = self._overshoot * _swings(self.cycle, observable, self.growths, steps)
            self._motions[observable, spans] = Motion(forced * moments[:, None, None], swings)
        return self._motions[observable, spans]

    @abstractmethod
    def _forced(self, observable: Observable) -> FloatArray: ...

    @cached_property
    def _motions(self) -> dict[tuple[Observable, Spans], Motion]:
        return {}


@dataclass(frozen=True, eq=False)
class CycleLines(_Ripple):
    """Lines on several sources, in their worst phases. `ripple` (lines, columns, sources) is their
    ΔB/B at injection, or has a further first axis for the moments."""

    frequency: FloatArray
    columns: IntArray
    ripple: np.ndarray

    _overshoot = 1.37  # just after its crossing, by Fresnel's integrals

    @classmethod
    def of(cls, cycle: Cycle, spectra: tuple[Spectrum, ...]) -> "CycleLines":
        """From the spectrum of each moment."""
        magnets, frequency = (
            cycle.machine.magnets,
            np.unique(np.hstack([x.frequency for x in spectra])),
        )
        ripple = np.zeros((len(spectra), len(frequency), len(magnets), 1), complex)
        for peaks, spectrum in zip(ripple, spectra, strict=True):
            peaks[np.searchsorted(frequency, spectrum.frequency), :, 0] = spectrum.peaks(magnets)
        # A steady offset has all of its square as its mean, where a line has half.
        ripple[:, frequency == 0] = np.sqrt(2) * ripple[:, frequency == 0].real
        return cls(cycle, frequency, np.arange(len(magnets)), ripple)

    def at(self, moment: int, rows: IntArray) -> np.ndarray:
        if self.ripple.ndim == 4:
            return self.ripple[moment, rows]
        return self.cycle.gains[moment, self.columns, None] * self.ripple[rows]

    @property
    def growths(self) -> Growths:
        return self._absorbed[0]

    @property
    def resonances(self) -> np.ndarray:
        """(3, lines): the name of the one that adds most in each plane."""
        return self._absorbed[1]

    def _forced(self, observable: Observable) -> FloatArray:
        forced = np.zeros((len(self.cycle.moments), len(self.frequency), 2))
        for k, moment in enumerate(self.cycle.moments):
            action = moment.sensitivity(observable).transfer.action
            for part in batches(self.frequency, len(self.columns)) if forced.size else ():
                rows = np.arange(len(self.frequency))[part]
                peaks = np.abs(action(self.frequency[rows], self.at(k, rows), self.columns))
                peaks = peaks @ np.ones(peaks.shape[2], peaks.dtype)
                forced[k, rows] = np.transpose([peaks[:, x::2].max(axis=1) for x in (0, 1)])
        return forced / np.sqrt(2)

    @cached_property
    def _absorbed(self) -> tuple[Growths, np.ndarray]:
        count, sources = len(self.frequency), self.ripple.shape[-1]
        forms = np.zeros((3, count, sources, sources), complex)
        (start, most), names = np.zeros((2, 3, count)), np.full((3, count), "", object)
        steps, swings = np.zeros((2, 3, count, len(self.cycle.shares)))
        for heating in self.cycle.heatings if count else ():
            absorbed = heating.absorbed(self.frequency, self.at, self.columns)
            size = absorbed.start + absorbed.steps.sum(axis=1)
            for plane in np.flatnonzero(heating.factors):
                factor = heating.factors[plane]
                forms[plane] += factor * absorbed.form
                start[plane] += factor * absorbed.start
                steps[plane] += factor * absorbed.steps
                names[plane, factor * size > most[plane]] = heating.name
                most[plane] = np.maximum(most[plane], factor * size)
            if (mode := self.cycle.mode_of(heating)) is not None:
                swings[mode] += absorbed.steps
        # Two bounds on xᴴ K x for factors of unit size. Both are reached if K has rank one.
        total = np.abs(forms).sum(axis=(2, 3))
        if sources > 1:
            total = np.minimum(total, sources * np.linalg.eigvalsh(forms)[..., -1].clip(0))
        return Growths(total, start, steps, swings), names


@dataclass(frozen=True, eq=False)
class CycleNoise(_Ripple):
    """The noises of `spectra`, which has one for each moment."""

    spectra: tuple[Spectrum, ...]

    @cached_property
    def terms(self) -> list[NoiseTerm]:
        """The steady growth in x and y."""
        terms = []
        for k, (moment, spectrum) in enumerate(zip(self.cycle.moments, self.spectra, strict=True)):
            forms = moment.steady_growths if spectrum.noises else []
            for (plane, form), noise in itertools.product(forms, spectrum.noises):
                columns = self.cycle.machine.columns(noise.channels)
                rates = form.squares(noise.density, columns).sum(axis=1)
                terms.append(NoiseTerm(plane, form.name, k, form.frequency, rates))
        return terms

    @cached_property
    def growths(self) -> Growths:
        cycle, start, first = self.cycle, np.zeros((3, 1)), self.cycle.moments[0].chain
        rates = np.zeros((2, 3, len(cycle.moments)))  # by dipoles and by the rest
        for term in self.terms:
            rates[int(term.kind != "dipole"), term.plane, term.moment] += term.rates.sum()
        dipole, rest = (rates @ cycle.shares.T * np.diff(cycle.history.turns))[:, :, None]
        for plane, noise in itertools.product((0, 1), self.spectra[0].noises):
            form = growth_at_injection(first.response(), first.bunch.sizes, plane, noise.nodes)
            start[plane] += form.squares(noise.density, cycle.machine.columns(noise.channels)).sum()
        for heating in (x for x in cycle.heatings if cycle.mode_of(x) == 2):
            for k, noise in ((k, x) for k, at in enumerate(self.spectra) for x in at.noises):
                columns = cycle.machine.columns(noise.channels)
                once, steps = heating.of_noise(k, noise.nodes, noise.density, columns)
                start[2] += once
                dipole[2] += steps
        return Growths(start + (dipole + rest).sum(axis=2), start, dipole + rest, dipole)

    def _forced(self, observable: Observable) -> FloatArray:
        forced = np.zeros((len(self.spectra), 1, 2))
        for rms, moment, spectrum in zip(forced, self.cycle.moments, self.spectra, strict=True):
            effect = moment.sensitivity(observable).effect(Spectrum(noises=spectrum.noises))
            rms[:] = np.reshape([*effect.outputs.values()] or [0, 0], (-1, 2)).max(axis=0)
        return forced


@dataclass(frozen=True, eq=False)
class CycleEffects:
    """Of a whole spectrum."""

    lines: CycleLines
    noise: CycleNoise

    @classmethod
    def of(cls, cycle: Cycle, spectrum: Spectrum) -> "CycleEffects":
        spectra = cycle.at_moments(spectrum)
        return cls(CycleLines.of(cycle, spectra), CycleNoise(cycle, spectra))

    @cached_property
    def growths(self) -> Growths:
        """With one row."""
        pairs = zip(self.lines.growths, self.noise.growths, strict=True)
        return Growths(*(lines.sum(axis=1, keepdims=True) + noise for lines, noise in pairs))

    def motion(self, observable: Observable, spans: Spans = WHOLE) -> Motion:
        """With one row. Each line counts as it is at the place where it is largest."""
        lines, noise = self.lines.motion(observable, spans), self.noise.motion(observable, spans)
        forced = np.sqrt(np.sum(lines.forced**2, axis=1, keepdims=True) + noise.forced**2)
        return Motion(forced, lines.swings.sum(axis=0) + noise.swings)


def _swings(cycle: Cycle, observable: Observable, growths: Growths, seen: np.ndarray) -> FloatArray:
    """As `Motion.swings`, in the steps in which they are `seen`. A swing keeps its ratio to the
    beam's size, which may grow again."""
    history, squares = cycle.history, []
    for moment in cycle.moments:
        response = moment.chain.response()
        # A growth of one is a swing of one rms size.
        modes = np.array([*(np.sqrt(2) * response.modes[:2]), synchrotron_mode(response)]).T
        if isinstance(observable, Orbit):
            rows = response.forced.matrices[widest_places(response.optics)][:, [0, 2]]
            squares.append(np.abs(rows @ modes).max(axis=0) ** 2)
        else:
            squares.append(np.abs(response.forced.feed_down @ modes) ** 2)
    of_beam = np.column_stack([history.emittances[:, :2], history.sigma_delta**2])[1:, None]
    by_step = np.tensordot(cycle.shares, squares, 1) * of_beam  # (steps, x and y, modes)
    later = np.maximum.accumulate((by_step * seen[:, None, None])[::-1])[::-1]
    return (later @ growths.swings.transpose(2, 0, 1)).transpose(2, 0, 1)
