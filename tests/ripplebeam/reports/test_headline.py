"""How a run begins its answer."""

import re
from pathlib import Path

import pytest

import ripplebeam
from ripplebeam import Estimate
from ripplebeam.analyses.run.chain_figure import growth_by_source
from ripplebeam.analyses.run.theory import expect
from ripplebeam.analyses.run.words import against_budget
from ripplebeam.chain import Chains
from ripplebeam.terminal.progress import Progress
from tests.ripplebeam.small_runs import SMALL, flags

pytestmark = pytest.mark.usefixtures("no_drawing")


def words(settings):
    settings = SMALL | {"cases": ["baseline", "ripple"]} | settings
    return str(ripplebeam.run("quick", settings, threads=1, progress=False)).split("\n\n")


def test_the_headline_is_the_tables_first_row_with_its_verdict_and_cause():
    headline, table, _, assumption, *_ = text = words({})
    label, x, y = re.split(r"  +", table.splitlines()[1].strip())
    x, y = (cell.partition(" (")[0] for cell in (x, y))
    assert label == "In all"
    assert headline.startswith(f"Ripple adds {x} to the horizontal emittance and {y} to the vert")
    assert "the 1 % that budget.growth allows" in headline and "1,000 ppm of noise" in headline
    assert "cut-off at 10 kHz" in assumption and "2 seeds of 550 macroparticles" in assumption
    assert not re.search(r"\de-\d+ %", " ".join(text))


def test_theorys_whole_harm_is_told_before_any_tracking(cli):
    done = cli("run", "quick", *flags({"cases": ["baseline", "ripple"]}), "--json")
    theory = done.json["theory"]
    said = re.search(r"linear theory, .* adds (\S+) % to the horizontal", done.err)
    whole = theory["growth"]["x"] + theory["injection_growth"]["x"]
    assert float(said[1]) == float(f"{100 * whole:.2g}")
    assert said.start() < done.err.index("Tracking 4 beams")


@pytest.mark.parametrize(("turns", "total"), [(1, 16), (1, 17), (2, 16), (2, 19), (2, 51), (9, 9)])
def test_the_whole_harm_holds_the_swing_that_a_short_injection_leaves(turns, total):
    """An error of all bends shifts the closed orbit by D ΔB/B, and the beam swings about it."""
    settings = SMALL | {"cases": ["baseline", "ripple"], "beam.injection_turns": turns, "seeds": 8}
    settings |= {"noise.rms": 0, "noise.lines": [{"frequency": 1.0, "amplitude": 1e-4}]}
    settings |= {"tracking.turns": total}
    result = ripplebeam.run("quick", settings, threads=1, progress=False)
    optics = ripplebeam.optics("quick")  # at the start, α and D' are zero
    action = (optics.dx[0] * 1e-4) ** 2 / 2 / (2 * optics.betx[0])  # the mean over phases
    whole = result.whole_effect["x"]
    scatter = (2 * result.arrays["answer"]["draws"]) ** -0.5  # of a mean of cos² over random phases
    assert whole.mean == pytest.approx(action / 1.76e-6, rel=3 * scatter)
    assert whole.resolved and whole.error > 0.75 * scatter * whole.mean  # its estimate: ± 8 %
    if turns == 1:  # the swing is all of it
        assert abs(result.injection_effect["x"].mean + result.answer["action_x"].mean) < whole.error


@pytest.mark.parametrize(
    ("x", "y", "theory", "said"),
    [
        ((0.5, 0.1), (0.1, 0.1), 0.5, "Both are within the 1 % that budget.growth allows."),
        ((0.5, 0.1), (0.1, 0.1), 1.2, "Both are within .* but linear theory is over it"),
        ((0.9, 0.1), (0.1, 0.1), 0.5, "The horizontal may be over"),
        ((0.9, 0.1), (1.5, 0.1), 0.5, "The vertical is over"),
        ((0.1, None), (0.1, None), 0.5, "With no error bar"),
    ],
)
def test_a_run_is_within_the_budget_only_if_its_whole_interval_is(x, y, theory, said):
    planes = zip("xy", (x, y), strict=True)
    effect = {p: Estimate(mean / 100, error and error / 100, 8) for p, (mean, error) in planes}
    assert re.match(said, against_budget(effect, 0.01, theory / 100))


def test_each_lines_growth_goes_as_its_square_and_all_add_up_to_theorys():
    lines = [{"frequency": f, "amplitude": a} for f, a in ((60.0, 1e-4), (120.0, 3e-4))]
    study = ripplebeam.load_study("quick", SMALL | {"noise.lines": lines, "noise.rms": 1e-4})
    theory = expect(Chains(Progress(shown=False))(study))
    sources, growth = growth_by_source(theory), theory["growth"]
    assert [*sources] == ["Noise, injection", "Noise, later", "120 Hz", "60 Hz"]
    assert sources["120 Hz"][0] / sources["60 Hz"][0] == pytest.approx(9, rel=1e-3)  # both are slow
    assert sum(sources.values()) == pytest.approx(growth["total"] + growth["injection"])


def test_a_line_is_named_where_it_does_the_most():
    lines = [{"frequency": f, "amplitude": a} for f, a in ((360.0, 1e-5), (720.0, 1e-4))]
    assert "the lines, most at 720 Hz" in words({"noise.rms": 0, "noise.lines": lines})[0]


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
