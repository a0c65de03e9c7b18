"""K = HᴴWH of one observable: applied to a spectrum it gives the effect, and inverted a mask."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray
from beam.theory.forms import Action, Form, Remembered, batches, squared
from ripplebeam.errors import StudyError
from ripplebeam.linear.mask import Excitation, Mask, Reach, masks_of
from ripplebeam.linear.observables import Observable, Observed
from ripplebeam.linear.spectrum import LineSource, NoiseSource, Spectrum
from ripplebeam.linear.summation import Sums
from ripplebeam.linear.transfer import Transfer

_ASCENT = 30  # steps toward the worst phases
_Key = TypeVar("_Key")


class Term(NamedTuple):
    """What one source adds to the sum of squares, at each of its frequencies.

    A noise's part in an rms is one sum, at no frequency.
    """

    supply: str
    kind: str  # "lines", or the name of a noise's `Form`
    frequency: FloatArray
    squares: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Contributions:
    """What a spectrum does to an observable, and where that comes from.

    - `total`: in the observable's unit.
    - `outputs`: for an rms, that of each output by its name. `total` is the largest, and the shares
      are of that one's mean square.
    - `terms`: the parts of the sum, for each source and frequency.

    Lines of one frequency add with their phases, so a supply that cancels another's line has a
    negative share.
    """

    total: float
    outputs: dict[str, float]
    terms: tuple[Term, ...]

    def __repr__(self) -> str:
        most = "".join(f", {share:.0%} from {x}" for x, share in [*self.by_supply.items()][:1])
        return f"<Contributions: {self.total:.3g} in all{most}>"

    @property
    def by_supply(self) -> dict[str, float]:
        """Each supply's share, the largest first."""
        return self._shares((term.supply, term.squares.sum()) for term in self.terms)

    @property
    def by_frequency(self) -> dict[float, float]:
        """The share of each line by its frequency in Hz, the largest first. The rest is noise."""
        lines = (term for term in self.terms if term.kind == "lines")
        return self._shares(
            pair for x in lines for pair in zip(x.frequency.tolist(), x.squares, strict=True)
        )

    def _shares(self, parts: Iterable[tuple[_Key, float]]) -> dict[_Key, float]:
        whole = sum(term.squares.sum() for term in self.terms)
        sums: dict[_Key, float] = defaultdict(float)
        for name, part in parts:
            sums[name] += float(part / whole) if whole else 0.0
        return dict(sorted(sums.items(), key=lambda item: -item[1]))


