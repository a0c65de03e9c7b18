"""The analytic and the switching supply, against the textbook and each other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import CircuitError, OutputFilter, Supply, Winding
from powersupply import BiasedSine, Rectifier, SwitchingSupply
from powersupply.programme import operating_point
from tests.circuits.rings import booster, dc_string

ORDERS = np.arange(1, 49)
CURRENT = 400.0
IDEAL = Rectifier(300.0, 60.0)
# The load's 0.2 H keeps the current smooth, as the textbook has it.
LOAD = dc_string(Winding(0.2, 1.0), 1, Supply(OutputFilter(0.0, 0.0), 1e-6, 10.0))


def textbook(order, angle):
    size = math.hypot(math.cos(angle), order * math.sin(angle))
    return IDEAL.full_voltage * 2 / (order**2 - 1) * size


def switched(rectifier):
    """The run, its lines up to order 48, and the firing angle."""
    supply = SwitchingSupply(rectifier, LOAD, BiasedSine(CURRENT, 0, 15.0), 1e-8)
    run = supply.run()
    return run, run.lines(48 * 60)[1], float(supply.firing_angle(np.zeros(1))[0])


@pytest.mark.parametrize("degrees", [0, 30, 75, 120])
def test_the_balanced_fourier_series_is_the_textbooks(degrees):
    angle = math.radians(degrees)
    expected = [textbook(n, angle) if n % 12 == 0 else 0 for n in ORDERS]
    assert_allclose(np.abs(IDEAL.harmonics(ORDERS, angle, CURRENT)), expected, atol=1e-9)


@pytest.mark.parametrize("pulses", [6, 24])
def test_six_and_twenty_four_pulses_give_the_textbook_amplitudes_in_both_models(pulses):
    rectifier = Rectifier(3600.0 / pulses, 60.0, pulses=pulses).with_reactance(0.002, CURRENT)
    assert rectifier.full_voltage == pytest.approx(600 * 3 * math.sqrt(2) / math.pi)
    run, volts, angle = switched(rectifier)
    own = ORDERS % pulses == 0
    for lines in (volts, rectifier.harmonics(ORDERS, angle, CURRENT)):
        assert_allclose(np.abs(lines[own]), [textbook(n, angle) for n in ORDERS[own]], rtol=0.02)
        assert np.abs(lines[~own]).max() < 2e-3 * abs(lines[pulses - 1])
    assert np.trapezoid(run.field, run.time) * 60 == pytest.approx(CURRENT, rel=1e-3)


def test_zigzag_secondaries_pass_the_unbalance_as_the_fourier_series_has_it():
    ideal = Rectifier(150.0, 60.0, unbalance=0.02, mismatch=0.04, pulses=24)
    rectifier = ideal.with_reactance(0.02, CURRENT)
    _, volts, angle = switched(rectifier)
    named = np.isin(ORDERS, (2, 6, 22, 24))
    assert_allclose(volts[named], rectifier.harmonics(ORDERS, angle, CURRENT)[named], rtol=0.02)


def test_a_negative_current_flows_in_bridges_that_mirror_the_first():
    rectifier = IDEAL.with_reactance(0.05, CURRENT)
    forward, back = (rectifier.lines(s * 700.0, s * CURRENT, 3000).differential for s in (1, -1))
    assert_allclose(back, -forward)
    with pytest.raises(CircuitError, match="needs"):
        rectifier.check(-700.0, CURRENT)  # as an inverter it must leave its valves time to recover


def test_the_mean_voltage_is_the_one_asked_for_with_overlap_too():
    rectifier = IDEAL.with_reactance(0.1, CURRENT)
    angle = float(rectifier.firing_angle(500.0, CURRENT))
    assert rectifier.harmonics(np.array([0]), angle, CURRENT) / 2 == pytest.approx([500.0])


def test_the_balanced_switching_supply_gives_the_textbook_amplitudes_at_small_overlap():
    rectifier = IDEAL.with_reactance(0.002, CURRENT)
    run, volts, angle = switched(rectifier)
    assert math.degrees(rectifier.overlap(angle, CURRENT)) < 0.2
    assert_allclose(np.abs(volts[11::12]), [textbook(n, angle) for n in ORDERS[11::12]], rtol=0.02)
    assert np.abs(volts[ORDERS % 12 != 0]).max() < 1e-3 * abs(volts[11])
    assert run.field == pytest.approx(CURRENT, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "order", "expected"),
    [
        # The negative sequence beats with the switching function's fundamental: u V_d0.
        ({"unbalance": 0.02}, 2, lambda angle: 0.02 * IDEAL.full_voltage),
        # Each bridge's sixth harmonic is half the formula's, and they cancel but for the mismatch.
        ({"mismatch": 0.04}, 6, lambda angle: 0.04 * textbook(6, angle) / 2),
        # A late valve loses a sliver of √2 V sin α once a cycle.
        (
            {"firing_errors": (0.02,)},
            1,
            lambda angle: 0.02 * math.sqrt(2) * 300 * math.sin(angle + 0.01) / math.pi,
        ),
    ],
    ids=["120 Hz", "360 Hz", "60 Hz"],
)
def test_each_unbalance_brings_its_line(change, order, expected):
    rectifier = replace(IDEAL.with_reactance(0.002, CURRENT), **change)
    _, volts, angle = switched(rectifier)
    for lines in (volts, rectifier.harmonics(ORDERS, angle, CURRENT)):
        assert abs(lines[order - 1]) == pytest.approx(expected(angle), rel=0.02)


def test_with_overlap_and_unbalance_the_two_models_agree_in_phase_too():
    rectifier = replace(IDEAL, unbalance=0.01, mismatch=0.02, firing_errors=(0.01, 0, -0.01))
    rectifier = rectifier.with_reactance(0.1, CURRENT)
    _, volts, angle = switched(rectifier)
    analytic = rectifier.harmonics(ORDERS, angle, CURRENT)
    # The snubbers round each edge, which shows from about the 36th order.
    assert np.linalg.norm((volts - analytic)[:24]) < 0.02 * np.linalg.norm(analytic[:24])
    named = np.isin(ORDERS, (1, 2, 6, 12))
    assert_allclose(volts[named], analytic[named], rtol=0.02)


def test_the_boosters_supply_follows_its_programme_from_the_first_cycle():
    string, programme = booster().one_string(), BiasedSine(534.9, -432.2, 15.0)
    rectifier = Rectifier.sized(operating_point(string, programme), 60.0, 0.05, 1.25)
    run = SwitchingSupply(rectifier, string, programme, 1e-8, settling_cycles=0).run()
    # From rest it would be out by the whole current, for seconds.
    assert np.abs(run.field - programme.at(run.time)).max() < 1e-3 * programme.peak
    frequency, volts = run.lines(1000)
    assert abs(volts[frequency == 15]) == 0
    # The moving angle spreads the 720 Hz line, and keeps its mean square over the cycle.
    point, cycle = operating_point(string, programme), np.arange(48) / (48 * 15)
    angles = rectifier.firing_angle(point.voltage.at(cycle), point.current.at(cycle))
    steady = [
        rectifier.harmonics(np.array([12]), *x)
        for x in zip(angles, point.current.at(cycle), strict=True)
    ]
    band = np.abs(volts[np.abs(frequency - 720) < 200])
    assert band.max() < 0.6 * np.linalg.norm(band)
    # The filter inductor shares the ripple with the leakage, which takes 4 L_c / L of it.
    share = 4 * rectifier.inductance / 2e-3
    assert np.linalg.norm(band) == pytest.approx(np.linalg.norm(steady) / 48**0.5, rel=1.5 * share)


def test_what_a_supply_cannot_do_is_refused():
    with pytest.raises(CircuitError, match=r"needs 900 V of a supply whose full voltage is 810"):
        IDEAL.firing_angle(900.0, 0.0)
    rectifier = IDEAL.with_reactance(0.05, CURRENT)
    with pytest.raises(CircuitError, match=r"14\.99 and 60 Hz do not"):
        SwitchingSupply(rectifier, LOAD, BiasedSine(CURRENT, 1, 14.99)).netlist()
