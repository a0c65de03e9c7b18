"""A loop of magnets as the linear model sees it: from its supplies to the ring's fields."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.theory.forms import Remembered
from circuits.resonances import Resonance
from powersupply.ripple import quadrant_means
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.summation import Summation
from ripplebeam.linear.transfer import Transfer
from ripplebeam.power.loop import Loop
from ripplebeam.study.loop_names import loop_label

QUANTITIES = ("current", "common_mode_v", "differential_mode_v")
_SURVEY = 8  # frequencies in a decade, at which the loop's character is looked at
_ROUNDING = 1e-9  # of the largest current that V_DM drives: a V_CM that drives less has no path
_ANY_BAND = 1e-6, 1e12  # Hz


class _Solution(NamedTuple):
    """NaN beyond the band of the circuit's model."""

    common_mode_v: np.ndarray  # (frequencies, positions, supplies) the field's ΔI/I for 1 V
    differential_mode_v: np.ndarray
    terminal_gain: FloatArray  # (frequencies,) the least volts at the terminals for 1 V of V_DM


class _Survey(NamedTuple):
    frequency: FloatArray
    parting: FloatArray  # how far equal volts can set the strings' currents apart, up to 1
    has_common_path: bool


@dataclass(frozen=True, eq=False)
class WiredLoop:
    """One loop of magnets and supplies, and its place among all the study's."""

    chain: Chain
    loop: Loop
    positions: IntArray
    supplies: IntArray
    magnets: IntArray  # which of the wired magnets it feeds
    channels: tuple[str, ...]  # their names
    summation: Summation | None = None  # of the whole machine

    @property
    def name(self) -> str:
        return self.loop.name

    @property
    def label(self) -> str:
        """As a user calls it."""
        return loop_label(self.chain.study, self.name)

    @property
    def phases(self) -> str:
        """How the lines of its supplies add if it stands for a class of them, or else ""."""
        return self.chain.wiring.classes.get(int(self.positions[0]), "")

    @cached_property
    def supply_names(self) -> tuple[str, ...]:
        name, count = self.label, len(self.supplies)
        return (name,) if count == 1 else tuple(f"{name} {k + 1}" for k in range(count))

    @property
    def resonances(self) -> list[Resonance]:
        return self.loop.resonances

    def circuit(self, quantity: str) -> Transfer:
        """From a quantity of each supply to the ΔI/I of the field at each position."""
        if quantity not in QUANTITIES:
            raise StudyError(f"There is no quantity {quantity!r}. Give {', '.join(QUANTITIES)}.")

        def matrix(frequency: FloatArray) -> np.ndarray:
            if quantity != "current":
                return getattr(self._solution(frequency), quantity)
            shielding = self.loop.shielding(frequency)[:, None, None]
            return self._currents(frequency)[:, self._strings] * shielding

        inputs = [f"{supply} {quantity}" for supply in self.supply_names]
        return Transfer.of(f"{self.label} circuit", inputs, self.wiring.inputs, matrix)

    @cached_property
    def wiring(self) -> Transfer:
        """From each position on to the ΔB/B of the ring's magnets."""
        wiring, gains = self.chain.wiring, self.chain.gains
        feeds = np.take(wiring.columns, self.magnets) - self.positions[0]
        polarity = np.take(wiring.polarity, self.magnets)[:, None]

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            whole = np.zeros((len(frequency), len(self.positions), ripple.shape[2]), complex)
            whole[:, columns] = ripple
            # Behind a chamber, each multipole has a gain of its own over the main one.
            signs = polarity * gains(frequency)[:, self.magnets, None] if gains else polarity
            return whole[:, feeds] * signs

        inputs = tuple(f"{self.label}.{name}" for name in self.loop.positions)
        return Transfer("wiring", inputs, self.channels, action)

    def field(self, quantity: str) -> Transfer:
        return self.wiring @ self.circuit(quantity)

    def terminal_gain(self, frequency: FloatArray) -> FloatArray:
        return self._solution(frequency).terminal_gain

    @cached_property
    def _solution(self) -> Remembered[_Solution]:
        low, high = over_band(self.loop, _ANY_BAND).band

        def solve(frequency: FloatArray) -> _Solution:
            shape = 2, len(frequency), len(self.positions), len(self.supplies)
            fields, gain = np.full(shape, np.nan, complex), np.full(len(frequency), np.nan)
            if (inside := (low <= frequency) & (frequency <= high)).any():
                transfer = self.loop.solve(frequency[inside])
                fields[1, inside], fields[0, inside] = self.loop.fields(transfer)
                fields[0] *= self._survey.has_common_path
                passed = transfer.terminals[:, 0, :, 0] - transfer.terminals[:, 1, :, 0]
                inverse = np.linalg.pinv(passed) if shape[-1] > 1 else 1 / (passed + 1e-300)
                needed = np.abs(inverse).sum(axis=2).max(axis=1)
                gain[inside] = 1 / np.where(needed > 0, needed, np.nan)
            return _Solution(fields[0], fields[1], gain)

        return Remembered(solve, size=1)

    def _currents(self, frequency: FloatArray) -> FloatArray:
        """Each supply's part in each string's current, (frequencies, strings, supplies).

        A series loop has one current until its capacitance to ground lets the strings part. In any
        phases of the supplies, no string's current exceeds one.
        """
        count = len(self.supplies)
        if count == 1:
            return np.ones((len(frequency), 1, 1))
        at, parting = self._survey.frequency, self._survey.parting
        apart = np.exp(np.interp(np.log(frequency), np.log(at), np.log(parting), right=0))
        return apart[:, None, None] * np.eye(count) + (1 - apart[:, None, None]) / count

    @cached_property
    def _strings(self) -> IntArray:
        return self.chain.supply.quadrant[self.positions] - self.supplies[0]

    @cached_property
    def _survey(self) -> _Survey:
        low, high = self.loop.band
        frequency = np.geomspace(low, high, 2 + int(_SURVEY * np.log10(high / low)))
        transfer = self.loop.solve(frequency)
        strings = np.einsum("fmk,ms->fsk", transfer.differential, quadrant_means(self._strings))
        alike = strings.mean(axis=1, keepdims=True)
        apart, together = (np.abs(x).sum(axis=2).max(axis=1) for x in (strings - alike, alike))
        parting = np.clip(apart / np.maximum(together, 1e-300), 1e-30, 1)
        parting[np.maximum.accumulate(parting == 1)] = 1  # between higher modes it may dip
        differential, common = (np.abs(field).max() for field in self.loop.fields(transfer))
        return _Survey(frequency, parting, bool(common > _ROUNDING * differential))