class Sensitivity:
    """How an `observable` of a `machine` answers ripple. Get one from `Machine.sensitivity`."""

    def __init__(self, machine: Observed, observable: Observable) -> None:
        self._machine, self.observable = machine, observable
        self._forms = Remembered(self._noise_forms, size=4)
        self._noises: WeakKeyDictionary[NoiseSource, list[Term]] = WeakKeyDictionary()

    def __repr__(self) -> str:
        return f"<Sensitivity of {self.observable.label}>"

    @cached_property
    def transfer(self) -> Transfer:
        """H: from the ΔB/B of the ring's magnets to the observable's outputs."""
        return self._machine.transfer_to(self.observable)

    def weight(self, frequency: ArrayLike) -> FloatArray:
        """W: what each output's mean square counts for, at each `frequency` in Hz."""
        return self.observable.weight(self._machine, np.atleast_1d(np.asarray(frequency, float)))

    def effect(self, spectrum: Spectrum) -> Contributions:
        """What a `spectrum` does. Its channels are the supplies' quantities, or the magnets."""
        spectrum = self._machine.in_magnets(spectrum)
        terms = self._of_lines(spectrum)
        terms += [term for noise in spectrum.noises for term in self._of_noise(noise)]
        if not (self.observable.is_rms and terms):
            total = sum(float(term.squares.sum()) for term in terms)
            return Contributions(total, {}, tuple(terms))
        sums = np.maximum(sum(term.squares.sum(axis=0) for term in terms), 0)
        worst, rms = int(np.argmax(sums)), np.sqrt(sums).tolist()
        outputs = dict(zip(self.transfer.outputs, rms, strict=True))
        return Contributions(
            rms[worst],
            outputs,
            tuple(x._replace(squares=x.squares[:, worst].copy()) for x in terms),
        )

    def terms_at(self, spectrum: Spectrum, output: int) -> list[Term]:
        """The parts of the mean square of one `output` of an rms, by its index, under a `spectrum`.

        Those of noise are resolved in frequency too."""
        spectrum = self._machine.in_magnets(spectrum)
        terms = self._of_lines(spectrum) + [
            Term(noise.supply, form.name, form.frequency, self._squares(form, noise)[:, [output]])
            for noise in spectrum.noises
            for form in self._forms(noise.nodes)
        ]
        return [x._replace(squares=x.squares[:, output if x.kind == "lines" else 0]) for x in terms]

    def mask(
        self, limit: float, frequency: ArrayLike, quantity: str = "current", family: str = ""
    ) -> Mask:
        """The peak at which one line reaches a `limit`, at each `frequency` in Hz.

        All supplies of the `family` carry it, in their worst phases. `quantity` is "current" for
        ΔI/I, or "common_mode_v" or "differential_mode_v" for volts.
        """
        nodes = np.atleast_1d(np.asarray(frequency, float))
        if not (limit > 0 and np.all(nodes > 0)):
            raise StudyError("A mask needs a limit and frequencies above zero.")
        loop = self._machine.loop(family)
        return masks_of(loop, nodes, [ObservableLimit(self, limit)], [quantity])[0]

    def _of_noise(self, noise: NoiseSource) -> list[Term]:
        if noise not in self._noises:
            terms = []
            for form in self._forms(noise.nodes):
                squares, frequency = self._kept(self._squares(form, noise)), form.frequency
                if self.observable.is_rms:  # so many outputs would take too much memory
                    squares, frequency = squares.sum(axis=0, keepdims=True), np.full(1, np.nan)
                terms.append(Term(noise.supply, form.name, frequency, squares))
            self._noises[noise] = terms
        return self._noises[noise]

    def _squares(self, form: Form, noise: NoiseSource) -> FloatArray:
        return form.weight * noise_squares(self._machine, form.action, noise, form.frequency)

    def _noise_forms(self, nodes: FloatArray) -> list[Form]:
        return self.observable.noise_forms(self._machine, nodes)

    def _kept(self, squares: FloatArray) -> FloatArray:
        return squares if self.observable.is_rms else squares.sum(axis=1)

    def _of_lines(self, spectrum: Spectrum) -> list[Term]:
        """A source's part is the projection of its own outputs on those of all together."""
        if not len(frequency := spectrum.frequency):
            return []
        if self._machine.summation:
            return self._of_summed_lines(spectrum)
        total = np.zeros((len(frequency), len(self.transfer.outputs)), complex)
        each = [(np.searchsorted(frequency, x.frequency), self._passed(x)) for x in spectrum.lines]
        for rows, outputs in each:
            total[rows] += outputs
        weighted = total * self.weight(frequency) / 2
        return [
            Term(
                source.supply,
                "lines",
                source.frequency,
                self._kept((outputs.conj() * weighted[rows]).real),
            )
            for source, (rows, outputs) in zip(spectrum.lines, each, strict=True)
        ]

    def _of_summed_lines(self, spectrum: Spectrum) -> list[Term]:
        """As `_of_lines`, by loop. What is in the worst phases is in phase with all the rest."""
        frequency, parts = spectrum.frequency, line_sums(self._machine, self.transfer, spectrum)
        weight = self.weight(frequency) / 2
        coherent = np.sum([x.coherent[..., 0] for x in parts.values()], axis=0)
        peaks = np.sum([x.peaks for x in parts.values()], axis=0) + 2 * np.abs(coherent)
        return [
            Term(
                name,
                "lines",
                frequency,
                self._kept(
                    weight * ((x.coherent[..., 0].conj() * coherent).real + x.squares)
                    + np.maximum(weight, 0) * x.peaks * peaks
                ),
            )
            for name, x in parts.items()
        ]

    def _passed(self, source: LineSource) -> np.ndarray:
        # A steady offset has all of its square as its mean, where a line has half.
        steady = (source.frequency == 0)[:, None]
        peaks = np.where(steady, np.sqrt(2) * source.amplitude.real, source.amplitude)[..., None]
        columns, action = self._machine.columns(source.channels), self.transfer.action
        parts = batches(source.frequency, len(columns))
        return np.vstack([action(source.frequency[x], peaks[x], columns)[..., 0] for x in parts])


def noise_squares(
    machine: Observed, action: Action, noise: NoiseSource, frequency: FloatArray
) -> FloatArray:
    """The power density (f, outputs) that a noise in the magnets gives, at frequencies in Hz."""
    columns, summation = machine.columns(noise.channels), machine.summation
    parts = (frequency[rows] for rows in batches(frequency, len(columns)))
    ripples = ((x, noise.density(x)[..., None], columns) for x in parts)
    if summation:
        return np.vstack([summation.sums(action, *x, True).square for x in ripples])
    return np.vstack([squared(action(*x)[..., 0]) for x in ripples])


