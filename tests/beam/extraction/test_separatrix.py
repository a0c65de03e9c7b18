import math

import numpy as np
import pytest

from beam import twiss
from beam.extraction.resonance import corner_radius, driving_terms, nearest_resonance, stable_area
from beam.extraction.separatrix import HeldRing
from tests.beam.extraction.rings import cell


@pytest.mark.parametrize("distance", [1e-3, -1e-3])
def test_near_the_resonance_the_tracked_triangle_is_the_formulas(distance):
    lattice = cell(1 / 3 + distance)
    optics = twiss(lattice)
    sextupole = abs(driving_terms(lattice, optics, 1 / 3).sum())
    assert sextupole == pytest.approx(0.5 * optics.betx[1] ** 1.5 * 0.2)
    held = HeldRing(lattice, optics, {})
    squares = held.squared_radii(held.edge(distance, sextupole))
    # The next order is about a turn's change of phase, 2π δQ, three times over: 2 %.
    tolerance = 6 * math.pi * abs(distance)
    assert math.pi * squares.mean() == pytest.approx(
        stable_area(distance, sextupole), rel=tolerance
    )
    corner = corner_radius(distance, sextupole)
    assert math.sqrt(squares.min()) == pytest.approx(corner / 2, rel=tolerance)


def test_a_held_rings_tune_is_that_of_the_ring_with_its_magnets_changed():
    lattice = cell(0.32)
    elements = list(lattice.elements)
    elements[2] = elements[2].scaled(0.02)
    changed = twiss(type(lattice)(tuple(elements), lattice.reference), delta=1e-3)
    held = HeldRing(lattice, twiss(lattice), {2: 0.02}, delta=1e-3)
    assert changed.qx > 0.325 and held.tune == pytest.approx(changed.qx, abs=1e-8)


def test_the_nearest_resonance_is_no_whole_number():
    found = [nearest_resonance(tune) for tune in (1.05, 1.49, 1.51, 1.95)]
    assert found == pytest.approx(np.array([4, 4, 5, 5]) / 3)
