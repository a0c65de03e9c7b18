"""A ring in ImpactX's own elements, each cut into slices of about our distance between kicks."""

from collections.abc import Iterator
from typing import Any

from beam import Bend, Cavity, Drift
from benchmarks.peers.work import Work


def own_elements(work: Work) -> Iterator[tuple[float, str, dict[str, Any]]]:
    """Each one's place, class and arguments."""
    lattice = work.lattice
    for element, s in zip(lattice.elements, lattice.positions, strict=False):
        slices = max(round(element.length * work.kicks / lattice.length), 1)
        if isinstance(element, Cavity):
            frequency = element.harmonic / lattice.revolution_period
            yield s, "ShortRF", {"V": element.voltage / lattice.reference.mass, "freq": frequency}
        elif isinstance(element, Bend):
            radius = element.length / element.angle
            body = {"ds": element.length, "rc": radius, "k": element.k1, "nslice": slices}
            yield s, "DipEdge", {"psi": element.e1, "rc": radius, "g": 0.0, "K2": 0.0}
            yield s, "CFbend", body
            yield s, "DipEdge", {"psi": element.e2, "rc": radius, "g": 0.0, "K2": 0.0}
        elif element.length:
            assert isinstance(element, Drift)
            yield s, "Drift", {"ds": element.length, "nslice": slices}
