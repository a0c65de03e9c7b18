import csv
from pathlib import Path

import numpy as np
import pytest

import ripplebeam
from beam.extraction.spill import Spill
from ripplebeam.jobs import store
from ripplebeam.study.assumed import assumed_values
from tests.ripplebeam.small_runs import skip_drawing

CELL = Path(__file__).parents[1] / "analyses" / "spill" / "cell.toml"
SMALL = ["--set", "beam.macroparticles=400", "--set", "spill.duration=9 ms", "--threads", 1]
RIPPLE = ["--set", "supply.lines=[{frequency=1000, differential=1}]"]
RIPPLE += ["--set", "noise={rms=1e-6, correlation_time=1e-3}"]


def test_a_spill_is_stored_reloaded_and_reported_again(cli, tmp_path, screenshot):
    cure = "noise.rms=0; supply.lines=[]"
    found = cli("spill", CELL, *SMALL, *RIPPLE, "--cure", cure, "--out", "one", "--json").json
    assert found["extracted"] > 0.9 and found["duty_factor"]["mean"] < 0.95
    assert found["lines"][0]["frequency_hz"] == 1000 and found["lines"][0]["modulation"] > 0.3
    assert found["cures"][0]["duty_factor"]["mean"] > found["duty_factor"]["mean"]
    row = next(row for row in found["limits"] if row["frequency_hz"] == 1000)
    assert row["binding"]["current"] == "duty_factor" and 0 < row["current"] < 1e-3
    assert list(found["families"]) == ["S"] and found["inherited"] == []

    result = ripplebeam.load("one")
    assert isinstance(result, ripplebeam.SpillResult)
    assert result.duty_factor.summary() == found["duty_factor"]
    with Path("one/exits.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["fate"] == "extracted"]
    assert {row["element"] for row in rows} == {"septum"}
    assert min(float(row["x [m]"]) for row in rows) == pytest.approx(0.09, abs=1e-3)

    page = Path("one/report.html").read_bytes()
    assert len(list(Path("one/figures").iterdir())) == len(result.figures) >= 7
    text = screenshot(Path("one/report.html"), tmp_path / "page.png")
    assert text.index("The duty factor is") < text.index("at 1 kHz") < text.index("Max / mean")
    assert result.page.html().encode() == page


@pytest.mark.parametrize("loop", ["none", "{bandwidth=200, delay=5e-5}"], ids=["open", "closed"])
def test_an_interrupted_spill_goes_on_bit_for_bit_and_a_split_one_is_the_same(
    cli, monkeypatch, loop
):
    skip_drawing(monkeypatch.setattr)
    arguments = "spill", CELL, *SMALL, *RIPPLE, "--set", "spill.probes=1"
    arguments += "--set", f"feedback.spill={loop}"
    assert cli(*arguments, "--split", 2, "--out", "whole").status == 0
    save, track, turns = store.JobFiles.save, Spill._stage, []

    def full(files, turn, *rest):
        if turn > 5000:
            raise OSError(28, "No space left on device")
        save(files, turn, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(store.JobFiles, "save", full)
        assert "No space left" in cli(*arguments, "--out", "parts").err
    refused = cli(*arguments, "--cure", "noise.rms=0", "--out", "parts", "--resume")
    assert refused.status == 2 and "cures" in refused.err

    def counted(spill, inside, last):
        turns.append((len(spill.exits.turn), spill.turn))
        track(spill, inside, last)

    monkeypatch.setattr(Spill, "_stage", counted)
    assert cli(*arguments, "--out", "parts", "--resume").status == 0
    assert next(turn for count, turn in turns if count == 400) == 4096
    whole, parts = ripplebeam.load("whole"), ripplebeam.load("parts")
    assert np.array_equal(whole.exits["time [s]"], parts.exits["time [s]"], equal_nan=True)
    assert whole.probes == parts.probes and len(whole.probes) == 1


def test_a_study_with_no_spill_is_told_what_to_give(cli):
    outcome = cli("spill", "quick")
    assert outcome.status == 2
    assert "spill.duration" in outcome.err and "spill.septum.position" in outcome.err


@pytest.mark.parametrize(
    ("cure", "message"),
    [
        ("spill.duration=9 ms", "changes no key"),
        ("spill.duratio=1", "Did you mean spill.duration"),
        ("spill.end_tune=0.3", "The cure 'spill.end_tune=0.3': The tune never reaches"),
    ],
)
def test_a_bad_cure_is_refused_before_any_tracking(cli, cure, message):
    outcome = cli("spill", CELL, *SMALL, "--cure", cure, "--out", "one")
    assert outcome.status == 2 and message in outcome.err and "Tracking" not in outcome.err


def test_the_medical_preset_is_marked_as_invented_and_inherits_nothing(cli, monkeypatch):
    skip_drawing(monkeypatch.setattr)
    study = ripplebeam.load_study("medical", {"circuit.dc_current": 800})
    assumed = {entry.key for entry in assumed_values(study)}
    assert {"circuit.magnet.inductance", "lattice.layout.period"} <= assumed
    assert "circuit.dc_current" not in assumed and study.spill.duration >= 0.2
    short = [
        "spill.duration=4 ms",
        "spill.probes=0",
        "spill.ramp_turns=500",
        "beam.macroparticles=200",
    ]
    found = cli("spill", *(x for one in short for x in ("--set", one)), "--json").json
    assert found["extracted"] > 0.85 and found["inherited"] == []
    assert any("invented" in warning for warning in found["warnings"])
    assert list(found["families"]) == ["QF", "QD", "SR"]
