"""A measured network that stands for a magnet or a choke as it is."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.errors import CircuitError


@dataclass(frozen=True, eq=False)
class Measured:
    """A magnet or a choke as it was measured, in place of a model.

    `network` is a scikit-rf network: a one-port, whose impedance is put in series, or a two-port.
    `ground_capacitance` (F) is split between the ends.

    A sweep cannot tell the magnetising current from the eddy currents. The field is therefore taken
    from the flux: its current is the voltage across the network over R + jωL, with the R and L of
    the lowest measured frequency.
    """

    network: Any
    ground_capacitance: float = 0.0

    name: ClassVar[str] = "measured"
    pins: ClassVar[tuple[str, ...]] = ("a", "b")

    def __post_init__(self) -> None:
        frequency = self.network.f
        if self.network.nports > 2 or np.count_nonzero(frequency > 0) < 2:
            raise CircuitError(
                f"{self._label} has {self.network.nports} ports and {len(frequency)} frequencies; "
                "a magnet or choke needs one or two ports, at two frequencies or more"
            )
        if np.any(np.diff(frequency) <= 0) or not np.all(np.isfinite(self._measured()[1])):
            raise CircuitError(f"{self._label} repeats a frequency, or holds an ideal short")
        if not self.inductance > 0:
            raise CircuitError(
                f"{self._label} is not inductive at its lowest frequency, so it cannot stand for "
                "a magnet or choke. Measure from below its first resonance"
            )

    @property
    def _label(self) -> str:
        return f"the measured network {self.network.name or ''}".strip()

    def _measured(self) -> tuple[FloatArray, ComplexArray]:
        """The frequencies above zero, and the admittance matrix (f, 2, 2) at each."""
        kept = self.network.f > 0
        admittance = self.network.y[kept]
        if self.network.nports == 1:
            admittance = admittance * np.array([[1, -1], [-1, 1]])
        return self.network.f[kept], admittance

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest measured frequency, in Hz."""
        frequency = self.network.f[self.network.f > 0]
        return float(frequency[0]), float(frequency[-1])

    @property
    def resistance(self) -> float:
        """Series resistance at the lowest frequency, in Ω."""
        return max(float((-1 / self._measured()[1][0, 1, 0]).real), 0.0)

    @property
    def inductance(self) -> float:
        """Series inductance at the lowest frequency, in H."""
        return float((-1 / self._measured()[1][0, 1, 0]).imag / (2 * np.pi * self.span[0]))

    def core(self, frequency: float) -> tuple[float, float]:
        """The inductance (H), and the eddy resistance (Ω) across it, near `frequency` (Hz)."""
        frequency = float(np.clip(frequency, *self.span))
        series = -1 / self.admittance(np.array([frequency]))[0, 1, 0]
        core = 1 / (series - self.resistance)
        if core.imag >= 0:
            return self.inductance, np.inf
        eddy = 1 / core.real if core.real > 1e-9 * abs(core) else np.inf
        return float(-1 / (2 * np.pi * frequency * core.imag)), float(eddy)

    def admittance(self, frequency: FloatArray) -> ComplexArray:
        """The admittance matrix (f, 2, 2), in S, at each `frequency` (Hz) within `span`."""
        from scipy.interpolate import CubicSpline

        low, high = self.span
        outside = frequency[(frequency < low * (1 - 1e-9)) | (frequency > high * (1 + 1e-9))]
        if len(outside):
            raise CircuitError(
                f"{self._label} covers {low:g} to {high:g} Hz and is not extrapolated, but "
                f"{outside[0]:g} Hz is needed. Narrow the frequency range, measure a wider one, "
                "or fit a model to it with `ripplebeam fit`"
            )
        known, admittance = self._measured()
        # Y (R + jωL) is nearly constant for a winding, so a coarse sweep interpolates well.
        flat = admittance / self.field_admittance(known)[:, None, None]
        between = CubicSpline(np.log(known), flat)(np.log(frequency))
        to_ground = 1j * np.pi * frequency * self.ground_capacitance
        field = self.field_admittance(frequency)
        return between * field[:, None, None] + to_ground[:, None, None] * np.eye(2)

    def field_admittance(self, frequency: FloatArray) -> ComplexArray:
        """The field's current per volt across the network (f,), at each `frequency` (Hz)."""
        return 1 / (self.resistance + 2j * np.pi * frequency * self.inductance)
