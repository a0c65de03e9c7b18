"""A spill whose particles are taken up from a faster sweep, against one that is tracked in full."""

import numpy as np
import pytest

import ripplebeam
from beam.extraction.preview import WITNESSES
from ripplebeam.analyses.spill.case import Fate
from tests.ripplebeam.analyses.spill.cell import CELL, volts
from validation.spill.preview import shortened_and_full

LONG = {"spill.duration": 0.1, "beam.macroparticles": 1000, "beam.emittance_x": 6e-6}


def both_ways(settings):
    return shortened_and_full(ripplebeam.load_study(CELL, LONG | settings))[0]


def test_each_particle_leaves_within_a_transit_time_of_when_it_would():
    short, full = both_ways(volts(300.0, 0.1))
    late = (np.asarray(short.seeds[0]["time"]) - np.asarray(full.seeds[0]["time"]))[WITNESSES:]
    assert 0 < np.nanmedian(np.abs(late)) < 3e-4
    stayed = [case.seeds[0]["fate"] == Fate.STAYED for case in (short, full)]
    assert stayed[0].any() and np.all(stayed[0] <= stayed[1])
    (line,), (true,) = short.lines, full.lines
    assert line["modulation"] == pytest.approx(true["modulation"], abs=2 * true["modulation_error"])
    assert true["modulation"] > 0.5


def test_a_spill_whose_ripple_takes_particles_out_early_is_tracked_in_full():
    short, full = both_ways(volts(300.0, 6.0))
    assert np.array_equal(short.seeds[0]["time"], full.seeds[0]["time"], equal_nan=True)
