"""The ring of equal periods that a study describes in `lattice.layout`."""

import math
from collections import Counter
from dataclasses import replace

from beam.lattice.elements import Aperture, Cavity, Drift, Element
from beam.lattice.lattice import MAX_ELEMENTS
from beam.lattice.magnets import Bend, Multipole, Quadrupole
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.lattice import LayoutMagnet, LayoutSection


def layout_elements(layout: LayoutSection, apertures: bool) -> tuple[Element, ...]:
    """Magnets and cavities are numbered in beam order. The cavities have no voltage yet."""
    if layout.periods * len(layout.period) > MAX_ELEMENTS:
        raise StudyError(f"lattice.layout has over {MAX_ELEMENTS:,} elements, which is the limit.")
    kinds = {kind.name.lower(): _magnet(kind, layout) for kind in layout.magnets}
    period = [
        kinds[item.lower()]
        if isinstance(item, str)
        else Drift(name="DRIFT", length=item, aperture=_pipe(layout))
        for item in layout.period
    ]
    elements: list[Element] = []
    copies: Counter[str] = Counter()
    for number in range(1, layout.periods + 1):
        cavities = [Cavity(name="RF")] * layout.cavity_periods.count(number)
        for element in (*cavities, *period):
            copies[element.name] += 1
            name = f"{element.name}{copies[element.name]:02d}"
            aperture = element.aperture if apertures else None
            elements.append(replace(element, name=name, aperture=aperture))
    return tuple(elements)


def _pipe(layout: LayoutSection) -> Aperture | None:
    radius = layout.pipe_radius
    return Aperture(radius_x=radius, radius_y=radius) if radius else None


def _magnet(kind: LayoutMagnet, layout: LayoutSection) -> Element:
    magnet: Element
    if kind.radius:
        angle = kind.length / kind.radius
        if abs(angle * kind.edges) >= math.pi / 2:
            raise StudyError(
                f"lattice.layout turns the pole faces of {kind.name} by 90° or more. Its edges "
                "are a share of its angle: 0 for a sector, 0.5 for a rectangular bend."
            )
        k2 = kind.k2 if layout.use_k2 else 0.0
        magnet = Bend(angle=angle, k1=kind.k1, k2=k2, e1=angle * kind.edges, e2=angle * kind.edges)
    elif kind.k1:
        magnet = Quadrupole(k1=kind.k1, knl=(0.0, 0.0, kind.k2 * kind.length) if kind.k2 else ())
    else:
        magnet = Multipole(knl=(0.0, 0.0, kind.k2 * kind.length))
    height = kind.half_height
    aperture = Aperture(layout.magnet_half_width, height) if height else _pipe(layout)
    return replace(magnet, name=kind.name, length=kind.length, aperture=aperture)