def line_squares(machine: Observed, transfer: Transfer, spectrum: Spectrum) -> FloatArray:
    """The squared peaks (lines, outputs) that a spectrum's lines in the magnets give."""
    if not machine.summation:
        return squared(transfer.apply(spectrum).peaks(transfer.outputs))
    parts = zip(*line_sums(machine, transfer, spectrum).values(), strict=True)
    return Sums(*(np.sum(part, axis=0) for part in parts)).square


def line_sums(machine: Observed, transfer: Transfer, spectrum: Spectrum) -> dict[str, Sums]:
    """For a machine with a `summation`: the outputs under a spectrum's lines, for each loop."""
    assert machine.summation
    frequency, sums = spectrum.frequency, {}
    for loop in machine.loops:
        if (peaks := spectrum.peaks(loop.channels)).any():
            peaks = np.where((frequency == 0)[:, None], np.sqrt(2) * peaks.real, peaks)[..., None]
            sums[loop.label] = machine.summation.sums(
                transfer.action, frequency, peaks, loop.magnets
            )
    return sums


@dataclass(frozen=True, eq=False)
class ObservableLimit:
    """The `Limit` that keeps an observable under a value."""

    sensitivity: Sensitivity
    value: float

    @property
    def name(self) -> str:
        return self.sensitivity.observable.name

    @property
    def power(self) -> int:
        """Of the ripple's size, in the effect."""
        return 1 if self.sensitivity.observable.is_rms else 2

    def reach(self, excitation: Excitation) -> Reach:
        effect, phases = self.worst(excitation)
        return Reach(self._multiple(effect), phases)

    def of_line(self, excitation: Excitation) -> FloatArray:
        return self.worst(excitation)[0]

    def of_spectrum(self, spectrum: Spectrum) -> float:
        return max(self.sensitivity.effect(spectrum).total, 0.0)

    def headroom(self, spectrum: Spectrum) -> float:
        return float(self._multiple(np.array(self.of_spectrum(spectrum))))

    def squares(self, excitation: Excitation) -> FloatArray:
        """The square of each output's peak (f, outputs), in its own worst phases."""

        def squares() -> FloatArray:
            if sums := excitation.sums(self.sensitivity.transfer):
                return sums.square
            outputs = excitation.through(self.sensitivity.transfer)
            return (
                squared(outputs[..., 0])
                if outputs.shape[2] == 1
                else np.abs(outputs).sum(axis=2) ** 2
            )

        return excitation.once(("squares", self.sensitivity), squares)

    def worst(self, excitation: Excitation) -> tuple[FloatArray, np.ndarray]:
        """The largest effect of a unit peak on every supply, and the phases that give it."""
        return excitation.once(self.sensitivity, lambda: self._worst(excitation))

    def _worst(self, excitation: Excitation) -> tuple[FloatArray, np.ndarray]:
        outputs = excitation.through(self.sensitivity.transfer)
        weight, (count, _, supplies) = (
            self.sensitivity.weight(excitation.frequency) / 2,
            outputs.shape,
        )
        if self.sensitivity.observable.is_rms:
            rows, squares = np.arange(count), weight * self.squares(excitation)
            largest = squares.argmax(axis=1)
            return np.sqrt(squares[rows, largest]), np.exp(-1j * np.angle(outputs[rows, largest]))
        forms = outputs.conj().mT @ (weight[..., None] * outputs)
        phases = np.ones((count, supplies, 1), complex)
        if supplies > 1:
            # From the strongest eigenvector. With K shifted to be positive, each step ascends.
            values, vectors = np.linalg.eigh(forms)
            phases = np.exp(1j * np.angle(vectors[..., -1:]))
            for _ in range(_ASCENT):
                phases = np.sign(forms @ phases - values[..., :1, None] * phases + 1e-300)
        effect = (phases.conj().mT @ forms @ phases)[:, 0, 0].real
        if sums := excitation.sums(self.sensitivity.transfer):
            effect += np.sum(weight * sums.squares + np.maximum(weight, 0) * sums.peaks**2, axis=1)
        return np.maximum(effect, 0), phases[..., 0]

    def _multiple(self, effect: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return (self.value / effect) ** (1 / self.power)
