"""A uniform transmission line, solved exactly at each frequency."""

import math
from dataclasses import dataclass

import numpy as np

from circuits.arrays import ComplexArray
from circuits.errors import CircuitError


@dataclass(frozen=True)
class TransmissionLine:
    """A line by its totals: series inductance (H), capacitance (F) and series resistance (Ω).

    With Z = R + sL, Y = sC and θ = √(ZY), the telegrapher's equations give half the line an
    impedance of (Z/θ) tanh(θ/2) when its middle is shorted, and an admittance of (Y/θ) tanh(θ/2)
    when it is open. As in SPICE, no current passes from one port's nodes to the other's.
    """

    inductance: float
    capacitance: float
    resistance: float = 0.0

    def __post_init__(self) -> None:
        series = (self.inductance, self.resistance)
        if not (
            0 < self.capacitance < math.inf and min(series) >= 0 and 0 < sum(series) < math.inf
        ):
            raise CircuitError("a line needs a capacitance, and an inductance or a resistance")

    @property
    def impedance(self) -> float:
        """The characteristic impedance without loss, in Ω."""
        return math.sqrt(self.inductance / self.capacitance)

    @property
    def delay(self) -> float:
        """From end to end without loss, in s."""
        return math.sqrt(self.inductance * self.capacitance)

    def odd(self, s: ComplexArray) -> ComplexArray:
        """The impedance of half the line, shorted, at s in 1/s."""
        return (self.resistance + s * self.inductance) * self._half(s)

    def even(self, s: ComplexArray) -> ComplexArray:
        """The admittance of half the line, open, at s in 1/s."""
        return s * self.capacitance * self._half(s)

    def _half(self, s: ComplexArray) -> ComplexArray:
        angle = np.sqrt((self.resistance + s * self.inductance) * s * self.capacitance)
        return np.tanh(angle / 2) / angle
