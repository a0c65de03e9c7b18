"""Programmes as converters really run them leave their lines and their noise, and nothing else."""

import numpy as np
import pytest
from scipy import signal
from scipy.ndimage import uniform_filter1d

from powersupply import waveform as module
from powersupply.corners import find_plateau, find_shape
from powersupply.waveform import analyse_waveform

STEP, RMS, TAU, FLOOR = 4e-4, 1e-5, 2e-3, 1e-3
TIME = STEP * np.arange(3000)
LINES = {50: 0.02, 300: 0.05}


def trapezoid(period, delay=0.0):
    corners = [0.1317, 0.4, 0.62, 0.873]
    return np.interp((TIME - delay) % period / period, corners, [100, 1000, 1000, 100])


def measured(programme, floor=FLOOR, seed=0):
    rng, decay = np.random.default_rng(seed), np.exp(-STEP / TAU)
    noise = signal.lfilter([RMS * np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(3000))
    lines = sum(a * np.sin(2 * np.pi * f * TIME + 1) for f, a in LINES.items())
    return programme * (1 + noise) + lines + floor * rng.standard_normal(3000)


def check(result):
    assert [round(line.frequency) for line in result.lines] == list(LINES)
    # The noise at 1,000 A gives a line at 50 Hz an error of √(S / T) = 0.7 mA.
    np.testing.assert_allclose([x.amplitude for x in result.lines], [*LINES.values()], atol=3e-3)
    # 600 correlation times fix the rms to 3 %.
    assert result.noise.rms.value == pytest.approx(RMS, rel=4 * 0.03) and not result.doubts


PROGRAMMES = {
    "three trapezoids": trapezoid(0.41),
    "rounded corners": uniform_filter1d(trapezoid(1.2), 75, mode="nearest"),
    "cosine ramps": 550 - 450 * np.cos(np.pi * (trapezoid(1.2) - 100) / 900),
    "a ramp": 100 + 500 * TIME,
    "an exponential ramp": 100 * np.exp(2 * TIME),
    "a negative trapezoid": -trapezoid(1.2),
    "warming up": 500 * (1 + 5e-5 * (1 - np.exp(-2 * TIME))),
}


@pytest.mark.parametrize("name", PROGRAMMES)
def test_programme_is_found_from_the_current_alone(name):
    result = analyse_waveform(measured(PROGRAMMES[name]), STEP, mains=50, current=True)
    check(result)
    assert np.abs(result.programme / PROGRAMMES[name] - 1).max() < 5 * RMS


@pytest.mark.parametrize(("lagged", "fitted"), [(False, 3000), (True, 3000), (True, 2048)])
def test_reference_is_removed_with_the_converters_gain_delay_and_lag(lagged, fitted, monkeypatch):
    monkeypatch.setattr(module, "MAX_FITTED", fitted)
    monkeypatch.setattr(module, "_LEAST_BAND", 1.0)
    asked, got = trapezoid(0.1), 1.001 * trapezoid(0.1, 2.34e-3)
    if lagged:
        got = 100 + signal.lfilter([0.4], [1, -0.6], asked - 100)
    check(analyse_waveform(measured(got), STEP, mains=50, current=True, programme=asked))


def test_reference_that_is_a_sine_leaves_no_line_at_its_own_frequency():
    asked, got = (535 - 432 * np.cos(2 * np.pi * 15 * (TIME - delay)) for delay in (0, 1e-3))
    check(analyse_waveform(measured(got), STEP, mains=50, current=True, programme=asked))


def test_reference_that_is_not_followed_is_not_used():
    values = measured(trapezoid(0.6))
    result = analyse_waveform(values, STEP, mains=50, current=True, programme=np.ones(3000))
    check(result)
    assert not result.has_reference and "does not follow" in result.notes[0]


def test_voltage_that_jumps_at_each_corner_leaves_its_lines():
    volts = 0.01 * np.gradient(trapezoid(0.6), STEP) + 0.05 * trapezoid(0.6)
    result = analyse_waveform(measured(volts), STEP, mains=50)
    assert {round(x.frequency): round(x.amplitude, 3) for x in result.lines} == LINES


def test_many_cycles_are_analysed_in_their_first_part():
    result = analyse_waveform(measured(trapezoid(0.1)), STEP, mains=50, current=True)
    assert [round(line.frequency) for line in result.lines] == list(LINES)
    assert len(result.ripple) < 3000 and "--stretch" in result.notes[0]


def test_floor_that_keeps_its_amperes_gives_no_false_line():
    for seed in range(3):
        values = measured(trapezoid(1.2), floor=2.0, seed=seed)
        assert not analyse_waveform(values, STEP, mains=50, current=True).lines


def test_plateaus_are_found_inside_their_corners():
    values = measured(PROGRAMMES["rounded corners"])
    # Each corner is rounded over 37 samples to either side.
    assert find_plateau(values, STEP, True) == pytest.approx((1200 + 55, 1860 - 55), abs=18)
    assert find_plateau(measured(PROGRAMMES["a ramp"]), STEP, True) is None


def test_slow_ripple_is_no_programme():
    smooth = signal.sosfilt(
        signal.butter(6, 8, fs=1 / STEP, output="sos"), np.random.default_rng(1).normal(size=3000)
    )
    assert find_shape(smooth, STEP, 0.0, 50.0).pieces is None
    sine = analyse_waveform(measured(500 + 400 * np.sin(2 * np.pi * 7 * TIME)), STEP, current=True)
    assert not sine.pieces and "a sine of 7 Hz" in sine.notes[-1]
