"""The notches that resonances cut into a mask: which to track, and how tracking moves them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from beam.arrays import FloatArray
from beam.theory.heating import Heating
from ripplebeam.analyses.budget.limits import LIMITS, RANGE
from ripplebeam.linear.correction import Comparison, Correction, Shape
from ripplebeam.linear.frequencies import aliased
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Mask, corrected, pattern_of

MOST_RELIEF = 2.0  # tracking one frequency may raise a notch by this factor, and no more
_DEPTH = 0.2  # of ln(level), or 1.7 dB: a shallower dip is no notch
_NEAR = 10.0  # a limit that lies further above the mask cannot come to bind
_LONGITUDINAL = LIMITS.index("growth_z")
_TWIN = 0.1  # of a resonance's width
_MOST_VOLTS = 1e5  # no supply has such a line, so a notch above it is not worth tracking


class NotchCause(NamedTuple):
    """The resonance that cuts a notch."""

    kind: Literal["circuit", "synchrotron", "betatron"]
    name: str
    reach: float  # Hz, to either side
    band: Heating | None = None  # the resonance, if space charge has moved it here
    is_resonance: bool = True


@dataclass(frozen=True, eq=False)
class Notch:
    machine: Machine
    mask: Mask
    row: int  # its lowest point
    limit: int  # the one that it is a notch in
    depth: float

    @property
    def frequency(self) -> float:
        return float(self.mask.frequency[self.row])

    @cached_property
    def amplitude(self) -> np.ndarray:
        return pattern_of(self.mask, self.row, self.limit)

    @cached_property
    def cause(self) -> NotchCause:
        machine, here = self.machine, self.mask.frequency[[self.row]]
        if self.mask.quantity != "current":
            near = [one for one in self.mask.loop.resonances if one.is_near(here)[0]]
            if near:
                mode = min(near, key=lambda one: abs(one.frequency - self.frequency))
                reach = min(mode.bandwidth, self.frequency / 2)
                return NotchCause("circuit", f"{mode.mode} mode", reach)
        response, turns = machine.chain.response(), machine.store.turns
        tune, synchrotron = here * response.period, response.tunes[2]
        reach = max(synchrotron / 2, 4 / turns) / response.period
        if self.limit == _LONGITUDINAL or 0.5 * synchrotron < aliased(tune[0]) < 1.2 * synchrotron:
            return NotchCause("synchrotron", "Qs", reach)
        pattern = machine.chain.wired(here, self.amplitude[None])
        across = [heating for heating in machine.absorption.heatings if not heating.heats(2)]
        shares = np.array([np.abs(heating.growth(here, pattern)).sum() for heating in across])
        causes = [across[k] for k in np.argsort(-shares) if shares[k] > 0.1 * shares.sum()]
        centre = max(0.3 * synchrotron, 2 / turns)
        sidebands = 0 if machine.depressed else 5 * synchrotron
        for prefix, width in (("", centre), ("sideband of ", sidebands)):
            for one in causes:
                if abs(aliased(tune[0]) - aliased(one.drive.tune)) < width:
                    return NotchCause("betatron", prefix + one.drive.name, reach)
        if causes and causes[0].moved:
            name = f"{causes[0].drive.name}, moved by space charge"
            return NotchCause("betatron", name, 2 * reach, causes[0])
        return NotchCause("circuit", "broad peak", self.frequency / 4, is_resonance=False)

    def lies_in(self, other: "Notch") -> bool:
        """Whether it is only a ripple on the other's floor."""
        own, theirs = self.cause, other.cause
        near = abs(self.frequency - other.frequency) < theirs.reach
        return near and (own.kind, own.name) == (theirs.kind, theirs.name) and own.kind != "circuit"

    def is_twin_of(self, other: "Notch") -> bool:
        """Whether it is the same resonance of the beam, in another mask of the same loop."""
        width = 1 / (self.machine.forced.period * self.machine.store.turns)
        return (
            self.mask.loop is other.mask.loop
            and self.mask is not other.mask
            and self.cause.kind != "circuit"
            and (self.limit, self.cause.name) == (other.limit, other.cause.name)
            and abs(self.frequency - other.frequency) <= _TWIN * width
        )

    def shape(self, frequency: FloatArray) -> FloatArray:
        """1 at its lowest point, and fading out up its sides."""
        mask, row, limit = self.mask, self.row, self.limit
        rows = np.flatnonzero(np.abs(mask.frequency - self.frequency) <= self.cause.reach)
        rows = rows[np.isfinite(mask.levels[rows, limit])]
        height = np.log(mask.levels[rows, limit] / mask.levels[row, limit])
        # It ends at the highest ridge within its reach, on either side.
        (centre,) = np.flatnonzero(rows == row)
        first, last = height[: centre + 1].argmax(), centre + height[centre:].argmax()
        rim = np.where(rows < row, height[first], height[last])
        weight, inside = np.zeros(len(mask.frequency)), slice(first, last + 1)
        weight[rows[inside]] = np.clip(1 - height / np.maximum(rim, 1e-9), 0, 1)[inside]
        return np.interp(frequency, mask.frequency, weight)

    def band(self, frequency: FloatArray) -> FloatArray:
        """1 over the depressed band that it lies in, if it lies in one.

        The band's shape is better known than its height, which a small beam's own noise raises.
        That error is the beam's, so it holds for each of the loop's masks.
        """
        cause, period = self.cause, self.machine.forced.period
        if cause.band is None:
            return 0 * frequency
        return band_weight(
            cause.band, self.frequency * period, cause.reach * period, frequency * period
        )


