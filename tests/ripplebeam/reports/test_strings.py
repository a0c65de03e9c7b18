"""What is said of a ring with several DC strings."""

from pathlib import Path

import pytest

import ripplebeam
from ripplebeam.terminal.console import wrapped

STRINGS = """base = "blank"
supply.lines = [{ frequency = 600, differential = 1 }]
[circuit]
cells = 2
magnets = ["B"]
dc_current = 100
engine = "skrf"
sweep = { points_per_decade = 10 }
magnet = { inductance = "10 mH", resistance = "50 mOhm" }
families.QF = { cells = 2, current = 10, magnet = { inductance = "1 mH", resistance = 1 } }
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "my.toml").write_text(STRINGS)
    return tmp_path / "my.toml"


def legend(plot):
    return [text.get_text() for text in plot.figure.legends[0].get_texts()]


def test_each_supply_is_named_after_its_magnets(study):
    plot = ripplebeam.ripple(study, duration=1e-3).figures["ripple_in_time"]
    assert legend(plot) == ["Supply 1 (B)", "Supply 2 (QF)"]


def test_a_dc_string_with_no_common_mode_is_told_of_neither_ac_nor_common_mode(study):
    result = ripplebeam.circuit(study)
    assert legend(result.figures["lines_and_resonances"]) == ["$V_{DM}$"]
    assert (
        "each supply gives 10 V DC. The whole loop takes 1 kW." in result.page.chapters[1].blocks[0]
    )


def test_a_budget_names_its_specification_and_a_string_that_nothing_limits(cli, no_drawing):
    # Sextupoles on the closed orbit move neither the orbit nor the tunes.
    Path("my.toml").write_text(
        'base = "medical"\nspill = "none"\ntracking.turns = 20\nsupply.max_frequency = 200\n'
        "budget = { points = 0, start = 100, stop = 1000 }"
    )
    done = cli("budget", "my.toml", "--out", "out", "--threads", 1)
    assert "Specification: out/specification.html" in done.out, done.err
    assert Path("out/specification.html").is_file()
    assert "The string SR reaches no limit" in done.out and "\n  String QF " in done.out


def test_the_terminal_keeps_a_number_with_its_unit(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    assert wrapped("The noise is at 20 ppm") == ["The noise is at", "20 ppm"]
