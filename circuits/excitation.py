"""Iron that saturates: a magnet's field against its current, and the inductance that follows."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import FloatArray
from circuits.cell import Model
from circuits.errors import CircuitError
from circuits.parts import Block
from circuits.ring import Ring
from circuits.winding import Winding


@dataclass(frozen=True, eq=False)
class ExcitationCurve:
    """`fields`, in any unit, at `currents` in A. Both rise, and start at zero current. Only sizes
    count, so a negative current is as a positive one.

    The field is straight between the points. Each stretch has its slope at its middle, and the
    slope is straight between those: it is right to second order, and never overshoots.
    """

    currents: FloatArray
    fields: FloatArray

    @classmethod
    def through(cls, currents: ArrayLike, fields: ArrayLike) -> "ExcitationCurve":
        """From rising currents above or at zero. A curve that starts above it gets the origin."""
        points = np.array([currents, fields], float)
        points = np.insert(points, 0, 0, axis=1) if points[0, 0] else points
        if points.shape[1] < 3:
            raise CircuitError("an excitation curve needs two or more currents above zero")
        if len(bad := np.flatnonzero((np.diff(points) <= 0).any(axis=0))):
            (low, high), (before, after) = points[:, bad[0] : bad[0] + 2]
            raise CircuitError(
                f"the field goes from {before:g} at {low:g} A to {after:g} at {high:g} A, and both "
                "must rise. Give one branch of the curve, in the order of its currents"
            )
        return cls(points[0], points[1])

    def field(self, current: ArrayLike) -> FloatArray:
        """NaN past the curve's end."""
        return np.interp(np.abs(current) * (1 - 1e-12), self.currents, self.fields, right=np.nan)

    def current(self, field: ArrayLike) -> FloatArray:
        """The inverse of `field`."""
        return np.interp(np.abs(field), self.fields, self.currents, right=np.nan)

    def slope(self, current: ArrayLike) -> FloatArray:
        """dB/dI over its largest: the differential inductance over that of unsaturated iron."""
        middles = (self.currents[1:] + self.currents[:-1]) / 2
        return np.interp(np.abs(current), middles, self._slopes / self._slopes.max())

    def response(self, current: ArrayLike) -> FloatArray:
        """d ln B / d ln I."""
        return self.slope(current) * self._slopes.max() * np.abs(current) / self.field(current)

    @cached_property
    def _slopes(self) -> FloatArray:
        return np.diff(self.fields) / np.diff(self.currents)


def saturated(ring: Ring, share: float) -> Ring:
    """With this share of the inductance that makes each magnet's field. A subcircuit that names no
    inductor for its field has it in all of them."""

    @cache
    def changed(model: Model) -> Model:
        if isinstance(model, Winding):
            return replace(model, inductance=share * model.inductance)
        parts = model.parts if isinstance(model, Block) else ()
        coils = {part.name for part in parts if part.kind == "L" and not part.auxiliary}
        if not (isinstance(model, Block) and coils):
            raise CircuitError(
                "an excitation curve sets the magnets' inductance, so it needs magnets that are "
                "given by their values, or by a subcircuit with an inductor. For a measured "
                "impedance, use `ripplebeam fit`, or give tune_per_ampere in place of the curve"
            )
        coils = coils & dict(model.field).keys() or coils
        scaled = (replace(x, value=share * x.value) if x.name in coils else x for x in parts)
        return replace(model, parts=tuple(scaled))

    return ring.with_magnets(lambda magnet: replace(magnet, model=changed(magnet.model)))
