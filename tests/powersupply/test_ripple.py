"""Lines in steady state, against a transient of the same circuit; and what damping costs."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import Supply, Winding, transfer_functions
from circuits.deck import circuit_cards
from powersupply import BiasedSine, Imbalance, Lines
from powersupply.damping import damped, damping_cost, find_damping
from powersupply.lines import line_rms, supply_lines, synthesise
from powersupply.programme import operating_point
from tests.circuits.rings import HELD, booster, dc_string, plain_ngspice, printed_tables

PROGRAMME = BiasedSine(534.9, -432.2, 15.0)
IMBALANCES = (
    Imbalance(1.208, 0.6e-3),
    Imbalance(0.526, 4e-3),
    Imbalance(1.089, 1.4e-3),
    Imbalance(1.102, 4.6e-3),
)


def test_synthesised_ripple_agrees_with_a_transient_of_the_same_circuit(tmp_path):
    ring, frequency = booster(), np.array([120.0, 720.0, 1440.0])
    volts = np.array([4j, 130, 40 - 50j])
    lines = supply_lines(frequency, volts, 0.02 * volts, IMBALANCES)
    circuit, chosen = ring.circuit(), [0, 12, 47, 60]
    # The sources come up gently from rest, so that the slow resonances are not struck.
    envelope = "0.5*(1+tanh((time-0.05)/0.008))"
    deck = ["from rest", *circuit_cards(circuit)]
    for node, drive in zip(
        circuit.drives, np.hstack([lines.differential, lines.common]).T, strict=True
    ):
        waves = (
            f"{abs(v)}*cos({2 * np.pi * f}*time+({np.angle(v)}))"
            for f, v in zip(frequency, drive, strict=True)
        )
        deck.append(f"B{node} {node} 0 V={envelope}*({'+'.join(waves)})")
    deck += [".tran 5u 0.11 0.1 5u uic", ".width out=200"]
    probes = (f"l.x{ring.positions[k]}.lfield#branch".lower() for k in chosen)
    deck += [f".print tran {' '.join(probes)}", ".end\n"]
    (table,) = printed_tables(plain_ngspice("\n".join(deck), tmp_path))

    current = transfer_functions(ring, frequency).current(lines.differential, lines.common)
    ours = synthesise(frequency, current[:, chosen], table[:, 0])
    assert np.all(np.linalg.norm(table[:, 1:] - ours, axis=0) < 0.02 * np.linalg.norm(ours, axis=0))


def test_common_mode_is_the_sum_of_the_two_leads():
    frequency, times = np.array([720.0]), np.linspace(0, 2e-3, 50)
    lines = supply_lines(frequency, np.array([0j]), np.array([2.0]), IMBALANCES)
    for series, x in zip(synthesise(frequency, lines.common, times).T, IMBALANCES, strict=True):
        plus = 2 * np.cos(2 * np.pi * 720 * times)
        minus = -2 * x.ratio * np.cos(2 * np.pi * 720 * (times - x.lag))
        assert_allclose(series, plus + minus, atol=1e-12)
    assert IMBALANCES[1].rebalanced(1, 1).common_mode(frequency) == 0
    assert IMBALANCES[1].rebalanced(0.5, 0) == Imbalance(0.763, 4e-3)


def test_lines_at_one_frequency_add_with_their_phases():
    first = Lines(np.array([60.0, 120.0]), np.array([[3.0], [1j]]), np.zeros((2, 1)))
    total = first + Lines(np.array([120.0]), np.array([[-1j]]), np.ones((1, 1)))
    assert total.frequency.tolist() == [60, 120]
    assert line_rms(total.differential) == pytest.approx([3 / math.sqrt(2)])


def test_the_programme_needs_the_voltage_and_power_of_its_impedance():
    ring = dc_string(Winding(0.01, 0.5), 3, Supply(None, 1e-9))
    point = operating_point(ring, PROGRAMME)
    assert point.voltage.mean == pytest.approx(1.5 * 534.9)
    assert point.voltage.amplitude == pytest.approx(-432.2 * (1.5 + 2j * np.pi * 15 * 0.03))
    assert point.power == pytest.approx(1.5 * (534.9**2 + 432.2**2 / 2))


@pytest.mark.parametrize("resistance", [1e-9, 1e-6, 1e3])
def test_a_floating_string_has_its_dc_voltage_whatever_its_resistance(resistance):
    ring = dc_string(Winding(0.01, resistance), 3, Supply(None, 1e-9))
    assert operating_point(ring, PROGRAMME).voltage.mean / resistance == pytest.approx(3 * 534.9)


def test_damping_resistors_cost_what_the_magnets_voltage_drives_through_them():
    cost = damping_cost(damped(booster(), 300.0), PROGRAMME)
    magnet = abs(12e-3 + 2j * np.pi * 15 * 10.25e-3)
    mean_square = (534.9 * 12e-3) ** 2 + (432.2 * magnet) ** 2 / 2
    # The eddy current's drop in the copper, R / R_eddy, is left out.
    assert cost.power == pytest.approx(96 * mean_square / 300, rel=1e-4)
    assert cost.current_error == pytest.approx(magnet / 300, rel=1e-4)


def test_the_supplies_give_what_the_resistors_burn():
    ring = dc_string(Winding(0.01, 1e-6), 3, Supply(None, 1e-9))
    before, after = (operating_point(x, PROGRAMME).power for x in (ring, damped(ring, 50.0)))
    assert after - before == pytest.approx(damping_cost(damped(ring, 50.0), PROGRAMME).power)


def test_a_damping_resistor_shunts_a_magnet_as_eddy_loss_does():
    def current(ring):
        return transfer_functions(ring, [1e3, 3e3], "skrf").common

    bare = dc_string(Winding(0.01, 1e-6, ground_capacitance=1e-7), 6, HELD)
    lossy = dc_string(Winding(0.01, 1e-6, 300.0, ground_capacitance=1e-7), 6, HELD)
    assert_allclose(current(damped(bare, 300.0)), current(lossy), rtol=1e-6)


@pytest.mark.parametrize(("limit", "expected"), [(0.01, 777.0), (1e-4, 9662.0)])
def test_the_search_finds_the_minimum_or_the_limit(limit, expected):
    def ripple(ring):
        resistance = min(ring.cells[0].magnets[0].damping_resistance, 1e9)
        return resistance / 777 + 777 / resistance

    search = find_damping(booster(cells=4), PROGRAMME, ripple, limit)
    assert search.best.resistance == pytest.approx(expected, rel=10**0.01 - 1)
    assert search.at_limit == (limit < 0.01)
    assert search.best.cost.current_error <= limit * (1 + 1e-4)