def with_notches(mask: Mask, findings: Mapping[Notch, Mapping[int, Comparison]]) -> Mask:
    """A mask of theory, corrected by the tracked notches, whose `findings` are by limit."""
    parts: dict[tuple[bool, int], list[tuple[Comparison, Shape]]] = {}
    for notch, comparisons in findings.items():
        for limit, comparison in comparisons.items() if notch.mask.loop is mask.loop else ():
            shapes: list[Shape] = [notch.shape] if notch.mask is mask else []
            others = parts.get((limit != notch.limit, limit), [])
            at = np.array([notch.frequency])
            # A second line in one band corrects only its own notch.
            is_first = not any(shape(at)[0] > 0.5 for _, shape in others)
            if limit == notch.limit and notch.band(at)[0] == 1 and is_first:
                shapes.append(notch.band)
            if shapes:
                largest = partial(_largest, shapes)
                parts[limit != notch.limit, limit] = [*others, (comparison, largest)]
    for (whole, limit), own in sorted(parts.items()):
        mask = corrected(mask, Correction.local(own, MOST_RELIEF), limit, whole)
    return mask


def _largest(shapes: list[Shape], frequency: FloatArray) -> FloatArray:
    return np.max([shape(frequency) for shape in shapes], axis=0)


def band_weight(heating: Heating, own: float, clear: float, tunes: FloatArray) -> FloatArray:
    """1 for the lines in the same moved band as the one at the tune `own`, and 0 for the others.

    Within `clear` of the bare tune lie the coherent modes, toward which it fades out.
    """
    low, high = heating.moved or (0.0, 0.0)
    side = aliased(own) - aliased(heating.drive.tune)
    away = np.sign(side) * (aliased(tunes) - aliased(heating.drive.tune))
    spanned = ((np.array([tunes, -tunes]) - heating.drive.tune - low) % 1 <= high - low).any(axis=0)
    alike = spanned & (np.floor(2 * tunes) == np.floor(2 * own)) & (abs(side) >= clear)
    return np.clip(2 * away / clear - 1, 0, 1) * alike


def notches_of(machine: Machine, mask: Mask) -> list[Notch]:
    """The deepest of each kind first, and then the others by their depth."""
    from scipy.signal import find_peaks

    known = np.flatnonzero(np.isfinite(level := mask.level))
    lowest, found = find_peaks(-np.log(level[known]), prominence=_DEPTH)
    dips = sorted(zip(known[lowest], found["prominences"], strict=True), key=lambda x: level[x[0]])
    notches: list[Notch] = []
    for row, depth in dips:
        if mask.binding[row] != RANGE and level[row] < _MOST_VOLTS:
            new = Notch(machine, mask, int(row), int(mask.binding[row]), depth)
            if not any(new.lies_in(lower) for lower in notches):
                notches.append(new)
    notches.sort(key=lambda notch: -notch.depth)
    if mask.quantity == "current" and all(notch.cause.kind != "synchrotron" for notch in notches):
        notches += _hidden_synchrotron_notch(machine, mask)
    first = {notch.cause.kind: notch for notch in reversed(notches)}
    leading = [first[kind] for kind in ("circuit", "synchrotron", "betatron") if kind in first]
    return leading + [notch for notch in notches if notch not in leading]


def _hidden_synchrotron_notch(machine: Machine, mask: Mask) -> list[Notch]:
    """Theory is weakest in the nonlinear bucket, so this is tracked even if another limit binds."""
    row, last = int(mask.levels[:, _LONGITUDINAL].argmin()), len(mask.frequency) - 1
    if not (0 < row < last and mask.levels[row, _LONGITUDINAL] < _NEAR * mask.level[row]):
        return []
    return [Notch(machine, mask, row, _LONGITUDINAL, 0.0)]


def in_turn(lists: list[list[Notch]]) -> list[Notch]:
    """The first of every mask, then the second, and so on."""
    return [notch for rank in itertools.zip_longest(*lists) for notch in rank if notch]
