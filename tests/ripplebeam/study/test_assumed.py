"""The values that a study's own file declares as assumed."""

from pathlib import Path

import pytest

import ripplebeam
from ripplebeam import StudyError, load_study
from ripplebeam.study.assumed import assumed_values
from ripplebeam.study.loading import parse_study
from ripplebeam.study.toml import to_toml

LHC = Path(__file__).parents[3] / "examples/lhc_sector/study.toml"
HEAD = 'base = "blank"\nassumed = ["Circuit.DC-current", "circuit.stray", "circuit.earths"]\n'
CIRCUIT = """[circuit]
cells = 3
dc_current = "200 A"
engine = "skrf"
sweep = { points_per_decade = 10 }
magnet = { inductance = "10 mH", resistance = "50 mOhm" }
stray = { capacitance = "30 nF" }
earths = [{ at = "M2", resistance = 10 }]
"""
EARTH = {"circuit.earths.1.at", "circuit.earths.1.resistance"}
DECLARED = {"circuit.dc_current", "circuit.stray.capacitance", *EARTH}


@pytest.fixture(autouse=True)
def own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.toml").write_text(HEAD + CIRCUIT)


def keys(study, *sections):
    return {entry.key for entry in assumed_values(study, *sections)}


def test_a_table_stands_for_the_keys_that_are_given_in_it():
    assert keys(load_study("my.toml")) == DECLARED


def test_a_value_that_is_given_later_is_no_longer_assumed():
    Path("measured.toml").write_text('base = "my.toml"\ncircuit.stray.capacitance = "30 nF"')
    study = load_study("measured.toml", ["circuit.dc_current=190"])
    assert keys(study) == keys(study.with_values({"seeds": 2})) == EARTH
    assert keys(study.with_values({"circuit.earths": [{"at": "M1"}]})) == set()


def test_a_file_can_doubt_the_value_of_its_base():
    Path("doubt.toml").write_text('base = "booster"\nassumed = ["noise.rms"]')
    assert keys(load_study("doubt.toml")) == keys(load_study("booster")) | {"noise.rms"}


def test_the_report_lists_them_and_the_result_keeps_them(cli, monkeypatch):
    monkeypatch.setattr("ripplebeam.report.page.render", lambda *_: b"")
    assert "4 assumed values" in cli("circuit", "my.toml", "--out", "out").err
    listed = Path("out/report.html").read_text("utf-8").partition("<h2>Assumed values")[2]
    assert all(key in listed for key in DECLARED) and "circuit.magnet" not in listed
    assert keys(ripplebeam.load("out").study) == keys(load_study("out")) == DECLARED


def test_a_label_with_spaces_survives_in_a_stored_study():
    label = "M*" + " x" * 60
    Path("my.toml").write_text(
        f'base = "blank"\nassumed = ["circuit.parts"]\n{CIRCUIT}parts."{label}".resistance = 1'
    )
    stored = parse_study(to_toml(load_study("my.toml")), "stored")
    assert keys(stored) == {f"circuit.parts.{label}.resistance"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD.replace("stray", "strays") + CIRCUIT, "line 2: .*Did you mean circuit.stray"),
        (HEAD.replace("circuit.stray", "chamber") + CIRCUIT, "chamber, which the study does not"),
        ('assumed = "noise"', "assumed should be a list"),
        (CIRCUIT + 'assumed = ["circuit"]', "line 9: assumed .* above any"),
    ],
)
def test_a_faulty_declaration_is_refused(text, message):
    Path("my.toml").write_text(text)
    with pytest.raises(StudyError, match=message):
        load_study("my.toml")


def test_the_lhc_example_tells_its_guesses_from_what_was_measured():
    found = keys(load_study(LHC))
    assert {"supply.line_voltage", "chamber.conductivity", "circuit.filter.capacitance"} <= found
    assert not {"circuit.magnet.inductance", "circuit.cells", "circuit.filter.resistance"} & found


def test_a_rectifier_lists_its_bridge_mismatch_and_no_key_of_a_switch_mode_supply():
    found = keys(load_study("booster"), "supply")
    assert "supply.bridge_mismatch" in found and "supply.node_share" not in found
