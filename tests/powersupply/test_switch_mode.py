"""The switch-mode converter, against the textbook and an ngspice transient."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuits import CircuitError, OutputFilter, Supply, Winding
from powersupply import SwitchMode
from powersupply.legs import SwitchingLegs
from tests.circuits.rings import dc_string

LINK, RATE, CURRENT, VOLTS = 100.0, 6000.0, 300.0, 30.0
BUCK = SwitchMode(LINK, RATE)
FILTERED = Supply(OutputFilter(1e-4, 1e-4, 0.0, 4e-4, 0.7), 1e-7, 20.0)
LOAD = dc_string(Winding(0.01, VOLTS / CURRENT), 1, FILTERED)


def at(lines, frequencies, mode="differential"):
    found = dict(zip(lines.frequency, getattr(lines, mode), strict=True))
    return np.array([found.get(frequency, 0) for frequency in frequencies])


def pulse_train(height, duty, orders):
    return [2 * height / (n * math.pi) * abs(math.sin(n * math.pi * duty)) for n in orders]


@pytest.mark.parametrize(
    ("change", "height", "duty", "pulses"),
    [
        ({}, 100, 0.3, 1),
        ({"bridge": "bipolar"}, 200, 0.65, 1),
        ({"bridge": "unipolar"}, 100, 0.3, 2),
        # N modules give steps of V / N at N times the rate, for the fraction of N D.
        ({"modules": 4}, 25, 0.2, 4),
        ({"modules": 2, "bridge": "unipolar"}, 50, 0.6, 4),
    ],
    ids=str,
)
def test_both_models_give_the_textbooks_train_of_pulses(change, height, duty, pulses):
    converter, orders = replace(BUCK, **change), np.arange(1, 4 * pulses + 1)
    run = SwitchingLegs(converter, LOAD, VOLTS, CURRENT).run()
    expected = np.zeros(len(orders))
    expected[pulses - 1 :: pulses] = pulse_train(height, duty, range(1, 5))
    highest = RATE * orders[-1]
    for lines in (converter.lines(VOLTS, CURRENT, highest), run.converter_lines(highest)):
        # An edge takes 1e-5 of a period, and a line moves by twice its height times that.
        assert_allclose(np.abs(at(lines, RATE * orders)), expected, atol=1e-4 * LINK)
    assert np.trapezoid(run.rectified, run.time) * RATE == pytest.approx(VOLTS, rel=1e-3)


@pytest.mark.parametrize(
    ("bridge", "expected"),
    [
        ("buck", pulse_train(100, 0.3, [1])[0]),
        ("bipolar", 0),
        ("unipolar", 4 * LINK / math.pi * math.cos(0.3 * math.pi / 2)),
    ],
)
def test_the_switching_nodes_make_the_common_mode_of_their_bridge(bridge, expected):
    lines = replace(BUCK, bridge=bridge, node_share=0.1).lines(VOLTS, CURRENT, RATE)
    assert abs(at(lines, [RATE], "common")) == pytest.approx([0.1 * expected], abs=1e-9)


def test_the_links_ripple_and_unequal_modules_come_out_as_in_ngspice_in_phase_too():
    converter = SwitchMode(LINK, RATE, "unipolar", 2, ((300.0, 0.05),), mismatch=0.1)
    run = SwitchingLegs(converter, LOAD, -VOLTS, CURRENT, settling_cycles=0).run()
    ours, theirs = converter.lines(-VOLTS, CURRENT, 5 * RATE), run.converter_lines(5 * RATE)
    assert at(ours, [300.0]) == pytest.approx([-0.05 * VOLTS])
    assert abs(at(ours, [2 * RATE - 300, 2 * RATE, 4 * RATE + 300])).min() > 0.05
    for mode in ("differential", "common"):
        # The edges are late by 5e-6 of a period: 2π × 5 × 5e-6 of a line, or less.
        assert_allclose(at(ours, theirs.frequency, mode), getattr(theirs, mode), atol=2e-4 * LINK)
    # The 1.5 V at 300 Hz drive 0.08 A through the magnet, and a ramp's volts drive nothing.
    assert run.field == pytest.approx(CURRENT, abs=0.1)


def test_what_a_converter_cannot_give_is_refused():
    with pytest.raises(CircuitError, match="needs 120 V of a supply whose link has 100 V"):
        replace(BUCK, bridge="bipolar").lines(-120.0, CURRENT, RATE)
    for volts, amperes, named in ((-5.0, 1.0, "-5 V"), (5.0, -1.0, "-1 A")):
        with pytest.raises(CircuitError, match=f"needs {named}, and a buck"):
            BUCK.lines(volts, amperes, RATE)
    with pytest.raises(CircuitError, match=r"299\.99 and 6000 Hz do not"):
        SwitchingLegs(replace(BUCK, link_ripple=((299.99, 0.1),)), LOAD, VOLTS, CURRENT).netlist()
