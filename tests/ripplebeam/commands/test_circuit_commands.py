"""The commands `circuit` and `ripple`, as a power engineer uses them."""

import csv
import functools
from pathlib import Path

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import ripplebeam
from ripplebeam.report.page import Plot
from tests.circuits.rings import MAGNET

SMALL = {"circuit.cells": 8, "circuit.sweep.points_per_decade": 30, "supply.max_frequency": 3000}
FLAGS = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
analyse = functools.partial(ripplebeam.circuit, "booster")


def read_csv(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which takes most of a command's time."""
    monkeypatch.setattr(Plot, "png", b"")


def test_the_boosters_report_finds_1440_hz_near_a_common_mode(cli, screenshot, tmp_path):
    summary = cli("circuit", "--out", "out", "--json").json
    assert summary["engine"] == "ngspice"
    strongest = max(summary["resonances"], key=lambda x: x["differential_a_per_v"])
    assert (round(strongest["frequency_hz"]), strongest["mode"]) == (15, "differential")
    (hit,) = [x for x in summary["resonances"] if 1440 in [y["frequency_hz"] for y in x["lines"]]]
    assert (hit["mode"], hit["lines"][0]["frequency_hz"]) == ("common", 1440)

    rows = read_csv("out/resonances.csv")
    assert [float(row["q"]) for row in rows] == [x["q"] for x in summary["resonances"]]
    response = read_csv("out/response.csv")
    peak = max(float(row["D48_dm_a_per_v"]) for row in response)
    assert peak == pytest.approx(strongest["differential_a_per_v"] / 4, rel=1e-3)
    string = skrf.Network()
    string.read_touchstone("out/string.s2p")
    assert_allclose(string.f, [float(row["frequency_hz"]) for row in response], rtol=1e-9)
    assert abs(string.s[0, 1, 0]) == pytest.approx(100 / (100 + 12 * 0.069), rel=2e-3)
    assert len(list(Path("out/netlists").glob("*.cir"))) == 4
    text = screenshot(Path("out/report.html"), tmp_path / "circuit.png")
    assert "The strongest line near a resonance is 1440 Hz" in text
    assert "assumed values, which the report lists" in text.partition("Resonances")[0]
    assert "circuit.magnet.eddy_resistance" in text.partition("These values are assumed")[2]


def test_every_option_reaches_the_report_and_it_is_drawn_again(cli, undrawn):
    fault = 'circuit.faults=[{kind="ground_leak", at="F3", resistance=500}]'
    settings = [fault, "circuit.cure.damping_resistance=300", "circuit.tolerance.samples=3"]
    more = [word for text in (*settings, "supply.model=switching") for word in ("--set", text)]
    options = ["--find-damping", "--vary", "circuit.cure.symmetric_cabling=true,false"]
    done = cli("circuit", *FLAGS, *more, *options, "--engine", "SKRF", "--out", "out", "--json")
    assert done.json["engine"] == "skrf"
    assert {row["value"] for row in read_csv("out/vary.csv")} == {"true", "false"}
    written = Path("out/report.html").read_text()
    figures = "cures_before_and_after faults_before_and_after damping tolerances moving_resonances"
    for name in (*figures.split(), "switching_spectrum", "current_map", "resonance_shapes"):
        assert f'id="{name}"' in written
    assert ripplebeam.load("out").page.html() == written


def test_each_cure_lowers_the_common_mode_and_is_compared_alone():
    cure = {
        "damping_resistance": 300,
        "common_mode_inductance": 0.1,
        "common_mode_capacitance": "10 uF",
        "common_mode_resistance": 50,
        "rebalance_lag": 1,
        "symmetric_cabling": True,
    }
    settings = SMALL | {"circuit.engine": "skrf", "circuit.cells": 48, "circuit.sweep.stop": 100}
    before, *alone, together = analyse(settings | {"circuit.cure": cure}).summary["cures"]
    assert before["ripple"] == analyse(settings).summary["ripple"]["rms"]
    assert len(alone) == 4
    for variant in alone:
        assert together["ripple_common"] < variant["ripple_common"] < before["ripple_common"]


def test_the_best_resistor_gives_the_ripple_and_the_cost_that_were_promised():
    best = analyse(SMALL, find_damping=True).summary["damping"]
    resistance = best["resistance_ohm"]
    before, after = analyse(SMALL | {"circuit.cure.damping_resistance": resistance}).summary[
        "cures"
    ]
    assert (before["ripple"], after["ripple"]) == pytest.approx(
        (best["undamped_ripple"], best["ripple"]), rel=1e-9, abs=0
    )
    assert (after["resistor_power_w"], after["current_error"]) == pytest.approx(
        (best["power_w"], best["current_error"])
    )
    others = {"circuit.cure.damping_resistance": resistance * np.array([1.5, 4, 30])}
    points = analyse(SMALL, vary=others).summary["vary"]["points"]
    assert all(point["ripple"] > best["ripple"] for point in points)


def test_the_bank_moves_the_15_hz_peak_as_its_square_root():
    vary = {"circuit.bank.capacitance": ["8.3 mF", "2.075 mF"]}
    first, second = (
        next(x["frequency_hz"] for x in point["resonances"] if x["mode"] == "differential")
        for point in analyse(SMALL | {"circuit.filter": "none"}, vary=vary).summary["vary"][
            "points"
        ]
    )
    assert second / first == pytest.approx(2, rel=1e-3)


def test_monte_carlo_spreads_the_peak_as_the_banks_mean_and_its_worst_ring_can_be_had():
    only_banks = {"inductance": 0, "resistance": 0, "capacitance": 0, "bank": 0.01, "samples": 40}
    band = {"circuit.sweep.start": 12, "circuit.sweep.stop": 30, "circuit.filter": "none"}
    settings = SMALL | band | {"circuit.tolerance": only_banks, "circuit.engine": "skrf"}
    result = analyse(settings)
    drawn = result.arrays["tolerance"]
    (spread,) = np.std(drawn["frequency"], axis=0, ddof=1) / 15
    assert spread == pytest.approx(0.5 * 0.01 / np.sqrt(3 * 8), rel=3.5 / np.sqrt(2 * 39))
    seed = result.summary["tolerance"]["worst_seed"]
    again = analyse(settings | {"circuit.tolerance": only_banks | {"samples": 0, "seed": seed}})
    assert again.summary["ripple"]["rms"] == drawn["ripple"].max()


def test_a_measured_magnet_cuts_the_sweep_and_says_so(cli, undrawn):
    frequency = np.geomspace(10, 2e4, 101)
    impedance = MAGNET.impedance(frequency) / 50
    rows = (f"{f} {z.real} {z.imag}" for f, z in zip(frequency, impedance, strict=True))
    Path("magnet.s1p").write_text("\n".join(["# Hz Z RI R 50", *rows]))
    done = cli("circuit", *FLAGS, "--set", "circuit.magnet.measured=magnet.s1p", "--json")
    assert done.json["engine"] == "skrf"
    assert "cut to what was measured: 10 Hz to 20 kHz" in done.err
    sharp = [
        [x["frequency_hz"] for x in summary["resonances"] if x["q"] > 10 and x["frequency_hz"] > 10]
        for summary in (done.json, analyse(SMALL).summary)
    ]
    assert_allclose(*sharp, rtol=1e-3)


def test_without_ngspice_the_command_says_so_and_goes_on(cli, undrawn, monkeypatch, tmp_path):
    monkeypatch.setenv("NGSPICE_LIBRARY_PATH", str(tmp_path / "absent.so"))
    done = cli("circuit", *FLAGS, "--json")
    assert (done.json["engine"], done.err.count("apt install libngspice0")) == ("skrf", 1)
    for flags in (["--engine", "ngspice"], ["--set", "supply.model=switching"]):
        refused = cli("circuit", *FLAGS, *flags)
        assert (refused.status, "apt install libngspice0" in refused.err) == (2, True)


def test_a_family_with_no_resonance_and_no_lines_still_gets_a_report(cli, undrawn):
    family = "circuit.families.Q={cells=1, current=10, magnet={inductance=1e-3, resistance=1}}"
    flags = ["--set", family, "--set", "supply.model=listed", "--set", "circuit.filter=none"]
    done = cli("circuit", *flags, "--family", "q", "--json")
    assert (done.json["family"], done.json["resonances"]) == ("Q", [])
    assert done.json["operating_point"]["dc_voltage_v"] == pytest.approx(10)


def test_ripple_gives_each_quadrants_rms(cli, undrawn):
    summary = cli("ripple", *FLAGS, "--duration", "200 ms", "--out", "out", "--json").json
    series = np.loadtxt("out/ripple.csv", delimiter=",", skiprows=1)
    assert series.shape == (10_000, 5)
    drawn, steady = ([x[name] for x in summary["quadrants"]] for name in ("rms", "steady_rms"))
    assert_allclose(drawn, np.sqrt(np.mean(series[:, 1:] ** 2, axis=0)))
    assert_allclose(drawn, steady, rtol=4 * np.sqrt(1.6e-3 / (2 * 0.2)))
    assert ripplebeam.load("out").arrays["magnets"].shape == (10_000, len(summary["magnets"]))
    assert "The worst magnet" in Path("out/report.html").read_text()


@pytest.mark.parametrize(("rms", "words"), [(1e-4, "all of it noise"), (0, "No ripple")])
def test_ripple_with_no_supply_says_what_is_left(rms, words, cli, undrawn):
    done = cli("ripple", "paper", "--set", f"noise.rms={rms}", "--duration", "1 ms")
    assert (done.status, words in done.out) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["circuit", "--vary", "noise.rms=1e-4,1e-3"], "one key of [circuit] or [supply]"),
        (["circuit", "--vary", "circuit.cells=8,-1"], "circuit.cells"),
        (["circuit", "--vary", "circuit.cels=8,9"], "Did you mean circuit.cells"),
        (["circuit", "--family", "QF"], "has no family 'QF'"),
        (["circuit", "--find-damping", "--set", "supply.model=listed"], "no lines to damp"),
        (
            [
                "circuit",
                "--set",
                "circuit.sweep.points_per_decade=10000",
                "--set",
                "circuit.cells=400",
            ],
            "limit is 2 GB",
        ),
        (["ripple", "--duration", "1 h"], "the limit for this ring"),
        (["ripple", "--interval", "0"], "--interval is 0"),
        (["ripple", "--interval", "1 s"], "gives no series"),
        (["ripple", "--duration", "3 Hz"], "--duration"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(arguments, message, cli):
    done = cli(*arguments, "--out", "out")
    assert (done.status, message in done.err, Path("out").exists()) == (2, True, False)
