"""The command that runs the paper's study, its records, and the rules behind its page."""

import re

import numpy as np
import pytest

import ripplebeam
from ripplebeam.findings.statistics import Estimate
from ripplebeam.ring.build import build_ring
from ripplebeam.ring.bunch import prepare_bunch
from validation.paper import causes, claims, tables
from validation.paper.__main__ import PAGE, RECORDS, main
from validation.paper.plan import BEAM_CURES, GROUPS, NOISE, SEEDS, Run, runs_of
from validation.paper.records import Record, read_record
from validation.paper.results import Results, estimate, growth
from validation.paper.tracking import track_runs

TINY = {"beam.macroparticles": 220, "tracking.turns": 14, "tracking.kicks_per_turn": 48}


def test_command_tracks_only_what_has_no_record_and_fills_the_page(tmp_path, monkeypatch, capsys):
    first, *others = [run for run in GROUPS["small"] if run.seed == 2]
    monkeypatch.setitem(GROUPS, "small", [first, *others])
    folder = tmp_path / "records"
    assert list(track_runs([first], folder, tmp_path / "unfinished", TINY, 1)) == [first]

    settings = [f"--set={key}={value}" for key, value in TINY.items()]
    assert main(["small", "--processes=1", f"--out={tmp_path}", *settings]) == 0
    assert re.findall(r"of 3: (.*)", capsys.readouterr().out) == [run.name for run in others]

    page = (tmp_path / "paper.md").read_text("utf-8")
    assert "The page rests on 4 runs." in page
    assert "**reproduced**" not in page  # one seed settles nothing
    figures = re.findall(r"^!\[.*\]\((.*)\)", page, re.MULTILINE)
    assert len(figures) > 12
    assert all((tmp_path / name).stat().st_size > 10_000 for name in figures)

    record = read_record(folder / Run("paper", 11_000, True, NOISE, 2).file)
    one = {"seed": 2, "seeds": 1, "cases": ["both"], "space_charge.slice_centroids": False}
    direct = ripplebeam.run("paper", TINY | one, threads=1)
    expected = direct.summary["cases"]["both"]["growth_x"]["mean"]
    assert growth("emittance_x")(record) == pytest.approx(expected, abs=2**-20)  # two roundings


@pytest.mark.parametrize(("processes", "cores", "threads"), [(4, 4, 4), (1, 4, 1), (4, 2, 2)])
def test_lone_run_gets_the_spare_cores(processes, cores, threads, tmp_path, monkeypatch):
    monkeypatch.setattr("ripplebeam.jobs.machine.cores", lambda: cores)
    monkeypatch.setattr("validation.paper.tracking._track", lambda run, threads, **_: threads)
    assert list(track_runs(GROUPS["small"][:1], tmp_path, tmp_path, {}, processes)) == [threads]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["smal"], "no group smal"),
        (["--set=seed=2"], "Add --out"),
        (["--processes=0"], "1 or more"),
    ],
)
def test_bad_arguments_get_one_message(arguments, cause, capsys):
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err


def test_damaged_record_is_named(tmp_path, capsys):
    (tmp_path / "records").mkdir()
    name = GROUPS["small"][0].file
    (tmp_path / "records" / name).write_bytes((RECORDS / name).read_bytes()[:9000])
    assert main(["--list", f"--out={tmp_path}"]) == 2
    assert f"{name} is damaged" in capsys.readouterr().err


def test_page_shows_the_committed_records_and_all_are_in_the_plan():
    results, page = Results.read(RECORDS), PAGE.read_text("utf-8")
    assert {path.name for path in RECORDS.iterdir()} == {run.file for run in results.records}
    for table in (
        tables.claims_table,
        tables.growth_table,
        tables.split_table,
        tables.low_intensity_table,
    ):
        assert table(results) in page


def test_no_two_runs_of_the_plan_are_the_same_job():
    runs = [run for run in runs_of(GROUPS) if run.seed == 1]
    assert len({run.job({}) for run in runs}) == len(runs)


def test_cured_beams_keep_their_normalised_emittances_and_have_less_tune_shift():
    emittances, shifts = [], []
    for beam in BEAM_CURES:
        study = Run(beam, 11_000, True, None, 1).job({}).study
        ring = build_ring(study)
        bunch, reference = prepare_bunch(study, ring.lattice, ring.optics), ring.lattice.reference
        sizes = bunch.sizes
        geometric = [sizes.emittance_x, sizes.emittance_y, sizes.sigma_z * sizes.sigma_delta]
        emittances.append(reference.beta * reference.gamma * np.array(geometric))
        shifts.append(np.abs(bunch.tune_shift()))
    np.testing.assert_allclose(emittances[1:], [emittances[0]] * 2, rtol=0.01)
    assert (np.array(shifts[1:]) < shifts[0]).all()


def test_split_recovers_the_parts_that_a_growth_was_made_of():
    def made_up(run):
        total = 0.01 + 300 / run.size + 0.02 * (run.beam == "paper") + 0.004 * bool(run.ripple)
        return Record({"e": np.array([1, 1 + total * run.space_charge])}, {}, {}, 0)

    results = Results(
        {run: made_up(run) for run in runs_of(["small", "mismatch", "full", "convergence"])}
    )
    parts = [estimate(part) for part in causes.split(results, growth("e")).values()]
    heating = 300 / 330_000
    assert [p.mean for p in parts] == pytest.approx([0.004, heating, 0.03, 0.034 + heating, 0.02])
    assert [part.n for part in parts] == [len(SEEDS)] * 4 + [1]


def test_low_intensity_is_judged_with_error_bars_and_drawn_at_its_largest_size():
    results = Results(dict.fromkeys(runs_of(["intensity", "full-intensity"])))
    assert (results.best("weak").size, results.largest("weak").size) == (11_000, 330_000)


def test_threshold_follows_the_square_from_the_nearest_level_above_the_scatter():
    by_level = {"1e-4": Estimate(0.009, 0.02, 3), "3e-4": Estimate(0.04, 0.008, 3)}
    found = causes.threshold(by_level | {"1e-3": Estimate(3.0, 0.1, 3)})
    assert found.level == "3e-4"
    assert (found.rms.mean, found.rms.error) == pytest.approx((1.5e-4, 1.5e-5))


@pytest.mark.parametrize(
    ("seeds", "equals", "present"),
    [
        ([0.07, 0.075, 0.072], "reproduced", "reproduced"),
        ([0.02, 0.021, 0.022], "not reproduced", "reproduced"),
        ([0.001, -0.001, 0.0], "not reproduced", "not reproduced"),
        ([0.0, 0.1, 0.05], "not resolved", "not resolved"),
        ([0.075], "not resolved", "not resolved"),
    ],
)
def test_verdicts_need_an_interval_that_excludes_something(seeds, equals, present):
    ours = Estimate.of(seeds)
    assert (claims.equals(ours, 0.075), claims.is_present(ours)) == (equals, present)
