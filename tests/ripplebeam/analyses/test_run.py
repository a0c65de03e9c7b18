import csv
import json
import re

import numpy as np
import pytest

import ripplebeam
from ripplebeam.chain import Chains
from ripplebeam.cli import main
from ripplebeam.jobs.scheduler import Scheduler
from ripplebeam.terminal.progress import Progress
from tests.ripplebeam.small_runs import SMALL, bits, flags

TITLE = "<script>alert(1)</script> $\\frac$ & Co"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, settings = tmp_path_factory.mktemp("run"), {"supply.enabled": True, "title": TITLE}
    assert main(["run", *flags(settings), "--out", str(out)]) == 0
    return out


def test_result_folder_holds_one_set_of_numbers_in_every_form(folder, cli, no_drawing):
    summary, result = json.loads((folder / "summary.json").read_text()), ripplebeam.load(folder)
    with (folder / "turns.csv").open() as file:
        emittance = {
            (row["case"], int(row["seed"]), int(row["turn"])): row["normalised_emittance_y [m]"]
            for row in csv.DictReader(file)
        }

    def growth(case):
        return np.array(
            [float(emittance[case, s, 16]) / float(emittance[case, s, 11]) for s in (1, 2)]
        )

    first, second = growth("both") - growth("space_charge")
    expected = {"mean": (first + second) / 2, "error": abs(first - second) / 2, "n": 2}
    assert summary["effects"]["ripple_with_space_charge"]["y"] == pytest.approx(expected)
    assert summary["cases"]["ripple"]["growth_y"]["mean"] == pytest.approx(
        growth("ripple").mean() - 1
    )
    assert summary["timing"]["ns_per_particle_kick"] > 0
    assert result.summary["effects"] == summary["effects"]
    assert result.turns["both"]["emittance_x"].shape == (2, 17)
    assert result.turns["both"]["emittance_x"].unit == "m"
    assert list(folder.glob("netlists/*.cir"))

    again = cli("run", folder / "study.toml", "--json", "--out", "again").json
    assert (again["cases"], again["effects"]) == (summary["cases"], summary["effects"])
    assert bits("again").items() <= bits(folder).items()


