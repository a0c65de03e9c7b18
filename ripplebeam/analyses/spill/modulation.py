"""The spill's modulation as an observable of the linear model, with its phase."""

import math
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray, IntArray
from ripplebeam.analyses.spill.portraits import portraits
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.analyses.spill.transfer import SpillTransfer
from ripplebeam.errors import StudyError
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.observables import Observable, Observed
from ripplebeam.linear.transfer import Transfer
from ripplebeam.ring.scheme import plan_extraction


@dataclass(frozen=True, eq=False)
class SpillModulation(Observable):
    """m exp(iφ) of a spill whose rate goes as 1 + m cos(2π f t + φ).

    The ratio between two families follows from the tune, and is exact. The size and the phase that
    they share are an estimate, which `doubt` qualifies.
    """

    spill: SpillTransfer

    name, label = "spill", "spill modulation"

    @classmethod
    def of(cls, machine: Machine) -> "SpillModulation":
        """By theory. It tracks only a few separatrices, for the transit times."""
        chain = machine.chain
        if not chain.study.has("spill"):
            raise StudyError("The study has no [spill] table, so it has no spill. Add one.")
        scheme = plan_extraction(chain.bunch)
        shown = portraits(scheme, chain.study.seed)
        return cls(SpillTransfer(SpillSetting(chain, scheme), shown, scheme.leaving[0]))

    def transfer(self, machine: Observed) -> Transfer:
        """From the `machine`'s magnets to "spill"."""
        setting = self.spill.setting

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            tune, sextupoles = setting.tune_ripple(frequency, ripple, columns).swapaxes(0, 1)
            advance = setting.scheme.ring.side * tune + sextupoles
            return (self._of_advance(frequency)[:, None] * advance)[:, None]

        return Transfer(self.name, machine.magnets, ("spill",), action)

    def doubt(self, frequency: FloatArray) -> FloatArray:
        """The standard error of ln m, at each `frequency` in Hz."""
        return self.spill.gain(frequency, "")[1]

    def _of_advance(self, frequency: FloatArray) -> np.ndarray:
        """A sweep's spill follows the tune's rate, and a diffusing one its half-derivative."""
        lead = math.pi / 4 if self.spill.setting.scheme.band else math.pi / 2
        lag = np.arctan(frequency / self.spill.corner)
        return self.spill.estimate(frequency) * np.exp(1j * (lead - lag))
