import pytest
from hypothesis import given
from hypothesis import strategies as st

from ripplebeam import StudyError, load_study, units
from ripplebeam.study.file import MACHINE_PRESETS
from ripplebeam.study.loading import parse_study
from ripplebeam.study.toml import to_toml

CLEAN = """\
title = "Réglage à 400 MeV"
cases = ["baseline", "ripple"]

[noise]
rms = 2e-4
correlation_time = "800 µs"

[tracking]
turns = 1200
precision = "double"
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.toml").write_bytes(text.encode(encoding))
    return load_study(tmp_path / "my.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    study = read(tmp_path, CLEAN.replace("\n", newline), encoding)
    assert (study.title, study.cases) == ("Réglage à 400 MeV", ("baseline", "ripple"))
    assert (study.noise.rms, study.noise.correlation_time) == (2e-4, 8e-4)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[noise]", "[Noise]"),
        ("turns", "  TURNS"),
        ("correlation_time", "correlation-time"),
        ('"double"', '" Double "'),
        ('"baseline", "ripple"', '"Ripple", "baseline", "ripple"'),
        ("2e-4", '"200 ppm"'),
        ("2e-4", '"0.02 %"'),
        ("800 µs", "0.8ms"),
        ("800 µs", "800\N{NO-BREAK SPACE}us"),
        ("turns = ", "turns\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
        ("1200", "1.2e3"),
        ("1200", '"1200"'),
    ],
)
def test_file_reads_the_same_however_it_was_typed(tmp_path, clean, typed):
    assert read(tmp_path, CLEAN.replace(clean, typed)) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("rms", "rsm", r"line 5: unknown key noise.rsm. Did you mean noise.rms\?"),
        ("[noise]", "[nois]", r"line 4: unknown key nois. Did you mean noise\?"),
        ("rms = 2e-4", "seeds = 2", r"line 5: unknown key noise.seeds. The key seeds stands al"),
        ("rms = 2e-4", "voltage = 2", r"unknown key noise.voltage. The keys here are rms, "),
        ("rms = 2e-4", "frequency = 2", r"Did you mean noise.lines.frequency( or noise\S*)*\?"),
        ("2e-4", "nan", "line 5: noise.rms is nan, but should be a finite number"),
        ("2e-4", "-1", "line 5: noise.rms is -1, but should be greater than or equal to 0"),
        ("2e-4", "true", "line 5: noise.rms: true is not a number"),
        ("2e-4", "0,0002", "line 5: .*decimal point"),
        ("800 µs", "0,8 ms", "line 6: noise.correlation_time: .*decimal point"),
        ("800 µs", "8 mH", 'line 6: noise.correlation_time: "8 mH" is not in s'),
        ('"800 µs"', "800 µs", "line 6: .*quotes"),
        ("1200", "12.5", "line 9: tracking.turns is 12.5, but should be a whole number"),
        ("1200", "1200\nTurns = 5", "line 9: tracking.turns is given twice"),
        ('"double"', '"half"', "line 10: tracking.precision is half, .*'single' or 'double'"),
        ("title", "format_version = 2\ntitle", "format_version 2.*Upgrade"),
        (CLEAN, " \n", "my.toml is empty"),
        ("title", 'base = "my.toml"\ntitle', "its own base"),
    ],
)
def test_fault_is_named_with_its_line(tmp_path, clean, typed, message):
    with pytest.raises(StudyError, match=message):
        read(tmp_path, CLEAN.replace(clean, typed))


def test_last_setting_wins_over_file_and_base(tmp_path):
    (tmp_path / "my.toml").write_text('base = "paper"\nseeds = 7\nseed = 3')
    study = load_study(tmp_path / "my.toml", ["seeds=8", "seeds=9", "cases=[both]"])
    assert (study.seeds, study.seed, study.cases, study.noise.rectified) == (9, 3, ("both",), True)


def test_path_starts_from_the_study_file(tmp_path):
    (tmp_path / "ring.madx").touch()
    study = read(tmp_path, '[lattice]\nfile = "ring.madx"')
    assert str(tmp_path / "ring.madx") in to_toml(study)


@pytest.mark.parametrize("preset", MACHINE_PRESETS)
def test_init_writes_a_commented_file_that_loads_to_the_preset(cli, tmp_path, preset):
    assert cli("init", preset).status == 0
    assert load_study(tmp_path / "study.toml") == load_study(preset)
    assert "# assumed" in (tmp_path / "study.toml").read_text()
    again = cli("init", preset)
    assert (again.status, "--force" in again.err) == (2, True)


def test_init_with_the_name_of_a_new_file_says_how_to_write_it(cli):
    refused = cli("init", "mine.toml")
    assert refused.status == 2
    assert cli("init", *refused.err.split()[-2:]).status == 0
    assert load_study("mine.toml") == load_study("quick")


def test_help_cuts_no_commands_summary_short(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    _, summaries = cli("--help").out.split("Commands:")
    assert "..." not in summaries


@given(st.text(), st.floats(0, 1e-2))
def test_resolved_study_reads_back_exactly(title, rms):
    study = load_study("quick", {"title": title, "noise.rms": rms})
    assert parse_study(to_toml(study), "text") == study


@given(st.floats(1e-11, 1e11), st.sampled_from(["H", "Ohm", "Hz", "s", "eV"]))
def test_quantity_that_is_shown_can_be_typed_back(value, unit):
    shown = units.show(value, unit, digits=6)
    assert units.parse(shown, unit) == pytest.approx(value, rel=5.1e-6, abs=0)
