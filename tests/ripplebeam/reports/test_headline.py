"""How a run begins its answer."""

import re
from pathlib import Path

import pytest

import ripplebeam
from ripplebeam.chain import Chains
from ripplebeam.terminal.progress import Progress
from tests.ripplebeam.small_runs import SMALL

pytestmark = pytest.mark.usefixtures("no_drawing")


def words(settings):
    settings = SMALL | {"cases": ["baseline", "ripple"]} | settings
    return str(ripplebeam.run("quick", settings, threads=1, progress=False)).split("\n\n")


def test_one_sentence_then_a_table_then_the_source_and_what_it_rests_on():
    sentence, table, caption, *_ = text = words({})
    assert re.fullmatch(r"From turn 11 to 16, without space charge, ripple adds [^\n]*\.", sentence)
    assert ". " not in sentence
    assert [row.split("  ")[1] for row in table.splitlines()[1:3]] == [
        "Rms emittance",
        "Mean action",
    ]
    assert "of noise" in caption and "It rests on 2 seeds of 550 macroparticles" in caption
    assert not re.search(r"\de-\d+ %", " ".join(text))


def test_a_line_is_named_where_it_does_the_most():
    lines = [{"frequency": f, "amplitude": a} for f, a in ((360.0, 1e-5), (720.0, 1e-4))]
    assert "the lines, most at 720 Hz" in words({"noise.rms": 0, "noise.lines": lines})[2]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"beam.offset.y": 0.02}, "of the beam is lost with no ripple at all"),
        ({"noise.rms": 0.05}, "is lost with the ripple"),
    ],
)
def test_a_lost_beam_is_the_headline(settings, said):
    assert said in words(settings)[0]


def test_a_beam_that_leaves_on_a_resonance_gets_no_absurd_growth():
    cell = Path(__file__).parents[1] / "analyses" / "spill" / "cell.toml"
    settings = {"lattice.match.qx": 0.3325, "tracking.turns": 600, "beam.macroparticles": 200}
    settings |= {"seeds": 2, "cases": ["baseline", "ripple"]}
    settings |= {"noise": {"rms": 1e-3, "correlation_time": 1e-3}}
    sentence, table, *_ = str(ripplebeam.run(cell, settings, progress=False)).split("\n\n")
    assert "is lost with no ripple at all" in sentence
    assert "not measurable" in table and not re.search(r"\d,\d{3}", table)


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"space_charge.model": "frozen"}, True),
        ({"space_charge.model": "frozen", "tracking.gradient_only": True}, False),
        ({"space_charge.model": "quasi_frozen"}, False),
    ],
)
def test_the_frozen_model_warns_only_where_ripple_moves_the_centroid(settings, warned):
    chain = Chains(Progress(shown=False))(ripplebeam.load_study("quick", SMALL | settings))
    assert any("frozen field stays on the axis" in note for note in chain.notes) == warned
