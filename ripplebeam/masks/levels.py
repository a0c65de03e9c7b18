"""A machine's masks for some limits: drawn on a grid that follows them, and stored."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.lattice.names import listing
from beam.lattice.orders import AddedField
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import Quantity, StoredArrays
from ripplebeam.linear import frequencies
from ripplebeam.linear.frequencies import interpolated
from ripplebeam.linear.loops import QUANTITIES, WiredLoop
from ripplebeam.linear.loss import crest
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Limit, Mask, is_corrected, masks_of, with_rows
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.masks.motion import motion_arrays
from ripplebeam.masks.present import present_supply
from ripplebeam.masks.rows import nominal_currents
from ripplebeam.masks.specification import Allotment, LoopLevels, band_edges, shared_out, spans_of
from ripplebeam.power.loop import IdealLoop, Loop
from ripplebeam.study.loop_names import find_loop, loop_label
from ripplebeam.study.model import orbit_keys
from ripplebeam.units import show

_FEW_MAGNETS = 200  # in a loop whose resonances are quick to find as eigenvalues
_ROUNDS, _BENT = 7, 0.15  # of halving a larger loop's grid, where ln(level) is bent by so much
_ROUNDING = 1e-9  # of the strongest line


@dataclass(frozen=True, eq=False)
class Masks:
    """Lists of masks hold one for each of `QUANTITIES`, loop by loop."""

    machine: Machine
    limits: Sequence[Limit]

    def __post_init__(self) -> None:
        _ = self._nominal, self._edges, self._allotments  # so that faults show before any tracking

    @cached_property
    def round_numbers(self) -> FloatArray:
        mains = self.machine.chain.study.supply.line_frequency
        return frequencies.round_numbers(self.machine.band, mains)

    def draw(self, sharp: Iterable[float] = ()) -> list[Mask]:
        """`sharp` are the frequencies, in Hz, that the limits need for their own shape."""
        low, high = self.machine.band
        shared, drawn = np.unique([*self.round_numbers, *sharp]), []
        shared = shared[(low <= shared) & (shared <= high)]
        for loop in self.machine.loops:
            masks = self.at(loop, shared)
            resonances = loop.resonances if len(loop.positions) <= _FEW_MAGNETS else None
            more = np.setdiff1d([*loop.loop.band, *frequencies.across(resonances or ())], shared)
            more = more[(low <= more) & (more <= high)]
            for _ in range(1 + _ROUNDS * (resonances is None)):
                if len(more):
                    masks = list(map(with_rows, masks, self.at(loop, more)))
                # Over the mask of ΔI/I, which leaves the circuit's own shape.
                with np.errstate(invalid="ignore"):
                    shape = np.array([mask.level / masks[0].level for mask in masks[1:]]).T
                more = frequencies.halved(masks[0].frequency, shape, _BENT)
            drawn += masks
        return drawn

    def at(self, loop: WiredLoop, frequency: FloatArray) -> list[Mask]:
        return masks_of(loop, frequency, self.limits)

    def arrays(self, masks: Sequence[Mask], kept: Iterable[float] = ()) -> dict[str, Any]:
        """The stored `limits`, `circuits` and `specification`. The rows at the frequencies `kept`
        are stored whether or not the masks need them."""
        kept = [*self.round_numbers, *kept]
        # Where nothing was tracked a mask is theory's. The specification allows for theory's doubt.
        has_beams = self.machine.depressed is not None
        shown = [x if has_beams or x.tracked.any() else replace(x, levels=x.best) for x in masks]
        stored: dict[str, Any] = {
            "limits": {
                "name": np.array([limit.name for limit in self.limits]),
                "value": np.array([limit.value for limit in self.limits]),
            },
            "circuits": {three[0].loop.name: _of_loop(three, kept) for three in by_loop(shown)},
            "specification": self._specification(masks),
        }
        if orbit_keys(self.machine.chain.study):
            currents = [three[0] for three in by_loop(masks)]
            stored["motion"] = motion_arrays(
                self.machine, self.limits, currents, np.array(self._edges)
            )
        return stored

    @cached_property
    def _edges(self) -> list[float]:
        return band_edges(self.machine.band, self.machine.chain.study.budget.bands)

    @cached_property
    def _allotments(self) -> list[Allotment]:
        """Those of budget.shares, and what they leave to the other loops."""
        study, names = self.machine.chain.study, [loop.name for loop in self.machine.loops]
        if not study.budget.shares:
            return []
        shares = {
            find_loop(study, name, names, "budget.shares: the study"): share
            / (1 - study.budget.reserve)
            for name, share in study.budget.shares.items()
        }
        limited = {observable.name for observable in self.machine.stability}
        limits = [k for k, limit in enumerate(self.limits) if limit.name in limited]
        allotments = [Allotment([name], limits, share) for name, share in shares.items()]
        if not (others := [name for name in names if name not in shares]):
            return allotments
        if (left := 1 - sum(shares.values())) < _ROUNDING:
            raise StudyError(
                f"budget.shares and budget.reserve leave nothing for "
                f"{listing(loop_label(study, name) for name in others)}. Lower them."
            )
        return [*allotments, Allotment(others, limits, left)]

    @cached_property
    def _nominal(self) -> dict[str, float]:
        peaks = {loop.name: _peak_current(loop.loop) for loop in self.machine.loops}
        nominal = nominal_currents(self.machine.chain.study.budget.nominal_current, peaks)
        for wired in (x for x in self.machine.loops if not isinstance(x.loop, IdealLoop)):
            entries = (wired.chain.wiring.magnets[k] for k in wired.magnets)
            is_rated = any(isinstance(x, AddedField) and not x.is_random for x in entries)
            if is_rated and not np.isclose(abs(wired.loop.injection_current), nominal[wired.name]):
                raise StudyError(
                    f"The full_scale of {wired.label} is at its nominal current, "
                    f"{show(nominal[wired.name], 'A')}. Give its circuit that as a steady current."
                )
        return nominal

    def _specification(self, masks: Sequence[Mask]) -> StoredArrays:
        loops, study = {}, self.machine.chain.study
        for three in by_loop(masks):
            wired, levels = three[0].loop, _levels(*three)
            if wired.phases == "independent":
                levels = levels._replace(is_independent=True)
            elif wired.phases:
                as_noise = masks_of(wired, levels.frequency, self.limits, is_noise=True)
                levels = levels._replace(of_noise=_levels(*as_noise))
            loops[wired.name] = levels
        as_rms = bool(study.budget.bands or orbit_keys(study))
        present = [frequency for _, frequency, _ in closest_lines(masks)]
        stored = shared_out(
            loops,
            spans_of(self._edges, study.supply.line_frequency, present, as_rms),
            crest(self.machine.store),
            self._allotments,
        )
        for loop in (wired.loop for wired in self.machine.loops):
            is_ideal, nominal = isinstance(loop, IdealLoop), self._nominal[loop.name]
            stored["loops"][loop.name] |= {
                "nominal_current": nominal
                if study.budget.nominal_current or not is_ideal
                else None,
                # An ideal source has no current of its own, and works at the nominal one.
                "operating_share": 1.0 if is_ideal else abs(loop.injection_current) / nominal,
                "cycle": loop.programme.frequency if loop.programme.amplitude else 0.0,
            }
        for wired in self.machine.loops if self.machine.summation else ():
            count = wired.summation.supplies(wired.magnets) if wired.summation else 0
            stored["loops"][wired.name] |= {
                "supplies": count or len(wired.supplies),
                "phases": wired.phases,
            }
        for current, common, _ in by_loop(masks):
            stored["loops"][current.loop.name] |= present_supply(
                current.loop, stored, self.machine.spectrum, *map(present_lines, (current, common))
            )
        return stored


def _levels(current: Mask, common: Mask, differential: Mask) -> LoopLevels:
    terminals = differential.levels * differential.terminal_gain[:, None]
    return LoopLevels(
        current.frequency,
        np.array([current.levels, terminals, common.levels]),
        np.array([x.peak_shares for x in (current, differential, common)]),
    )


def by_loop(masks: Sequence[Mask]) -> list[Sequence[Mask]]:
    return [masks[k : k + len(QUANTITIES)] for k in range(0, len(masks), len(QUANTITIES))]


def _of_loop(masks: Sequence[Mask], at: list[float]) -> StoredArrays:
    frequency = masks[0].frequency
    kept = np.isin(frequency, at)
    for mask in masks:
        changes = (np.diff(mask.binding) != 0) | np.diff(mask.tracked) | np.diff(mask.level > 0)
        kept |= np.append(changes, False) | np.append(False, changes)
    rows = frequencies.needed(frequency, np.array([mask.level for mask in masks]).T, kept)
    stored: dict[str, Any] = {"frequency": Quantity(frequency[rows], "Hz")}
    for mask in masks:
        unit, (lines, size) = "1" if mask.quantity == "current" else "V", present_lines(mask)
        stored[mask.quantity] = {
            "level": Quantity(mask.level[rows], unit),
            "by_limit": Quantity(mask.levels[rows], unit),
            "tracked": mask.tracked[rows],
            "line_frequency": Quantity(lines, "Hz"),
            "line_level": Quantity(size, unit),
        }
        if is_corrected(mask):
            stored[mask.quantity]["best"] = Quantity(mask.best.min(axis=1)[rows], unit)
    return stored


def _peak_current(loop: Loop) -> float:
    return max(map(abs, (loop.injection_current, loop.programme.peak, loop.programme.trough)))


def closest_lines(masks: Sequence[Mask]) -> list[tuple[float, float, Mask]]:
    """The present lines, the one with the least margin first: each as its mask's level over its
    own, its frequency, and that mask."""
    lines = []
    for mask in masks:
        frequency, size = present_lines(mask)
        ratio = interpolated(mask.frequency, mask.level, frequency) / size
        lines += [(r, f, mask) for r, f in zip(ratio, frequency, strict=True) if np.isfinite(r)]
    return sorted(lines, key=lambda line: line[0])


def present_lines(mask: Mask) -> tuple[FloatArray, FloatArray]:
    """Their frequencies, and their peaks in the supply or the string that has the most."""
    supply, loop = mask.loop.chain.supply, mask.loop
    if mask.quantity == "current":
        frequency, strings = (
            supply.frequency,
            supply.quadrant[loop.positions] == loop.supplies[:, None],
        )
        current = supply.amplitude[:, loop.positions] / loop.loop.shielding(frequency)[:, None]
        peaks = current @ (strings.T / strings.sum(axis=1))
    else:
        lines = supply.filtered[[x.name for x in supply.loops].index(loop.name)].lines
        frequency, place = np.unique(lines.frequency, return_inverse=True)
        peaks = np.zeros((len(frequency), len(loop.supplies)), complex)
        np.add.at(
            peaks, place, lines.common if mask.quantity == "common_mode_v" else lines.differential
        )
    size = np.abs(peaks).max(axis=1, initial=0)
    real = (size > _ROUNDING * size.max(initial=0)) & (frequency > 0)
    return frequency[real], size[real]


def as_corrected(
    use: FloatArray, masks: Sequence[Mask], noise: Spectrum, lines: bool = True
) -> FloatArray:
    """The squared share of each limit that some `noise` and the present lines use, from theory's.

    Where tracking has lowered a mask, what the ripple there uses of it beyond theory is added.
    Where it has raised one, the share falls in proportion.
    """
    before, after = np.zeros((2, len(use)))
    if not any(map(is_corrected, masks)):
        return use
    for three in by_loop(masks):
        each = [_used(mask, noise, lines) for mask in three]
        # The current and the differential mode are one ripple, and the common mode another.
        old, new = np.maximum(each[0], each[2]) + each[1]
        before, after = before + old, after + new
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(after < before, use * after / before, use + after - before)


def _used(mask: Mask, noise: Spectrum, lines: bool) -> FloatArray:
    """(2, limits): by theory's levels, and by the corrected ones."""
    frequency, size = present_lines(mask) if lines else np.zeros((2, 0))
    power = np.zeros(len(mask.frequency))
    for source in noise.noises if mask.quantity == "current" else ():
        if source.channels == mask.loop.channels:
            power += np.mean(np.abs(source.density(mask.frequency)) ** 2, axis=1)
    power /= np.abs(mask.loop.loop.shielding(mask.frequency)) ** 2

    def used(levels: FloatArray) -> float:
        of_lines = np.nansum((size / interpolated(mask.frequency, levels, frequency)) ** 2)
        return of_lines + np.trapezoid(np.nan_to_num(2 * power / levels**2), mask.frequency)

    return np.array([[*map(used, levels.T)] for levels in (mask.theory, mask.levels)])
