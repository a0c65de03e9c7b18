"""A mask: the peak of one line at which a limit is reached, against frequency."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.theory.forms import batches
from ripplebeam.linear.correction import Correction
from ripplebeam.linear.loops import QUANTITIES, WiredLoop
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.summation import Summation, Sums
from ripplebeam.linear.transfer import Transfer

MOST_RIPPLE = 0.1  # no mask allows a larger ΔI/I, whatever the other limits say
_FELT = 1e-3  # of ln(level): a smaller correction is none
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Excitation:
    """A line of unit peak on each supply of a loop in turn."""

    frequency: FloatArray
    columns: IntArray  # the wired magnets that it reaches
    patterns: np.ndarray  # (frequencies, columns, supplies) their ΔB/B
    summation: Summation | None = None  # if the magnets do not all keep their phases
    is_noise: bool = False  # whether a class's supplies add as their noises do
    origin: tuple[WiredLoop, str] | None = None  # the loop, and the quantity that is the line's
    _known: dict[Hashable, Any] = field(default_factory=dict)

    def through(self, transfer: Transfer) -> np.ndarray:
        """(frequencies, outputs, supplies), of the magnets that keep their phases."""
        if sums := self.sums(transfer):
            return sums.coherent
        return self.once(
            transfer, lambda: transfer.action(self.frequency, self.patterns, self.columns)
        )

    def sums(self, transfer: Transfer) -> Sums | None:
        """The outputs of all magnets, if there is a `summation`."""
        if not (summation := self.summation):
            return None
        ripple = self.frequency, self.patterns, self.columns, self.is_noise
        return self.once(("sums", transfer), lambda: summation.sums(transfer.action, *ripple))

    def once(self, key: Hashable, work: Callable[[], _T]) -> _T:
        """Limits that rest on the same observable share the work."""
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]


class Reach(NamedTuple):
    """Where a limit is reached, with every supply carrying a line in the worst phases."""

    level: FloatArray  # (frequencies,) the peak; infinite where there is no effect
    phases: np.ndarray  # (frequencies, supplies), of unit size
    # The part of the limit that a line at that level uses by its peak. The rest goes as its square.
    peak_share: FloatArray | float = 0.0


class Limit(Protocol):
    """A limit on what ripple does. Lines of different frequencies use it up in squares, so that
    four at half its level do as much as one at its level, but for a `Reach.peak_share`."""

    @property
    def name(self) -> str: ...

    @property
    def value(self) -> float:
        """Infinite if it is not applied."""

    def reach(self, excitation: Excitation) -> Reach: ...

    def of_line(self, excitation: Excitation) -> FloatArray:
        """What each line does, in the unit of `value`."""

    def of_spectrum(self, spectrum: Spectrum) -> float:
        """The same for all of a spectrum in the magnets."""

    def headroom(self, spectrum: Spectrum) -> float:
        """The multiple of that spectrum which would reach it."""


@dataclass(frozen=True)
class NoLimit:
    """Holds the place of one that is not applied, where its effect would take long to work out."""

    name: str
    value: float = np.inf

    def reach(self, excitation: Excitation) -> Reach:
        phases = np.ones(excitation.patterns.shape[::2], complex)
        return Reach(np.full(len(phases), np.inf), phases)

    def of_line(self, excitation: Excitation) -> FloatArray:
        return np.full(len(excitation.frequency), np.nan)

    def of_spectrum(self, spectrum: Spectrum) -> float:
        return np.nan

    def headroom(self, spectrum: Spectrum) -> float:
        return np.inf


class RangeLimit:
    """No mask allows more than MOST_RIPPLE of ΔI/I, however little a family does to the beam."""

    name, value = "range", MOST_RIPPLE

    def reach(self, excitation: Excitation) -> Reach:
        phases = np.ones(excitation.patterns.shape[::2], complex)
        with np.errstate(divide="ignore"):
            return Reach(self.value / self.of_line(excitation), phases)

    def of_line(self, excitation: Excitation) -> FloatArray:
        return np.abs(excitation.patterns).sum(axis=2).max(axis=1)

    def of_spectrum(self, spectrum: Spectrum) -> float:
        return np.nan  # it bounds the masks, and is no effect on the beam

    def headroom(self, spectrum: Spectrum) -> float:
        rms = [
            np.trapezoid(np.abs(x.density(x.nodes)) ** 2, x.nodes, axis=0).max() ** 0.5
            for x in spectrum.noises
        ]
        return self.value / max(rms) if rms else np.inf


@dataclass(frozen=True, eq=False, repr=False)
class Mask:
    """The peak of one `quantity` that every supply of a `loop` may carry, in any phases.

    `level` has it at each `frequency`, in Hz. It is infinite where the quantity has no effect, and
    NaN beyond the band of the circuit's model.

    - `levels` (frequencies, limits): the same for each limit alone.
    - `phases` (frequencies, limits, supplies): the supplies' worst phases for each.
    - `tracked`: whether tracking has set the level. `best`: `levels` without the allowance for the
      error of that tracking. `theory`: `levels` before it.
    - `peak_shares`: for each of `levels`, the part of its limit that peaks use up by their sum.
    - `terminal_gain`: the least volts at the terminals for 1 V of the differential mode.
    """

    loop: WiredLoop
    quantity: str
    frequency: FloatArray
    tracked: np.ndarray
    terminal_gain: FloatArray
    levels: FloatArray
    best: FloatArray
    theory: FloatArray
    peak_shares: FloatArray
    phases: np.ndarray

    def __repr__(self) -> str:
        return f"<Mask of {self.loop.label} {self.quantity}: {len(self.frequency):,} frequencies>"

    @property
    def level(self) -> FloatArray:
        """The allowed peak at each frequency."""
        return self.levels.min(axis=1)

    @property
    def binding(self) -> IntArray:
        """The index of the limit that sets the level at each frequency."""
        return self.levels.argmin(axis=1)


def masks_of(
    loop: WiredLoop,
    frequency: FloatArray,
    limits: Sequence[Limit],
    quantities: Sequence[str] = QUANTITIES,
    is_noise: bool = False,
) -> list[Mask]:
    """One for each quantity, by linear theory. With `is_noise`, a class adds as its noises do."""
    shape = len(quantities), len(frequency), len(limits)
    levels, phases = np.empty(shape), np.empty((*shape, len(loop.supplies)), complex)
    gain, peaks = np.full(len(frequency), np.nan), np.zeros(shape)
    for rows in batches(frequency, len(loop.supplies) * len(loop.magnets)):
        for k, quantity in enumerate(quantities):
            patterns = loop.field(quantity)(frequency[rows])
            known = np.isfinite(patterns[:, 0, 0])
            patterns[~known] = 0
            excitation = Excitation(
                frequency[rows], loop.magnets, patterns, loop.summation, is_noise, (loop, quantity)
            )
            for column, limit in enumerate(limits):
                reach = limit.reach(excitation) if patterns.any() else (np.inf, 1, 0)
                level, phases[k, rows, column], peaks[k, rows, column] = reach
                levels[k, rows, column] = np.where(known, level, np.nan)
        if [*quantities] != ["current"]:
            gain[rows] = loop.terminal_gain(frequency[rows])
    untracked = np.zeros(len(frequency), bool)
    return [
        Mask(
            loop,
            name,
            frequency,
            untracked,
            gain,
            levels[k],
            levels[k],
            levels[k],
            peaks[k],
            phases[k],
        )
        for k, name in enumerate(quantities)
    ]


def corrected(mask: Mask, correction: Correction, limit: int, whole: bool = False) -> Mask:
    """With one limit's levels moved as tracking found, to the safe side of its error.

    `whole` is for harm that theory does not give that limit: the correction is then a factor on the
    mask's own level, and can only lower it.
    """
    best, safe = correction.factors(mask.frequency)

    def moved(levels: FloatArray, factor: FloatArray) -> FloatArray:
        result, lowered = levels.copy(), factor < np.exp(-_FELT)
        if whole:
            result[lowered, limit] = (factor * levels.min(axis=1))[lowered]
        else:
            result[:, limit] *= factor
        return result

    levels = moved(mask.levels, safe)
    felt = (np.abs(np.log(safe)) > _FELT) & (
        (levels.argmin(axis=1) == limit) | (mask.binding == limit)
    )
    return replace(mask, levels=levels, best=moved(mask.best, best), tracked=mask.tracked | felt)


def is_corrected(mask: Mask) -> bool:
    return not np.array_equal(mask.levels, mask.theory, equal_nan=True)


def pattern_of(mask: Mask, row: int, limit: int) -> np.ndarray:
    """ΔI/I at each of the study's positions for a unit peak, in the worst phases for a limit."""
    pattern = np.zeros(len(mask.loop.chain.supply.positions), complex)
    (circuit,) = mask.loop.circuit(mask.quantity)(mask.frequency[[row]])
    pattern[mask.loop.positions] = circuit @ mask.phases[row, limit]
    return pattern


def with_rows(mask: Mask, other: Mask) -> Mask:
    """With the frequencies of both."""
    order = np.argsort(np.append(mask.frequency, other.frequency))
    names = [x.name for x in fields(Mask)[2:]]
    joined: dict[str, Any] = {
        x: np.concatenate([getattr(mask, x), getattr(other, x)])[order] for x in names
    }
    return replace(mask, **joined)


def with_limits(mask: Mask, other: Mask) -> Mask:
    """With the limits of both."""
    names = [x.name for x in fields(Mask)[5:]]
    joined: dict[str, Any] = {x: np.hstack([getattr(mask, x), getattr(other, x)]) for x in names}
    return replace(
        mask, tracked=np.where(other.level < mask.level, other.tracked, mask.tracked), **joined
    )