def wired_loops(
    chain: Chain, channels: tuple[str, ...], band: tuple[float, float], summation: Summation | None
) -> list[WiredLoop]:
    """Those that feed a magnet of the ring. `channels` names all the wired magnets."""
    loops, columns = [], np.array(chain.wiring.columns)
    for loop, place in zip(chain.supply.loops, chain.supply.places, strict=True):
        positions, supplies = (np.arange(x.start, x.stop) for x in place)
        if len(fed := np.flatnonzero((positions[0] <= columns) & (columns <= positions[-1]))):
            names = tuple(channels[k] for k in fed)
            wired = WiredLoop(
                chain, over_band(loop, band), positions, supplies, fed, names, summation
            )
            if len(positions) > 1 and not chain.wiring.classes.keys().isdisjoint(positions):
                raise StudyError(
                    f"lattice.wiring: a class stands for supplies with one magnet each, and the "
                    f"loop {wired.label} has {len(positions)}. Give it a family of one cell."
                )
            loops.append(wired)
    return loops


def over_band(loop: Loop, band: tuple[float, float]) -> Loop:
    """The same loop, to be solved over a band in Hz."""
    sweep = loop.table.sweep.model_copy(update={"start": band[0], "stop": band[1]})
    # A mask's frequencies are irregular, and ngspice would need a run for each.
    engine = "skrf" if loop.table.engine == "auto" else loop.table.engine
    return replace(loop, table=loop.table.model_copy(update={"sweep": sweep, "engine": engine}))