def test_report_opens_with_the_answer_and_follows_the_chain(folder, screenshot, tmp_path):
    text = screenshot(folder / "report.html", tmp_path / "wide.png")
    assert text.startswith(TITLE)
    phrases = [
        *("injection included", "In all", "hangs most on", "In turn: the lines"),
        *("realisations of the ripple", "Orbit, rms", "ΔI/I is", "Field cut-off"),
        "circuit.magnet.inductance",
    ]
    places = [text.index(phrase) for phrase in phrases]
    assert places == sorted(places)
    assert not re.search(r"\bnan\b", text)
    figures = re.findall(r'<figure id="(\w+)"', (folder / "report.html").read_text())
    assert sorted(figures) == sorted(path.stem for path in folder.glob("figures/*.png"))
    chain = ["chain", "emittances", "actions", "couplings", "halo"]
    assert [name for name in figures if name in chain] == chain
    screenshot(folder / "report.html", tmp_path / "narrow.png", width=375, pdf=tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").stat().st_size > 100_000


def test_report_is_drawn_again_from_the_stored_arrays_alone(folder, cli, tmp_path):
    (tmp_path / "results.h5").write_bytes((folder / "results.h5").read_bytes())
    assert cli("report", tmp_path).status == 0
    assert (tmp_path / "report.html").read_bytes() == (folder / "report.html").read_bytes()


@pytest.mark.usefixtures("no_drawing")
class TestNumbers:
    def test_cases_share_their_particles_so_that_no_ripple_has_no_effect(self):
        result = ripplebeam.run("quick", SMALL | {"noise.rms": 0})
        assert {e.mean for effect in result.effects.values() for e in effect.values()} == {0}
        assert result.cases["space_charge"]["growth_x"].error > 0

    def test_tracking_finds_the_growth_that_the_report_expects(self):
        """Chromaticity filaments the dipole kicks only in part, so the mean action is compared."""
        settings = {"cases": ["baseline", "ripple"], "seeds": 40, "tracking.turns": 60}
        settings |= {"beam.injection_turns": 1, "noise.correlation_time": "1 us", "noise.rms": 2e-5}
        settings |= {"small_effects.choose_gains": False}
        result = ripplebeam.run("quick", SMALL | settings, threads=1)
        baseline, ripple = (result.turns[case]["action_x"] for case in ("baseline", "ripple"))
        added = (ripple - baseline) / baseline[:, :1]
        measured = ripplebeam.Estimate.of(added[:, -1] - added[:, 1])
        assert measured.error < 0.3 * measured.mean
        assert abs(result.summary["theory"]["growth"]["x"] - measured.mean) < 3 * measured.error

    def test_particles_of_each_case_are_published(self, tmp_path):
        settings = {
            "seeds": 1,
            "cases": ["baseline", "ripple"],
            "diagnostics.write_particles": True,
        }
        ripplebeam.run("quick", SMALL | settings, out=tmp_path)
        names = sorted(path.name for path in tmp_path.glob("particles/*"))
        assert names == ["baseline_seed1_16.h5", "ripple_seed1_16.h5"]

    def test_resonant_line_counts_as_growth_and_a_slow_one_as_a_cost_at_injection(self):
        """At Qx f₀ all magnets act in step, and the centroid's amplitude builds up turn by turn."""
        settings = {"cases": ["ripple"], "seeds": 1, "noise.rms": 0}
        settings |= {"beam.injection_turns": 1, "beam.sigma_z": 0.01, "beam.sigma_delta": 1e-5}
        study = ripplebeam.load_study("quick", SMALL | settings)
        chain = Chains(Progress(shown=False))(study)
        sideband = chain.response().tunes[0] / chain.response().period

        def with_line(frequency, amplitude, turns):
            lines = [{"frequency": frequency, "amplitude": amplitude}]
            return ripplebeam.run(study, {"noise.lines": lines, "tracking.turns": turns})

        for turns in (4, 211):
            slow = with_line(720.0, 1e-4, turns).summary["theory"]
            assert slow["growth"]["x"] == 0 < slow["injection_growth"]["x"]
        fast = with_line(sideband, 2e-6, 211)
        action = fast.turns["ripple"]["centroid_action_x"][0, -1]
        expected = fast.summary["theory"]["growth"]["x"] * chain.bunch.sizes.emittance_x
        # The 550 particles' own centroid beats with the driven one; one turn in 210 is left out.
        own = fast.turns["ripple"]["centroid_action_x"][0, 0]
        assert abs(action - expected) < 2 * np.sqrt(own * expected) + own + 0.02 * expected
        assert expected > 100 * own

    @pytest.mark.parametrize(
        ("settings", "said"),
        [
            ({"beam.intensity": 0}, "The intensity is zero"),
            ({"beam.macroparticles": 1, "beam.injection_turns": 1}, "Growth is undefined"),
            ({"beam.offset.y": 0.05}, "The whole beam was lost"),
            ({"beam.sigma_delta": 0}, "in 16 turns with space charge"),
        ],
    )
    def test_odd_beam_gives_numbers_or_says_why_not(self, cli, settings, said):
        outcome = cli("run", *flags(settings), "--json")
        assert said in " ".join(outcome.err.split())
        assert not re.search(r"\bnan\b", outcome.out + outcome.err, re.IGNORECASE)
        undefined = outcome.json["cases"]["both"]["growth_x"]["mean"] is None
        assert undefined == ("undefined" in said or "lost" in said)


def test_report_of_a_lost_beam_has_no_nan():
    settings = {"beam.offset.y": 0.05, "seeds": 1, "cases": ["space_charge", "both"]}
    result = ripplebeam.run("quick", SMALL | settings)
    assert "The whole beam was lost" in result._repr_html_()
    assert not re.search(r"\bnan\b", re.sub(r'src="data:[^"]*"', "", result.page.html()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["boster"], "Did you mean booster?"),
        (["--set", "noise.rms"], "write KEY=VALUE"),
        (["--set", "beam.intensity=-1"], "beam.intensity is -1"),
        (["--set", "beam.macroparticles=1e11"], "GB of memory"),
        (["--set", "seeds=10000", "--set", "tracking.turns=1e6"], "GB of memory"),
        (["--set", "lattice.layout.magnets.1.k1=0.5"], "unstable"),
        (["--threads", "0"], "--threads is 0"),
    ],
)
def test_bad_input_is_refused_before_tracking(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.delattr(Scheduler, "run")
    outcome = cli("run", *arguments, "--json")
    assert (outcome.status, outcome.out, outcome.err.count("Error:")) == (2, "", 1)
    assert message in outcome.err
    assert not list(tmp_path.iterdir())
