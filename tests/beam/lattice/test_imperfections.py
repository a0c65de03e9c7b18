import math
from dataclasses import replace

import numpy as np
import pytest

from beam.lattice.imperfections import Imperfections, with_errors
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import Bend, Multipole, Quadrupole
from beam.lattice.reference import Reference
from beam.lattice.strengths import strength
from beam.optics.twiss import twiss
from tests.beam.cells import fodo

COUNT = 2000
RMS_TOLERANCE = 4 / math.sqrt(2 * COUNT)  # four standard errors
RING = fodo()


def spoil(lattice, seed=1, **errors):
    return with_errors(lattice, Imperfections(**errors), np.random.default_rng(seed))


def many(magnet, **errors):
    return spoil(Lattice((magnet,) * COUNT, Reference(1e9)), **errors).elements


def test_errors_have_their_rms_and_are_independent():
    magnets = many(Quadrupole(length=0.5, k1=2.0), gradient=1e-3, dx=2e-4, roll=5e-4, cut=10)
    drawn = np.array([(m.k1 / 2 - 1, m.dx, m.tilt) for m in magnets]).T
    assert drawn.std(axis=1) == pytest.approx([1e-3, 2e-4, 5e-4], rel=RMS_TOLERANCE)
    assert np.abs(np.corrcoef(drawn) - np.eye(3)).max() < 4 / math.sqrt(COUNT)


def test_no_error_lies_beyond_the_cut():
    dy = np.abs([m.dy for m in many(Quadrupole(length=0.5), dy=1e-3, cut=2)])
    assert 1.9e-3 < dy.max() <= 2e-3


def test_a_field_error_scales_every_multipole_and_leaves_the_reference_orbit():
    bend = Bend(length=2.0, angle=0.1, k1=0.05, k2=0.3)
    for magnet in many(bend, field=1e-3)[:5]:
        ratios = [strength(magnet, n).real / strength(bend, n).real for n in range(3)]
        assert ratios == pytest.approx([ratios[0]] * 3, abs=1e-12)
        assert ratios[0] != 1
        assert magnet.angle == bend.angle


def test_multipole_errors_are_relative_to_the_main_field_at_the_radius():
    radius, quadrupole = 0.03, Quadrupole(length=0.5, k1=2.0)
    magnets = many(quadrupole, normal=(0, 0, 0, 2e-4), skew=(0, 0, 1e-4), radius=radius, cut=10)
    fields = np.array(
        [[strength(m, n) * radius**n / math.factorial(n) for n in (2, 3)] for m in magnets]
    )
    relative = fields / (2.0 * 0.5 * radius)
    assert relative[:, 0].imag.std() == pytest.approx(1e-4, rel=RMS_TOLERANCE)
    assert relative[:, 1].real.std() == pytest.approx(2e-4, rel=RMS_TOLERANCE)


def test_displaced_quadrupoles_give_the_closed_orbit_of_the_textbook():
    """y = √β / (2 sin πQ) Σ θ √β cos(μ - πQ), with each quadrupole's kick at its centre.

    A quadrupole is 0.4 rad of focusing long, so a thin one errs by about 0.4² / 12.
    """
    ring, bare = spoil(RING, magnets="Q*", dy=1e-4), twiss(RING)
    at = np.array([k for k, element in enumerate(ring.elements) if element.dy])
    kicks = np.array([-ring.elements[k].k1 * 0.3 * ring.elements[k].dy for k in at])
    waves = np.sqrt(bare.bety) * np.cos(2 * np.pi * bare.muy - np.pi * bare.qy)
    terms = (
        np.sqrt(bare.bety[0])
        / (2 * np.sin(np.pi * bare.qy))
        * kicks
        * (waves[at] + waves[at + 1])
        / 2
    )
    assert twiss(ring).y[0] == pytest.approx(
        terms.sum(), abs=0.4**2 / 12 * np.linalg.norm(terms) * 2
    )
    assert abs(terms.sum()) > 0.2 * np.linalg.norm(terms)


def test_a_rolled_bend_kicks_vertically_and_keeps_the_reference_orbit_flat():
    magnets = many(Bend(length=1.0, angle=0.1), roll=1e-3, cut=10)
    assert not any(magnet.tilt for magnet in magnets)
    assert np.std([m.ksl[0] for m in magnets]) == pytest.approx(1e-4, rel=RMS_TOLERANCE)


def test_adding_a_kind_of_error_leaves_the_others_as_they_were():
    alone, both = spoil(RING, dx=1e-4), spoil(RING, dx=1e-4, dy=1e-4)
    assert tuple(replace(element, dy=0.0) for element in both.elements) == alone.elements
    assert spoil(RING, seed=2, dx=1e-4) != alone


def test_the_slices_of_a_magnet_share_its_error():
    slices = tuple(Multipole(name=f"q..{n}", knl=(0.0, 0.1)) for n in (1, 2))
    a, b, c, d = spoil(Lattice(slices * 2, Reference(1e9)), dx=1e-3).elements
    assert a.dx == b.dx != c.dx == d.dx
