"""The masks as linear theory gives them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray
from beam.theory.acceptance import Acceptance
from circuits.resonances import Resonance, find_resonances
from powersupply.noise import low_pass
from ripplebeam.analyses.budget.limits import LIMITS, Limits
from ripplebeam.analyses.exposure import Exposure, line_effects
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.findings.budget import QUANTITIES
from ripplebeam.power.loop import Loop

_AT_ONCE = 2_000_000  # complex numbers in the patterns of a batch of frequencies


@dataclass(frozen=True, eq=False)
class WiredLoop:
    """One loop of magnets and supplies, and its place among all the study's."""

    loop: Loop
    positions: np.ndarray
    supplies: np.ndarray
    band: tuple[float, float]  # Hz, within the mask's range and any measured network's

    @cached_property
    def resonances(self) -> list[Resonance]:
        return find_resonances(self.loop.ring, *self.band, least_q=1.0)


@dataclass(eq=False)
class Mask:
    """The peak of one quantity that every supply of a loop may carry, in any phases."""

    circuit: WiredLoop
    quantity: str
    frequency: FloatArray
    levels: FloatArray  # (frequencies, limits) at which each is reached; NaN beyond the band
    phases: np.ndarray  # (frequencies, limits, supplies): the worst for each
    tracked: np.ndarray  # (frequencies,): whether tracking has set it

    @property
    def level(self) -> FloatArray:
        return self.levels.min(axis=1)

    @property
    def binding(self) -> np.ndarray:
        return self.levels.argmin(axis=1)


class Theory:
    """`chain` is that of the small beam, which is tracked for the whole of `exposure`."""

    def __init__(self, chain: Chain, exposure: Exposure, band: tuple[float, float]) -> None:
        self.chain, self.exposure, self.band = chain, exposure, band
        bunch, study = chain.bunch, chain.study
        self.limits = Limits(study.budget, Acceptance(bunch.lattice, bunch.optics, bunch.sizes))
        self.circuits = list(self._circuits())
        if (effects := line_effects(chain, exposure)) is None:
            raise StudyError(
                "Most of the beam is lost with no ripple at all, so it has no budget. Look at "
                "the losses with `ripplebeam run`, and mend the beam, the tunes or the apertures."
            )
        self.effects = effects

    def masks(self, circuit: WiredLoop, frequency: FloatArray) -> list[Mask]:
        size = max(_AT_ONCE // (len(circuit.supplies) * len(self.chain.supply.positions)), 1)
        shape = len(QUANTITIES), len(frequency), len(LIMITS)
        levels, phases = np.empty(shape), np.empty((*shape, len(circuit.supplies)), complex)
        for first in range(0, len(frequency), size):
            part = slice(first, first + size)
            for k, patterns in enumerate(self.patterns(circuit, frequency[part])):
                levels[k, part], phases[k, part] = self._levels(frequency[part], patterns)
        return [
            Mask(circuit, quantity, frequency, levels[k], phases[k], np.zeros(len(frequency), bool))
            for k, quantity in enumerate(QUANTITIES)
        ]

    def patterns(self, circuit: WiredLoop, frequency: FloatArray) -> np.ndarray:
        """The field's ΔI/I for a unit of each quantity on one supply alone, of shape
        (quantities, frequencies, the loop's supplies, all positions). NaN beyond the band."""
        loop, supply = circuit.loop, self.chain.supply
        shape = len(QUANTITIES), len(frequency), len(circuit.supplies), len(supply.positions)
        found = np.zeros(shape, complex)
        strings = supply.quadrant == circuit.supplies[:, None]
        found[0] = np.multiply.outer(low_pass(frequency, loop.table.field_cutoff), strings)
        inside = (circuit.band[0] <= frequency) & (frequency <= circuit.band[1])
        found[1:, ~inside] = np.nan
        if inside.any():
            transfer = loop.solve(frequency[inside])
            places = np.ix_(inside, np.arange(shape[2]), circuit.positions)
            for k, current in enumerate((transfer.common, transfer.differential), 1):
                field = loop.relative(frequency[inside], current)
                found[k][places] = field.swapaxes(1, 2)
        return found

    def amplitude(self, mask: Mask, row: int, limit: int) -> np.ndarray:
        """ΔI/I at each position for a unit of the quantity, in the worst phases for a limit."""
        patterns = self.patterns(mask.circuit, mask.frequency[[row]])
        return mask.phases[row, limit] @ patterns[QUANTITIES.index(mask.quantity), 0]

    def _levels(self, frequency: FloatArray, patterns: np.ndarray) -> tuple[FloatArray, np.ndarray]:
        known, own = np.isfinite(patterns).all(axis=(1, 2)), self.effects
        wired = self.chain.wiring.per_magnet(np.nan_to_num(patterns))
        growth, orbit, tune = (of(frequency, wired) for of in (own.growth, own.orbit, own.tune))
        peak = np.abs(wired).sum(axis=1).max(axis=1)
        levels = self.limits.levels(growth.value, orbit.value / 2**0.5, tune.value / 2**0.5, peak)
        rows = np.arange(len(frequency))
        of_orbit, of_tune = (x.phases[rows, x.value.argmax(axis=1)] for x in (orbit, tune))
        of_loss = growth.phases[rows, growth.value[:, :2].argmax(axis=1)]
        others = np.stack([of_orbit, of_tune, of_orbit, of_loss], axis=1)
        return np.where(known[:, None], levels, np.nan), np.hstack([growth.phases, others])

    def _circuits(self) -> list[WiredLoop]:
        """Those that feed a magnet of the ring."""
        found, position, supply = [], 0, 0
        for loop in self.chain.supply.loops:
            positions = position + np.arange(len(loop.ring.positions))
            supplies = supply + np.arange(len(loop.ring.supplies))
            position, supply = positions[-1] + 1, supplies[-1] + 1
            ends = dict(zip(("start", "stop"), self.band, strict=True))
            table = loop.table.model_copy(
                update={"sweep": loop.table.sweep.model_copy(update=ends)}
            )
            if np.isin(positions, self.chain.wiring.columns).any():
                found.append(WiredLoop(loop, positions, supplies, replace(loop, table=table).band))
        return found
