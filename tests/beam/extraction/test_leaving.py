import numpy as np
import pytest

from beam import twiss
from beam.extraction.controls import Ramp, Swing
from beam.extraction.spill import STAGE, STAYED, Extraction, Spill, StoredBeam
from tests.beam.extraction.rings import LENGTH, cell


def swept(turns=3 * STAGE):
    lattice = cell(0.322)
    sweep = Ramp((2,), np.array([0.0, turns]), np.array([0.0, 0.03]))
    return Extraction(lattice, twiss(lattice), (sweep,), turns)


def beam(count=200):
    scale = np.array([4e-3, 1e-4, 0, 0, 3, 1e-4])[:, None]
    return StoredBeam.at(0, scale * np.random.default_rng(2).normal(size=(6, count)))


def exits_of(extraction, stored, lead=0):
    spill = Spill(extraction, stored, lead=lead)
    spill.track(extraction.turns)
    return spill


def test_a_spill_is_the_same_however_it_is_cut_saved_or_taken_up_before_the_exits():
    whole = exits_of(swept(), beam(), lead=STAGE)
    assert np.mean(whole.exits.element == 0) > 0.9
    first, second = Spill(swept(), beam()), Spill(swept(), beam(), threads=2)
    first.track(5000)
    second.restore(first.state())
    second.track(3 * STAGE - 5000)
    late = whole.before_exit
    assert np.nanmin((whole.exits.turn - late.turn)[late.turn > 0]) > STAGE - 2
    for other in second, exits_of(swept(), late):
        assert np.array_equal(other.exits.turn, whole.exits.turn, equal_nan=True)
        assert np.array_equal(other.exits.coordinates, whole.exits.coordinates, equal_nan=True)


def test_a_particle_that_is_ahead_leaves_earlier():
    start = np.zeros((6, 2))
    start[0], start[4] = 0.07, [0.0, LENGTH / 4]
    assert exits_of(swept(10), StoredBeam.at(0, start)).exits.turn == pytest.approx([0, -0.25])


@pytest.mark.parametrize("harmonic", [0, 12])
def test_an_exciter_is_in_resonance_on_a_sideband_of_the_particles_own_revolution(harmonic):
    """The particle laps the reference seven times, and so passes two wraps of z."""
    delta, turns, kick = 2e-3, 3500, 1e-7
    optics = twiss(plain := cell(0.3325, k2l=0.0), delta)
    own = (harmonic + optics.qx) * (1 + delta / plain.reference.gamma**2)

    def amplitude(tune):
        lattice = cell(0.3325, k2l=0.0, exciter=tune)
        tone = Swing((6, 7), tune, kick * np.array([1, -1j]))
        start = StoredBeam.at(0, np.array([[0, 0, 0, 0, 0, delta]]).T)
        spill = exits_of(Extraction(lattice, twiss(lattice), (tone,), turns, "double"), start)
        assert spill.exits.element[0] == STAYED
        return np.sqrt(
            2 * optics.actions(spill.state()["coordinates"] * np.c_[[1, 1, 1, 1, 1, 0]])[0, 0]
        )

    full = turns * kick * np.sqrt(optics.betx[0]) / 2
    if harmonic:
        assert amplitude(harmonic + optics.qx) < 0.05 * full
    # Each wrap, on the turns 750 and 2,250, skips three turns of the carrier. That is a whole
    # number of cycles but for 3 (own − harmonic − ⅓): an error in the tune of second order in δ.
    steps = np.exp(6j * np.pi * own * np.arange(3)) @ [750, 1500, 1250] / turns
    assert abs(steps) > 0.94 and amplitude(own) == pytest.approx(full * abs(steps), rel=0.01)
