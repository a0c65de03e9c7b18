"""The command that runs the paper's study, its records, and the rules behind its page."""

import re
import shutil

import numpy as np
import pytest

import ripplebeam
from ripplebeam.ring.build import build_ring
from ripplebeam.ring.bunch import prepare_bunch
from ripplebeam.statistics import Estimate
from tests.ripplebeam.small_runs import skip_drawing
from validation.paper import claims, tables
from validation.paper.__main__ import PAGE, RECORDS, main
from validation.paper.plan import BEAM_CURES, GROUPS, TASKS, Run
from validation.paper.results import Results, growth, late_mean
from validation.paper.tracking import track_runs

TINY = {"beam.macroparticles": 220, "tracking.turns": 14, "tracking.kicks_per_turn": 48}


def test_command_draws_the_committed_page_from_the_committed_records(tmp_path, capsys):
    assert {path.stem for path in RECORDS.iterdir()} == TASKS.keys()
    shutil.copytree(RECORDS, tmp_path / "records")
    assert main([f"--out={tmp_path}"]) == 0
    assert "Tracking 0 more" in capsys.readouterr().out
    page = (tmp_path / "README.md").read_text("utf-8")
    assert page == PAGE.read_text("utf-8")
    assert f"The page rests on {len(TASKS)} records." in page
    shown = {tmp_path / name for name in re.findall(r"^!\[.*\]\((.*)\)", page, re.MULTILINE)}
    assert shown == set((tmp_path / "figures").iterdir())
    assert all(path.stat().st_size > 10_000 for path in shown)


def test_command_tracks_only_what_has_no_record(tmp_path, monkeypatch, capsys):
    first, second = Run("older", False, 2), Run("older", True, 2)
    monkeypatch.setitem(GROUPS, "full", [first, second])
    folder = tmp_path / "records"
    assert list(track_runs([first], folder, tmp_path / "unfinished", TINY, 1)) == [first.name]

    settings = [f"--set={key}={value}" for key, value in TINY.items()]
    assert main(["full", "--processes=1", f"--out={tmp_path}", *settings]) == 0
    told = capsys.readouterr().out
    assert re.findall(r"of 1: (.*)", told) == [second.name]
    assert f"{len(TASKS) - 2} have none" in told and not (tmp_path / "README.md").exists()

    (ours,) = Results.read(folder).ensemble(second.name).values("both", growth("emittance_x"))
    one = {"seed": 2, "seeds": 1, "cases": ["both"], "space_charge.slice_centroids": False}
    direct = ripplebeam.run("paper", TINY | one, threads=1)
    assert ours == pytest.approx(direct.cases["both"]["growth_x"].mean, abs=2**-20)  # two roundings


def test_thinned_record_of_an_ensemble_gives_the_runs_own_figures(tmp_path, monkeypatch):
    skip_drawing(monkeypatch.setattr)
    task, changes = TASKS["raised_default"], TINY | {"tracking.turns": 133, "seeds": 2}
    list(track_runs([task], tmp_path, tmp_path / "unfinished", changes, 1))
    results, direct = Results.read(tmp_path), ripplebeam.run(task.study(changes), threads=1)
    cases = results.ensemble(task.name)
    assert cases.turns["both"]["xy"].shape == (2, 103)  # turns 11, 20, 30, and the last 100
    ours = claims.synergy("x")(cases).mean()
    assert ours == pytest.approx(direct.effects["synergy"]["x"].mean, abs=4 * 2**-20)
    radius = np.asarray(direct.turns["ripple"]["halo_4"])[:, 34:].mean(axis=1)
    assert cases.values("ripple", late_mean("halo_4")) == pytest.approx(radius, rel=2**-11)
    assert results.records[task.name].answer == direct.answer


def test_full_size_runs_are_paired_by_seed_and_kick():
    results = Results.read(RECORDS)
    for kick, cases in results.by_kick("full").items():
        for case, columns in cases.turns.items():
            for row, seed in enumerate((1, 2, 3)):
                run = Run(
                    kick if case in ("space_charge", "both") else None,
                    case in ("ripple", "both"),
                    seed,
                )
                record = results.records[run.name]
                assert (record.settings["seed"], record.settings["cases"]) == (seed, [case])
                assert np.array_equal(columns["xy"][row], record.turns[case]["xy"][0])
                if run.kick:  # a record with no such key is from before the default kick
                    sliced = record.settings["space_charge"].get("slice_centroids", False)
                    assert sliced == (kick == "default")


@pytest.mark.parametrize(("processes", "cores", "threads"), [(4, 4, 4), (1, 4, 1), (4, 2, 2)])
def test_lone_run_gets_the_spare_cores(processes, cores, threads, tmp_path, monkeypatch):
    monkeypatch.setattr("ripplebeam.jobs.machine.cores", lambda: cores)
    monkeypatch.setattr("validation.paper.tracking._track", lambda run, threads, **_: threads)
    assert list(track_runs(GROUPS["full"][:1], tmp_path, tmp_path, {}, processes)) == [threads]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ful"], "no group ful"),
        (["--set=seed=2"], "Add --out"),
        (["--processes=0"], "1 or more"),
    ],
)
def test_bad_arguments_get_one_message(arguments, cause, capsys):
    assert main(arguments) == 2
    assert cause in capsys.readouterr().err


def test_damaged_record_is_named(tmp_path, capsys):
    (tmp_path / "records").mkdir()
    name = f"{GROUPS['full'][0].name}.npz"
    (tmp_path / "records" / name).write_bytes((RECORDS / name).read_bytes()[:9000])
    assert main(["--list", f"--out={tmp_path}"]) == 2
    assert f"{name} is damaged" in capsys.readouterr().err


def test_record_of_other_settings_is_pointed_out():
    assert "`noise.rms`" in tables.stale_note(Results.read(RECORDS), {"noise.rms": 2e-4})


def test_no_two_runs_of_the_plan_are_the_same_study():
    assert len({task.study({}).model_dump_json() for task in TASKS.values()}) == len(TASKS)


def test_cured_beams_keep_their_normalised_emittances_and_have_less_tune_shift():
    emittances, shifts = [], []
    for name in BEAM_CURES.values():
        study = TASKS[name].study({})
        ring = build_ring(study)
        bunch, reference = prepare_bunch(study, ring.lattice, ring.optics), ring.lattice.reference
        sizes = bunch.sizes
        geometric = [sizes.emittance_x, sizes.emittance_y, sizes.sigma_z * sizes.sigma_delta]
        emittances.append(reference.beta * reference.gamma * np.array(geometric))
        shifts.append(np.abs(bunch.tune_shift()))
    np.testing.assert_allclose(emittances[1:], [emittances[0]] * 2, rtol=0.01)
    assert (np.array(shifts[1:]) < shifts[0]).all()


def test_noise_that_adds_a_growth_follows_the_square_and_needs_a_resolved_effect():
    found = claims.noise_that_adds(0.01, 3e-4, Estimate(0.04, 0.008, 3))
    assert (found.mean, found.error) == pytest.approx((1.5e-4, 1.5e-5))
    assert claims.noise_that_adds(0.01, 3e-4, Estimate(0.04, 0.02, 3)).mean is None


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
