"""A spill whose particles are taken up from a faster sweep, against one that is tracked in full."""

import numpy as np
import pytest

import ripplebeam
from beam.extraction.preview import WITNESSES
from ripplebeam.analyses.spill.case import SpillCase
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.analyses.spill.tracking import track_spills
from ripplebeam.jobs.session import open_session
from tests.ripplebeam.analyses.spill.cell import CELL, volts

LONG = {"spill.duration": 0.1, "beam.macroparticles": 1000, "beam.emittance_x": 6e-6}


def shortened_and_full(settings):
    study = ripplebeam.load_study(CELL, LONG | settings)
    with open_session("spill", study, progress=False, threads=1) as session:
        setting = SpillSetting.of(session, study)
        assert setting.preview
        jobs = setting.with_ripple()
        both = track_spills(session, dict.fromkeys(jobs, setting)), session.track(jobs)
        return [SpillCase(setting.case(jobs, tracked)) for tracked in both]


def test_each_particle_leaves_within_a_transit_time_of_when_it_would():
    short, full = shortened_and_full(volts(300.0, 0.1))
    late = (np.asarray(short.seeds[0]["time"]) - np.asarray(full.seeds[0]["time"]))[WITNESSES:]
    assert 0 < np.nanmedian(np.abs(late)) < 3e-4
    (line,), (true,) = short.lines, full.lines
    assert line["modulation"] == pytest.approx(true["modulation"], abs=2 * true["modulation_error"])
    assert true["modulation"] > 0.5


def test_a_spill_whose_ripple_takes_particles_out_early_is_tracked_in_full():
    short, full = shortened_and_full(volts(300.0, 6.0))
    assert np.array_equal(short.seeds[0]["time"], full.seeds[0]["time"], equal_nan=True)
