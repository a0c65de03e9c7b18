"""The spill feedback, and an exciter of several bands."""

import re

import numpy as np
import pytest

import ripplebeam
from ripplebeam.analyses.spill.case import SpillCase
from ripplebeam.ring.scheme import plan_extraction
from tests.ripplebeam.analyses.spill.cell import CELL, KNOCK_OUT, alone, spill, volts
from validation.spill.feedback import BANDS, loop, tenths

SWEEP = {"spill.duration": 0.06, "beam.macroparticles": 1400}
BRIEF = {"spill.duration": 0.012, "beam.macroparticles": 400}


def test_a_slow_line_is_rejected_as_by_an_integrator_and_the_mask_allows_for_less():
    line = SWEEP | volts(80.0, 0.15) | {"spill.duration": 0.1, "beam.macroparticles": 2400}
    bare, fed = (spill(line | x) for x in ({}, loop()))
    (before,), (after,) = bare.modulations, fed.modulations
    delayed = np.exp(-2j * np.pi * 80 * (5e-5 + fed.transit_times["median"]))
    left = 1 / abs(1 + 200 / 80j * delayed)
    error = np.hypot(after["modulation_error"], left * before["modulation_error"])
    assert after["modulation"] == pytest.approx(left * before["modulation"], abs=3 * error)
    assert error < 0.1 * after["modulation"] and left < 0.5
    assert 1.5 < fed.allowed(80.0) / bare.allowed(80.0) < 1 / left
    assert fed.allowed(500.0) < bare.allowed(500.0)  # there the loop amplifies
    assert "only with the spill feedback" in str(fed.summary["specification_terms"])


def test_what_the_loop_makes_of_the_counting_noise_is_not_taken_for_the_beams():
    """It suppresses that noise below its bandwidth, and raises it above."""
    case = alone(SWEEP | loop() | {"seeds": 6})
    for stored, is_right in (case.stored, True), ({**case.stored, "shaping": None}, False):
        spectra = [x.spectrum(600.0) for x in SpillCase(stored).arrivals]
        for low, high in (60, 110), (280, 560):
            powers = np.concatenate([x[(low < f) & (f < high)] for f, x, _ in spectra])
            error = powers.std() / np.sqrt(len(powers))
            assert (abs(powers.mean()) < 3 * error) == is_right


@pytest.mark.parametrize("bands", [[], BANDS], ids=["one band", "two"])
def test_knock_out_comes_out_flat_with_no_programme(bands):
    steady = SWEEP | KNOCK_OUT | {"spill.shape": "linear", "spill.exciter.bands": bands}
    fifths = [tenths(alone(steady | x)).reshape(5, 2).sum(axis=1) for x in ({}, loop())]
    assert fifths[0].max() > 5 * fifths[0].min()
    # A fifth's count is off by what comes in the loop's response time, of some 1 / 2π bandwidth.
    # That is 0.013 of the beam, for a rate that swings by its own size.
    assert fifths[1] == pytest.approx(0.2, abs=0.04)


def test_bands_share_the_kicks_power_and_a_band_that_misses_the_beam_is_named():
    sine = {"tune": 0.677, "width": 0, "amplitude": 2}
    settings = KNOCK_OUT | BRIEF | {"spill.shape": "linear", "spill.exciter.kick": 1e-5}
    study = ripplebeam.load_study(CELL, settings | {"spill.exciter.bands": [BANDS[0], sine]})
    chain = ripplebeam.machine(study, {"tracking.turns": 100}).chain
    noise, tone = (x.rows(1000, 12000) for x in plan_extraction(chain.bunch).knock_out.noise(1))
    assert np.sum(tone**2, axis=1) / 2 == pytest.approx(0.8e-10)
    assert np.mean(noise**2) == pytest.approx(0.2e-10, rel=3 / np.sqrt(0.004 * 11000))
    with pytest.raises(ripplebeam.StudyError, match=r"spill\.exciter\.bands\.2\.tune"):
        spill(KNOCK_OUT | {"spill.exciter.bands": [BANDS[0], {"tune": 0.1, "width": 0.01}]})


def test_a_loop_that_is_refused_works_with_the_remedy_that_it_is_given():
    with pytest.raises(ripplebeam.StudyError, match="unstable") as refusal:
        spill(BRIEF | loop(5000.0))
    stable = loop(float(re.search(r"to (\d+) Hz or less", str(refusal.value))[1]))
    with pytest.raises(ripplebeam.StudyError, match="counting noise of 400") as refusal:
        spill(BRIEF | stable)
    particles = int(
        re.search(r"macroparticles to ([\d,]+),", str(refusal.value))[1].replace(",", "")
    )
    assert alone(BRIEF | stable | {"beam.macroparticles": particles}).duty_factor().mean > 0.8
