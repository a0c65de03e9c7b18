"""What every kind of converter gives: its lines at one operating point."""

from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray


class ConverterLines(NamedTuple):
    """Peak volts (f,) of a converter's V_DM, before the filter, and V_CM, at frequencies in Hz."""

    frequency: FloatArray
    differential: ComplexArray
    common: ComplexArray


class Converter(Protocol):
    """A source of voltage that switches, and so has lines."""

    def check(self, voltage: ArrayLike, current: ArrayLike) -> None:
        """Raise a `CircuitError` unless it gives each mean `voltage` (V) at its `current` (A)."""

    def lines(self, voltage: float, current: float, highest: float) -> ConverterLines:
        """Its lines up to `highest` (Hz), while it gives a mean `voltage` (V) at `current` (A)."""
