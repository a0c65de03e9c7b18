"""Current programmes, and the voltage that each needs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import Supply, Winding
from powersupply import BiasedSine, PiecewiseLinear
from powersupply.damping import damped, damping_cost
from powersupply.programme import operating_point
from tests.circuits.rings import booster, dc_string

STRING = dc_string(Winding(0.05, 0.1), 4, Supply(None, 1e-9))  # 0.2 H and 0.4 Ω
TRAPEZOID = PiecewiseLinear.trapezoid(-100.0, 300.0, 0.1, 0.2, 0.3, 0.4)


def test_a_trapezoid_through_zero_needs_r_i_and_l_di_dt():
    point = operating_point(STRING, TRAPEZOID)
    times = [0.05, 0.1, 0.15, 0.3, 0.7, 1.05]
    current = np.array([-100, -100, 0, 300, 200, -100])
    slope = np.array([0, 2000, 2000, 0, -1000, 0])
    assert_allclose(point.current.at(times), current, atol=1e-6)
    assert_allclose(point.voltage.at(times), 0.4 * current + 0.2 * slope, rtol=1e-6)
    assert (point.voltage.peak, point.voltage.trough) == pytest.approx((520, -240))
    mean_square = 0.1 * 100**2 + 0.3 * 300**2 + 0.6 * (300**3 + 100**3) / (3 * 400)
    # The current's harmonics fall as 1/n², so those past the 32nd hold under 32⁻³ of the power.
    assert point.power == pytest.approx(0.4 * mean_square, rel=32.0**-3)


def test_a_sine_given_as_a_table_drives_resonant_cells_as_the_sine_does():
    ring, sine = booster(cells=2, supplies=1), BiasedSine(534.9, -432.2, 15.0)
    times = np.linspace(0, 1 / 15, 201)
    table = PiecewiseLinear(tuple(times), tuple(sine.at(times)))
    ours, exact = operating_point(ring, table), operating_point(ring, sine)
    # Chords lower the amplitude by (2π/200)² / 12 = 8e-5.
    assert_allclose(ours.voltage.at(times), exact.voltage.at(times), atol=1e-4 * exact.voltage.peak)
    assert ours.power == pytest.approx(exact.power, rel=2e-4)


def test_damping_resistors_take_the_ramps_voltage_over_their_resistance():
    ring = damped(dc_string(Winding(0.05, 1e-3), 4, Supply(None, 1e-9)), 100.0)
    cost = damping_cost(ring, TRAPEZOID)
    # The voltage has steps: its series overshoots them by up to 9 %, and lacks 2 % of the power.
    assert cost.current_error * TRAPEZOID.amplitude == pytest.approx(100 / 100, rel=0.1)
    assert cost.power == pytest.approx(4 * (0.2 * 100**2 + 0.4 * 50**2) / 100, rel=0.03)
