"""The spill's modulation as an observable of the linear model, with its phase."""

import math
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray, IntArray
from ripplebeam.analyses.spill.feedback import transit_responses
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

    The ratio between two families follows from the tune, and holds to a few per cent. The size and
    the phase that they share are an estimate, and `doubt` qualifies the size. The phase holds
    while a period is long beside the transit times. It includes any feedback.
    """

    spill: SpillTransfer

    name, label = "spill", "spill modulation"

    @classmethod
    def of(cls, machine: Machine) -> "SpillModulation":
        """By theory. It tracks only a few separatrices, for the transit times."""
        chain = machine.chain
        if not chain.study.has("spill"):
            raise StudyError("The study has no [spill] table, so it has no spill. Add one.")
        return cls(SpillTransfer.by_theory(SpillSetting(chain, plan_extraction(chain.bunch))))

    def transfer(self, machine: Observed) -> Transfer:
        """From the `machine`'s magnets to "spill"."""
        setting = self.spill.setting

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            advance = setting.advance(frequency, ripple, columns)
            return np.asarray(self._of_advance(frequency)[:, None, None] * advance)

        return Transfer(self.name, machine.magnets, ("spill",), action)

    def doubt(self, frequency: FloatArray) -> FloatArray:
        """The standard error of ln m, at each `frequency` in Hz."""
        return self.spill.gain(frequency, "")[1]

    def _of_advance(self, frequency: FloatArray) -> np.ndarray:
        """A sweep's spill follows the tune's rate, and a diffusing one its half-derivative."""
        spill, scheme = self.spill, self.spill.setting.scheme
        lead = math.pi / 4 if scheme.knock_out else math.pi / 2
        late = transit_responses(scheme, spill.portraits, frequency)
        closed = late * (spill.feedback.rejections(frequency) if spill.feedback else 1)
        size = spill.estimate(frequency) * spill.factor(frequency)
        return size * np.exp(1j * (lead + np.angle(closed.mean(axis=0))))
