import numpy as np
import pytest

from beam.errors import LatticeError
from beam.lattice.imperfections import Imperfections, with_errors
from beam.optics.matching import match
from beam.optics.twiss import twiss
from tests.beam.cells import fodo

RING = fodo()
OPTICS = twiss(RING)


def changed(lattice):
    pairs = zip(lattice.elements, RING.elements, strict=True)
    return {new.name.rstrip("12345678") for new, old in pairs if new != old}


@pytest.mark.parametrize("tunes", [(2.31, 1.77), (1.62, 2.41), (2.97, 1.04)])
def test_tunes_are_reached_across_integers_by_the_quadrupoles_alone(tunes):
    matched = match(RING, qx=tunes[0], qy=tunes[1])
    optics = twiss(matched)
    assert (optics.qx, optics.qy) == pytest.approx(tunes, abs=1e-7)
    assert changed(matched) == {"QF", "QD"}


def test_a_plane_that_is_not_given_keeps_its_tune():
    optics = twiss(match(RING, qy=1.71))
    assert (optics.qx, optics.qy) == pytest.approx((OPTICS.qx, 1.71), abs=1e-7)


def test_one_family_sets_one_plane_and_leaves_the_other_free():
    optics = twiss(match(RING, dqx=0.0, sextupoles=["SF*"]))
    assert optics.dqx == pytest.approx(0.0, abs=1e-3)
    assert optics.dqy < OPTICS.dqy - 0.1


def test_matched_sextupoles_have_the_strengths_of_the_first_order_formula():
    """Δξ = ±(1/4π) Σ β D k2 L, with β D from the trapezoid rule, which is good to 0.1 % here."""
    matched = match(RING, dqx=0.0, dqy=0.0)
    assert changed(matched) == {"SF", "SD"}
    k2l = np.array([e.knl[2] if e.name.startswith("S") else 0.0 for e in matched.elements])
    for beta, change in ((OPTICS.betx, -OPTICS.dqx), (-OPTICS.bety, -OPTICS.dqy)):
        lever = beta * OPTICS.dx
        assert k2l @ (lever[:-1] + lever[1:]) / (8 * np.pi) == pytest.approx(change, rel=3e-3)


def test_named_families_are_the_only_ones_to_change_even_if_they_were_off():
    matched = match(RING, qx=OPTICS.qx + 0.02, quadrupoles=["SF*", "SD*"])
    assert twiss(matched).qx == pytest.approx(OPTICS.qx + 0.02, abs=1e-7)
    assert changed(matched) == {"SF", "SD"}


def test_tunes_and_chromaticities_are_met_together_on_a_closed_orbit():
    errors = Imperfections(dx=3e-4, dy=3e-4, roll=1e-3)
    ring = with_errors(RING, errors, np.random.default_rng(1))
    optics = twiss(match(ring, qx=2.28, qy=1.81, dqx=1.0, dqy=-1.0))
    assert (optics.qx, optics.qy) == pytest.approx((2.28, 1.81), abs=1e-7)
    assert (optics.dqx, optics.dqy) == pytest.approx((1.0, -1.0), abs=1e-3)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"qx": 2.0}, "integer"),
        ({"qx": 9.3}, "cannot reach the tunes 9.3"),
        ({"qx": 2.1, "qy": 1.7, "quadrupoles": ["QF*"]}, "two families"),
        ({"dqx": 0.0, "sextupoles": ["SX*"]}, "No magnet's name fits"),
    ],
)
def test_a_goal_out_of_reach_is_refused(goal, message):
    with pytest.raises(LatticeError, match=message):
        match(RING, **goal)
