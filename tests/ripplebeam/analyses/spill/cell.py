"""Spills of a ring of one cell."""

from pathlib import Path

import ripplebeam
from ripplebeam.analyses.spill.case import SpillCase
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.jobs.session import open_session

CELL = Path(__file__).with_name("cell.toml")
BUNCHED = {"rf.voltage": 100, "beam.sigma_z": "matched"}
KNOCK_OUT = {"spill.drive": "knock_out", "lattice.match.qx": 0.323}


def spill(settings, **options):
    return ripplebeam.spill(CELL, settings, progress=False, threads=1, **options)


def alone(settings):
    """The spill with ripple, and no other."""
    study = ripplebeam.load_study(CELL, settings)
    with open_session("spill", study, progress=False, threads=1) as session:
        setting = SpillSetting.of(session, study)
        jobs = setting.with_ripple()
        return SpillCase(setting.case(jobs, session.track(jobs)))


def volts(frequency, peak, phase=None):
    """Across QF's magnet alone."""
    return {
        "supply.lines": [{"frequency": frequency, "differential": peak, "phase": phase}],
        "supply.families.S.lines": [],
    }


def assert_within(estimate, value, errors=3.0):
    assert abs(estimate.mean - value) < errors * estimate.error
