"""Whole rings against plain MAD-X, to the tolerances that validation/README.md states."""

import pytest

from beam import match, read_lattice
from beam.lattice.names import find_magnets
from tests.beam.formats.rings import EVERYTHING, SIMPLE, THIN

validation = pytest.importorskip("validation.madx_optics")

ERRORS = """
eoption, seed=3; select, flag=error, pattern="^[qms][fdsr]$";
ealign, dx:=1e-4*tgauss(2), dy:=1e-4*tgauss(2), ds:=1e-3*tgauss(2), dpsi:=3e-4*tgauss(2),
        dphi:=1e-4*tgauss(2), dtheta:=1e-4*tgauss(2);
select, flag=error, clear; select, flag=error, pattern="^m[sr]$";
efcomp, dkn:={1e-4*tgauss(2), 1e-3*tgauss(2)};
"""
CORRECTED = ERRORS + "twiss; correct, flag=ring, mode=micado, ncorr=4, plane=x;"


@pytest.mark.parametrize(
    "then", ["", THIN, ERRORS, CORRECTED], ids=["thick", "thin", "errors", "corrected"]
)
def test_a_ring_with_every_element_has_the_optics_of_madx(madx, write, then):
    madx.input(EVERYTHING + then)
    lattice = read_lattice(write(EVERYTHING + then))
    result = validation.compare(lattice, madx)
    assert result.misses(tune_tolerance=1e-3) == []
    assert result.orbit_error < 1e-3 * result.largest_orbit
    assert (lattice.reference.charge, lattice.reference.energy) == pytest.approx((6, 12.5e9))
    assert len(find_magnets(lattice, "ms")) == 8


@pytest.mark.parametrize("name", validation.RINGS)
def test_a_public_lattice_has_the_optics_of_madx(shared_data, madx, tmp_path, name):
    lattice = validation.load(name, shared_data, madx, tmp_path)
    assert validation.compare(lattice, madx).misses() == []


def test_madx_finds_the_tunes_and_chromaticities_that_we_matched(madx, write):
    script = SIMPLE.replace("qf, d, d", "qf, sf, d").replace("qd, d", "qd, sd")
    script = "sf: sextupole, l=0.5; sd: sextupole, l=0.5;" + script + "use, sequence=ring;"
    matched = match(read_lattice(write(script)), qx=2.21, qy=1.68, dqx=-1.0, dqy=0.5)
    by_name = {element.name: element for element in matched.elements}
    madx.input(script + f"kf = {by_name['qf'].k1}; kd = {by_name['qd'].k1};")
    madx.input("".join(f"{name}->k2 = {by_name[name].knl[2] / 0.5};" for name in ("sf", "sd")))
    result = validation.compare(matched, madx)
    assert result.tunes == pytest.approx([2.21, 1.68], abs=1e-6)
    assert result.chromaticity == pytest.approx([-1.0, 0.5], abs=0.1)
