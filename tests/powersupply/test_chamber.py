"""A chamber's shielding, against the thin wall's formula and against nested current sheets."""

import numpy as np
import pytest

from circuits import CircuitError
from powersupply import MeasuredShield, RoundChamber

MU_0 = 4e-7 * np.pi


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_a_thin_wall_is_a_first_order_low_pass(order):
    radius, wall, conductivity = 0.05, 5e-6, 5e8
    tau = MU_0 * conductivity * radius * wall / (2 * (order + 1))
    pipe, frequency = RoundChamber(radius, wall, conductivity), np.array([0, 0.1, 1, 10]) / tau / 6
    # Its error is of the order of (order + 1) ω τ wall / radius.
    expected = 1 / (1 + 2j * np.pi * frequency * tau)
    assert pipe.gain(frequency, order) == pytest.approx(expected, rel=4e-3)
    assert pipe.cutoff(order) == pytest.approx(1 / (2 * np.pi * tau), rel=wall / radius)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("frequency", [300.0, 9e4, 1e6])
def test_a_thick_wall_shields_as_its_layers_do_by_their_mutual_inductance(order, frequency):
    inner, wall, conductivity, layers, m = 0.05, 2e-3, 1.35e6, 400, order + 1
    r = inner + wall * (np.arange(layers) + 0.5) / layers
    # A sheet K cos mθ at radius s makes the potential μ₀ K s (r< / r>)^m cos mθ / 2m.
    potential = MU_0 * r / (2 * m) * (np.minimum.outer(r, r) / np.maximum.outer(r, r)) ** m
    admittance = 2j * np.pi * frequency * conductivity * wall / layers
    sheets = np.linalg.solve(np.eye(layers) + admittance * potential, -admittance * r**m)
    expected = 1 + np.sum(MU_0 * sheets * r ** (1 - m) / (2 * m))
    found = RoundChamber(inner, wall, conductivity).gain(frequency, order)
    # At 1 MHz a layer is 1/87 of the skin depth, and the wall 4.6 of them: 4.6 / 87² is 6e-4.
    assert found == pytest.approx(expected, rel=6e-4)


def test_an_opaque_wall_has_a_finite_gain():
    gain = RoundChamber(0.03, 0.01, 5.8e7).gain(np.geomspace(1e-9, 1e8, 200))
    assert np.all(np.isfinite(gain) & (gain != 0))
    assert np.all(np.diff(np.abs(gain)) < 1e-12)


def test_a_measured_gain_tends_to_one_below_its_points_and_keeps_its_fall_above():
    size, phase = np.array([0.51, 0.236, 0.118]), np.radians([-60, -170, 170])
    shield = MeasuredShield(np.array([150.0, 300, 600]), size, phase)
    assert shield.gain([150, 300, 600]) == pytest.approx(size * np.exp(1j * phase))
    assert shield.gain([0, 150 * (1 - 1e-9)]) == pytest.approx([1, *shield.gain([150])])
    assert abs(shield.gain(6000)) == pytest.approx(0.0118)
    assert shield.gain(300 * 2**0.5) == pytest.approx(-np.sqrt(0.236 * 0.118))


def test_a_chamber_that_cannot_be_is_refused():
    with pytest.raises(CircuitError, match="above zero"):
        RoundChamber(0.05, -1e-3, 1e6)
    with pytest.raises(CircuitError, match="rising"):
        MeasuredShield(np.array([2.0, 1.0]), np.ones(2), np.zeros(2))
