"""A switch-mode converter: legs that switch between the rails of a DC link, and their lines.

Each leg's pulse is centred on its module's carrier. A leg that is high for the share D of a period
has the peak amplitude 2 V sin(nπD) / (nπ) at n times the switching frequency, for a link of V.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray, IntArray
from circuits.errors import CircuitError
from powersupply.converter import ConverterLines
from powersupply.lines import combine

Bridge = Literal["buck", "bipolar", "unipolar"]

_ROUNDING = 1e-12  # of the link's voltage


class Leg(NamedTuple):
    """The duty cycle is `idle` + `gain` × the output over the link's voltage."""

    idle: float
    gain: float
    centre: float  # of its pulse, in periods after the carrier's


# The leg of the positive lead, then that of the negative one.
LEGS: dict[Bridge, tuple[Leg, Leg]] = {
    "buck": (Leg(0.0, 1.0, 0.0), Leg(0.0, 0.0, 0.0)),
    "bipolar": (Leg(0.5, 0.5, 0.0), Leg(0.5, -0.5, 0.5)),
    "unipolar": (Leg(0.5, 0.5, 0.0), Leg(0.5, -0.5, 0.0)),
}


@dataclass(frozen=True)
class SwitchMode:
    """A switch-mode converter: `modules` in parallel, evenly interleaved, with ideal switches.

    - `link_voltage` (V): of the DC link.
    - `switching_frequency` (Hz): of each leg.
    - `bridge`: one leg ("buck"), or two that switch against each other ("bipolar") or on one
      carrier ("unipolar").
    - `link_ripple`: pairs of a frequency (Hz) and a peak share of the link's voltage.
    - `mismatch`: the share by which the first module's link exceeds the others'.
    - `node_share`: V_CM over the sum of both legs' voltages against the middle of the link.

    The output is the modules' mean. Pulses of height H and duty cycle D have the peak 2 H |sin nπD|
    / (nπ) at n times their rate.
    """

    link_voltage: float
    switching_frequency: float
    bridge: Bridge = "buck"
    modules: int = 1
    link_ripple: tuple[tuple[float, float], ...] = ()
    mismatch: float = 0.0
    node_share: float = 1.0

    def __post_init__(self) -> None:
        if not (self.link_voltage > 0 and self.switching_frequency > 0 and self.modules >= 1):
            raise CircuitError("a converter needs a link voltage, a frequency and a module")
        if self.bridge not in LEGS:
            raise CircuitError(f"there is no bridge {self.bridge!r}; choose {', '.join(LEGS)}")

    @property
    def links(self) -> FloatArray:
        """Each module's link voltage, in V. Their mean is `link_voltage`."""
        shares = 1 + self.mismatch * (np.arange(self.modules) == 0)
        return self.link_voltage * shares / shares.mean()

    def duty_cycles(self, voltage: float) -> tuple[float, float]:
        """The share of a period for which each leg is high, for a mean `voltage` (V)."""
        plus, minus = (x.idle + x.gain * voltage / self.link_voltage for x in LEGS[self.bridge])
        return plus, minus

    def check(self, voltage: ArrayLike, current: ArrayLike) -> None:
        """Raise a `CircuitError` unless it gives each mean `voltage` (V) at its `current` (A)."""
        if (most := np.abs(voltage).max()) > self.link_voltage:
            raise CircuitError(
                f"the programme needs {most:.4g} V of a supply whose link has "
                f"{self.link_voltage:.4g} V. Raise supply.link_voltage or supply.headroom"
            )
        volts, amperes = np.min(voltage), np.min(current)
        if self.bridge == "buck" and min(volts, amperes) < -1e-9:
            needed = f"{volts:.4g} V" if volts < 0 else f"{amperes:.4g} A"
            raise CircuitError(
                f"the programme needs {needed}, and a buck converter gives nothing negative. "
                'Set supply.bridge to "unipolar" or "bipolar"'
            )

    def lines(self, voltage: float, current: float, highest: float) -> ConverterLines:
        """Its lines up to `highest` (Hz), while it gives a mean `voltage` (V) at `current` (A).

        The link's ripple multiplies the switched voltage: it passes in proportion to the mean,
        and stands to each side of every switching line.
        """
        self.check(voltage, current)
        reach = highest + max((f for f, _ in self.link_ripple), default=0.0)
        most = int(reach / self.switching_frequency + 1e-9)
        orders = np.arange(-most, most + 1)
        plus, minus = (
            self._series(orders, duty, leg.centre)
            for duty, leg in zip(self.duty_cycles(voltage), LEGS[self.bridge], strict=True)
        )
        modes = 2 * np.stack([plus - minus, self.node_share * (plus + minus)], axis=1)
        shifts = [(0.0, 1.0), *((s * f, x / 2) for f, x in self.link_ripple for s in (1, -1))]
        frequency, volts = combine(
            *((np.round(orders * self.switching_frequency + f, 6), x * modes) for f, x in shifts)
        )
        real = np.abs(volts).max(axis=1) > _ROUNDING * self.link_voltage
        kept = real & (frequency > 0) & (frequency <= highest * (1 + 1e-9))
        return ConverterLines(frequency[kept], volts[kept, 0], volts[kept, 1])

    def _series(self, orders: IntArray, duty: float, centre: float) -> ComplexArray:
        """Two-sided Fourier coefficients of a leg against the link's middle, over all modules."""
        centres = centre + self.carriers
        links = np.exp(-2j * np.pi * np.outer(orders, centres)) @ self.links / self.modules
        return links * (duty * np.sinc(orders * duty) - (orders == 0) / 2)

    @property
    def carriers(self) -> FloatArray:
        """The delay of each module's carrier, in periods. They share out the ripple's period."""
        return np.arange(self.modules) / self.pulses

    @property
    def pulses(self) -> int:
        """The pulses of the output in one switching period."""
        return self.modules * (2 if self.bridge == "unipolar" else 1)
