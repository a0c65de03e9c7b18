"""A ring: its elements in order, and the particle that it is set for."""

import math
from dataclasses import astuple, dataclass, fields
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray
from beam.errors import LatticeError
from beam.lattice.elements import Bend, Cavity, DipoleEdge, Element, Multipole, Patch, Solenoid
from beam.lattice.reference import Reference

MAX_ELEMENTS = 1_000_000


@dataclass(frozen=True)
class Lattice:
    elements: tuple[Element, ...]
    reference: Reference

    def __post_init__(self) -> None:
        if len(self.elements) > MAX_ELEMENTS:
            raise LatticeError(
                f"The lattice has {len(self.elements):,} elements; the limit is {MAX_ELEMENTS:,}."
            )
        for index, element in enumerate(self.elements):
            if fault := _fault(element):
                raise LatticeError(f"Element {element.name or index} {fault}.")

    @cached_property
    def positions(self) -> FloatArray:
        """s at the start of every element, then at the end of the last, in m."""
        return np.concatenate([[0.0], np.cumsum([element.length for element in self.elements])])

    @property
    def length(self) -> float:
        return float(self.positions[-1])

    @property
    def revolution_period(self) -> float:
        return self.length / self.reference.speed

    @cached_property
    def cavities(self) -> tuple[Cavity, ...]:
        return tuple(element for element in self.elements if isinstance(element, Cavity))


def _fault(element: Element) -> str | None:
    for field in fields(element):
        value = getattr(element, field.name)
        numbers = value if isinstance(value, tuple) else (value,)
        if not all(math.isfinite(number) for number in numbers if isinstance(number, float)):
            return f"has {field.name} = {value}; give a finite number"
    if element.length < 0:
        return f"has the negative length {element.length:g} m"
    if element.length == 0 and isinstance(element, Bend) and element.angle:
        return "bends but has no length; make a thin bend a Multipole with an angle"
    if element.length == 0 and isinstance(element, Solenoid) and element.ks and element.lrad <= 0:
        return "is a solenoid with no length; give it one, or an lrad"
    if isinstance(element, Patch) and (element.length or element.aperture):
        return "is a patch, which cannot have a length or an aperture"
    if element.length > 0 and isinstance(element, Multipole) and element.angle:
        return "is a thick multipole with an angle; make it a Bend"
    if element.length > 0 and isinstance(element, DipoleEdge):
        return "is a dipole edge, which cannot have a length"
    if element.aperture and not all(size > 0 for size in astuple(element.aperture)[:4]):
        return "has an aperture whose half axes are not all positive"
    return None
