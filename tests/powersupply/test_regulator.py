"""The regulator, against its formula and a PI loop that plain ngspice closes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import CircuitError
from powersupply import Regulator
from tests.circuits.rings import plain_ngspice, printed_tables


def test_a_line_is_lowered_by_its_frequency_over_the_bandwidth():
    frequency = np.array([0.0, 0.3, 30.0, 3000.0])
    left = np.abs(Regulator(30.0).rejection(frequency))
    assert_allclose(left, frequency / np.hypot(frequency, 30.0))


def test_the_rejection_is_that_of_a_loop_of_integrators_and_a_delay_line(tmp_path):
    inductance, resistance, gain, corner = 0.09, 0.25, 2 * math.pi * 30, 2 * math.pi * 8
    deck = f"""PI regulator on a magnet, with a second integrator
Vripple out command AC 1
Lmagnet out coil {inductance}
Rmagnet coil sense {resistance}
Vsense sense 0 0
Herror error 0 Vsense -1
Gfirst 0 first error 0 1
Cfirst first 0 1
Rfirst first 0 1e9
Bpi pi 0 V={gain * inductance}*v(error)+{gain * resistance}*v(first)
Gsecond 0 second pi 0 1
Csecond second 0 1
Rsecond second 0 1e9
Bsum sum 0 V=v(pi)+{corner}*v(second)
Tdelay sum 0 late 0 Z0=50 TD=2m
Rend late 0 50
Ecommand command 0 late 0 1
.ac dec 4 1 1k
.print ac v(out)
.end
"""
    frequency, real, imaginary = printed_tables(plain_ngspice(deck, tmp_path))[0].T
    ours = Regulator(30.0, 8.0, 2e-3).rejection(frequency)
    assert_allclose(ours, real + 1j * imaginary, rtol=2e-5)  # ngspice prints six digits
    assert np.abs(ours).max() > 1.3  # the delay raises the lines just above the band


def test_a_delay_of_a_quarter_period_at_the_bandwidth_is_unstable():
    assert math.degrees(Regulator(100.0, delay=1.25e-3).phase_margin) == pytest.approx(45)
    with pytest.raises(CircuitError, match="unstable"):
        Regulator(100.0, delay=2.51e-3)
