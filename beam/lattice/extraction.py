"""The elements of a slow extraction: the septum, and the exciter of RF knock-out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from beam.kernels import transport as kinds
from beam.kernels.losses import BOUND
from beam.lattice.elements import Aperture, Element
from beam.lattice.magnets import LatticeMagnet
from beam.lattice.steps import Step


@dataclass(frozen=True, kw_only=True)
class Septum(Element):
    """A thin septum, which takes every particle beyond x = `position` (m) out of the ring.

    The sign of `position` chooses the side. In a ring with a septum, `Tracker.losses` also gives
    the coordinates with which each particle left.
    """

    position: float = 0.0

    keeps_exits = True

    def steps(
        self, index: int, begin: float, end: float, apertures: bool, gradient_only: bool
    ) -> Iterator[Step]:
        if apertures:  # one whose other edge lies beyond all bounds
            centre = self.position - math.copysign(BOUND, self.position)
            yield Aperture(half_width=BOUND, dx=centre).step(index)

    def _own_fault(self) -> str | None:
        if self.length or self.aperture or self.tilt or self.dx or self.dy:
            return "is a septum, which has only a name and a position"
        return None if self.position else "is a septum on the axis; give it a position"


@dataclass(frozen=True, kw_only=True)
class Exciter(LatticeMagnet):
    """A thin horizontal kicker on an RF carrier, which acts at each particle's own arrival time.

    It has no field of its own: its column of the ripple, a, is its amplitude in rad. A particle
    that comes Δt after the reference gets Δpx = a cos(phase + ω Δt), where ω is `wavenumber`
    (rad/m) times the reference's speed. Two of them, at the phases 0 and π/2, carry any narrow-band
    signal: Re(A exp(iω Δt)) takes the real and the imaginary part of A. The change of
    energy, which is the kick times x times `wavenumber`, is left out.
    """

    wavenumber: float = 0.0
    phase: float = 0.0  # rad

    def _own_fault(self) -> str | None:
        return "is an exciter, which cannot have a length" if self.length else None

    def _thin(self, whole: float) -> Iterator[Step]:
        yield Step(kinds.EXCITER, (0.0, self.wavenumber, self.phase), {0: 1.0})
