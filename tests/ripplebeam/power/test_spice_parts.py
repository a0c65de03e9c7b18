"""Users' subcircuits as the magnets and filters of a study."""

import functools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ripplebeam
from circuits import CircuitError, impedance, read_subcircuit, transfer_functions
from tests.circuits.rings import dc_string, ngspice_ac

CASES = Path(__file__).parent / "spice_cases"
STRING = CASES / "string.toml"
FREQUENCY = np.array([10.0, 720.0, 9e3])


@functools.cache
def analysed(part, name):
    settings = {f"circuit.{part}.subcircuit": CASES / name, "circuit.sweep.points_per_decade": 10}
    return ripplebeam.circuit(STRING, settings).summary


def response(settings, engine="auto"):
    ring = ripplebeam.magnet_circuit(ripplebeam.load_study(STRING, settings))
    transfer = transfer_functions(ring, FREQUENCY, engine)
    return np.stack([transfer.differential, transfer.common])


@pytest.mark.parametrize("name", ["reference_10mH", "param_scope", "atto", "node_ac", "zero_ohm"])
def test_each_way_to_write_the_10_mh_magnet_gives_its_ripple(name):
    summary = analysed("magnet", f"{name}.cir")
    assert summary["engine"] == "ngspice"
    assert summary["ripple"]["rms"] == pytest.approx(1.606e-6, abs=0.0005e-6)
    assert summary["resonances"][0]["frequency_hz"] == pytest.approx(6400, abs=0.5)


def test_a_global_frame_is_one_node_for_all_magnets():
    for name in ("global_node.cir", "reference_frame.cir"):
        first = analysed("magnet", name)["resonances"][0]
        assert (round(first["frequency_hz"]), first["mode"]) == (1895, "common")


@pytest.mark.parametrize("engine", ["ngspice", "skrf"])
@pytest.mark.parametrize("cells", [3, 30])
def test_magnets_share_the_resistor_that_earths_their_frame(cells, engine, tmp_path):
    text = (CASES / "global_node.cir").read_text().replace("frame 0 1m", "frame 0 300")
    (tmp_path / "framed.cir").write_text(text)
    calls = "".join(f"X{k} n{k} n{k + 1} magnet\n" for k in range(cells))
    deck = f"frame\n{text}V1 n0 0 DC 0 AC 0.5\nV2 n{cells} 0 DC 0 AC 0.5\n{calls}"
    theirs = ngspice_ac(deck, tmp_path, FREQUENCY, ["l.x0.lfield#branch"])[:, 0]
    ring = dc_string(read_subcircuit(tmp_path / "framed.cir"), cells)
    assert_allclose(transfer_functions(ring, FREQUENCY, engine).common[:, 0, 0], theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("part", "name", "message"),
    [
        ("magnet", "k_impossible.cir", "line 9: the couplings k1, k2 are not passive"),
        ("filter", "filter_crossed.cir", 'pin order 1 2 3 4.*reverses.*"1", "2", "4", "3"'),
        ("filter", "atto.cir", "2 pins a b. It needs four"),
        ("magnet", "line.cir", "4 pins, a b c d, and a magnet needs two"),
    ],
)
def test_what_is_active_or_miswired_is_refused_with_its_cause(part, name, message):
    with pytest.raises(CircuitError, match=f"{name}: .*{message}"):
        analysed(part, name)


def test_the_key_pins_puts_a_crossed_filter_right():
    crossed = {"circuit.filter.subcircuit": CASES / "filter_crossed.cir"}
    right = response({"circuit.filter.subcircuit": CASES / "reference_filter.cir"})
    assert_allclose(response(crossed | {"circuit.filter.pins": [1, 2, 4, 3]}), right)
    with pytest.raises(CircuitError, match="passes no direct current"):
        response(crossed | {"circuit.filter.pins": [1, 4, 2, 3]})
    turned = ripplebeam.load_study(STRING, crossed | {"circuit.filter.pins": [4, 3, 1, 2]})
    assert "turned round" in ripplebeam.magnet_circuit(turned).notes[0]


def test_one_k_for_three_windings_gives_their_leakage():
    assert analysed("magnet", "k_many.cir")["resonances"]
    s = 2j * np.pi * FREQUENCY
    loops = 2 * (s * 0.9 * np.sqrt(10e-3 * 1e-3)) ** 2 / (5 + s * 1e-3 * 1.9)
    found = impedance(read_subcircuit(CASES / "k_many.cir"), FREQUENCY)
    assert_allclose(found, 12e-3 + s * 10e-3 - loops, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "values"),
    [("two_apertures.cir", [49.35e-3, 49.35e-3, 100]), ("micro_1252.cir", [1, 10e-3, 1e-6])],
)
def test_expressions_and_a_micro_sign_from_windows_give_their_values(name, values):
    assert [part.value for part in read_subcircuit(CASES / name).parts] == pytest.approx(values)
    assert analysed("magnet", name)["ripple"]["rms"] > 0


def test_a_part_may_have_other_parameters_than_the_rest():
    settings = {
        "circuit.magnet.subcircuit": CASES / "two_apertures.cir",
        "circuit.magnet.field": "L*",
        "circuit.parts.B2.parameters.ltotal": "80m",
    }
    ring = ripplebeam.magnet_circuit(ripplebeam.load_study(STRING, settings))
    first, second, *_ = (cell.magnets[0].model for cell in ring.cells)
    assert (first.parts[0].value, second.parts[0].value) == pytest.approx((49.35e-3, 40e-3))
    assert [weight for _, weight in second.field] == [0.5, 0.5]


@pytest.mark.parametrize("engine", ["ngspice", "skrf"])
def test_a_line_as_the_filter_feeds_the_string_as_the_telegrapher_says(engine):
    bare = {"circuit.magnet.ground_capacitance": 0, "circuit.stray.capacitance": 0}
    found = response(bare | {"circuit.filter.subcircuit": CASES / "line.cir"}, engine)
    s = 2j * np.pi * FREQUENCY
    core = 1 / (1 / (s * 10.25e-3) + 1 / 1500)
    load = 8 * (12e-3 + core)
    current = 1 / (load * np.cosh(s * 250e-9) + 50 * np.sinh(s * 250e-9))
    assert_allclose(found[0, :, 0, 0], current * core / (s * 10.25e-3), rtol=1e-8)


def test_a_line_and_a_pin_named_gnd_pass_the_direct_current():
    volts = [
        analysed("filter", x)["operating_point"]["dc_voltage_v"]
        for x in ("line.cir", "gnd_pin.cir")
    ]
    assert volts == pytest.approx([500 * 8 * 12e-3, 500 * (8 * 12e-3 + 1e-3)])
    assert any("pin gnd is read as a pin" in x for x in analysed("filter", "gnd_pin.cir")["notes"])
