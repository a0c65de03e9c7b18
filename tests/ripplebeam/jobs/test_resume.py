import json
import resource
import signal
from dataclasses import replace
from pathlib import Path

import pytest

import beam
from beam import Bend, Lattice, Multipole, Quadrupole, Reference
from beam.errors import BeamError
from ripplebeam import load_study
from ripplebeam.jobs import fingerprint, store
from ripplebeam.jobs.fingerprint import lattice_hash
from ripplebeam.jobs.observer import Observer
from ripplebeam.jobs.plan import CannotResume, Plan
from ripplebeam.ring import build_ring
from tests.ripplebeam.small_runs import bits, flags

pytestmark = pytest.mark.usefixtures("no_drawing")
RUN = ["run", *flags({"seeds": 1, "cases": ["both"], "checkpoint.every_turns": 3})]
RING = """
call, file = "strengths.madx";
beam, particle = proton, energy = 1.3;
qf: quadrupole, l = 0.5, k1 := k;
qd: quadrupole, l = 0.5, k1 := -k;
b: sbend, l = 2, angle = twopi / 48;
ring: line = (24 * (qf, b, qd, b));
use, sequence = ring;
"""


@pytest.fixture
def turns(monkeypatch):
    """The turns that get tracked."""
    tracked, track = [], Observer.track

    def counting(observer, count):
        tracked.append(count)
        track(observer, count)

    monkeypatch.setattr(Observer, "track", counting)
    return tracked


@pytest.fixture
def after_turn_9(monkeypatch):
    """Does something once, as soon as the checkpoint of turn 9 is on the disk."""
    actions, save = [], store.JobFiles.save

    def saving(files, turn, *rest):
        save(files, turn, *rest)
        if turn == 9 and actions:
            actions.pop()()

    monkeypatch.setattr(store.JobFiles, "save", saving)
    return actions.append


@pytest.fixture
def stopped(cli, tmp_path, after_turn_9):
    after_turn_9(lambda: signal.raise_signal(signal.SIGINT))
    outcome = cli(*RUN, "--out", "out")
    assert (outcome.status, "--resume --out out" in outcome.err) == (130, True)
    return tmp_path / "out" / "checkpoints"


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_damaged_checkpoint_is_named_and_the_one_before_is_used(cli, stopped, turns, damage):
    (latest,) = stopped.glob("*turn-9*")
    for path in (latest, stopped / "plan.json"):
        data = bytearray(path.read_bytes())
        data[len(data) // 3] ^= 1
        path.write_bytes(data[:500] if damage == "cut" else data)
    outcome = cli(*RUN, "--out", "out", "--resume")
    assert (outcome.status, sum(turns)) == (0, 16 - 6)
    assert f"{latest.name} is damaged" in outcome.err
    assert "plan.json is damaged" in outcome.err
    cli(*RUN, "--out", "whole")
    assert bits("out") == bits("whole")


def test_full_disk_gives_a_message_and_keeps_the_last_checkpoint(cli, after_turn_9, turns):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    after_turn_9(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1])))
    try:
        outcome = cli(*RUN, "--out", "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome.status == 2
    assert "turn-12" in outcome.err
    assert "Make room on the disk" in outcome.err
    assert "repeat the command with --resume --out out" in outcome.err
    turns.clear()
    assert (cli(*RUN, "--out", "out", "--resume").status, sum(turns)) == (0, 16 - 9)


def test_the_hint_to_resume_can_be_followed_as_it_is_written(cli, after_turn_9):
    after_turn_9(lambda: signal.raise_signal(signal.SIGINT))
    told = " ".join(cli(*RUN, "--out", "my run", "--force").err.split())
    assert told.endswith('without --force, and with --resume --out "my run"')


def test_a_job_that_would_fail_again_gives_no_hint_to_resume(cli, after_turn_9):
    def fail():
        raise BeamError("The beam is unfit.")

    after_turn_9(fail)
    outcome = cli(*RUN, "--out", "out")
    assert (outcome.status, "unfit" in outcome.err, "--resume" in outcome.err) == (2, True, False)


def test_resume_of_something_else_is_refused_and_loses_nothing(cli, stopped):
    before = {path: path.read_bytes() for path in stopped.iterdir()}
    refusals = {
        "noise.rms was 0.001 and is now 0.002": [*RUN, "--resume", "--set", "noise.rms=2e-3"],
        "--split was 1 and is now 2": [*RUN, "--resume", "--split", "2"],
        "started by `ripplebeam run`": ["scan", *RUN[1:], "--resume", "--vary", "seed=1"],
        "holds an unfinished run": RUN,
        "Give one of the two": [*RUN, "--resume", "--force"],
        "limit": [*RUN, "--force", "--set", "space_charge.bins=4096", "--set",
                  "space_charge.sliced=true", "--set", "space_charge.grid=[64,64]"],
    }  # fmt: skip
    for message, arguments in refusals.items():
        outcome = cli(*arguments, "--out", "out")
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert before == {path: path.read_bytes() for path in stopped.iterdir()}


def test_resume_is_refused_when_a_file_of_the_study_has_changed(cli, tmp_path):
    pytest.importorskip("cpymad")
    (script := tmp_path / "ring.madx").write_text(RING)
    (strengths := tmp_path / "strengths.madx").write_text("k = 0.3;")
    run = [*RUN, "--set", "lattice.file=ring.madx", "--set", "rf.voltage=0", "--out", "out"]
    run += ["--set", "beam.sigma_delta=1e-4", "--set", "cases=[baseline]", "--resume"]
    first = cli(*run)
    assert first.status == 0, first.err
    strengths.write_text("k = 0.31;")
    assert "lattice.file now gives another lattice" in cli(*run).err
    script.write_text(RING + "k = 0.3;")
    assert "ring.madx, named by lattice.file, has changed" in cli(*run).err


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Quadrupole(length=1, dx=1e-3), Quadrupole(length=1, dy=1e-3)),
        (Multipole(knl=(0, 0.1)), Multipole(knl=(0, 0, 0.1))),
        (Multipole(knl=(0, 0.1)), Multipole(ksl=(0, 0.1))),
        (Quadrupole(length=1, k1=0.1), Bend(length=1, k1=0.1)),
        (Quadrupole(name="qf", length=1), Quadrupole(name="qd", length=1)),
    ],
)
def test_resume_is_refused_when_the_same_numbers_mean_another_lattice(tmp_path, one, other):
    (tmp_path / "ring.madx").touch()
    study = load_study("quick", {"lattice.file": str(tmp_path / "ring.madx")})

    def start(element):
        plan = Plan(tmp_path / "checkpoints", "run", study, {})
        plan.resume()
        plan.include_lattice(study, Lattice((element,), Reference(4e8)))
        plan.remember("anything", int)

    start(one)
    start(replace(one, length=one.length * (1 + 1e-13)))  # another processor's rounding
    with pytest.raises(CannotResume, match="another lattice"):
        start(other)


@pytest.mark.parametrize("command", ["run", "scan"])
def test_lattice_hash_of_the_first_release_is_still_compared(tmp_path, command):
    """The key and the hash were worked out by that release."""
    pytest.importorskip("cpymad")
    study = load_study("quick", {"lattice.errors": [{"dx": 1e-4}]})
    section = study.lattice.model_copy(update={"file": Path("/ring.madx")})
    study = study.model_copy(update={"lattice": section})
    assert fingerprint.first_key(study) == "lattice 26f2b9e14279057e"
    (script := tmp_path / "ring.madx").write_text(RING)
    study, folder = load_study("quick", {"lattice.file": str(script)}), tmp_path / "checkpoints"
    first = Plan(folder, command, study, {})
    first._hold(fingerprint.first_key(study), "35fab02f0c74d193", "")
    first.remember("anything", int)

    def resume(strength):
        (tmp_path / "strengths.madx").write_text(f"k = {strength};")
        plan = Plan(folder, command, study, {})
        plan.resume()
        plan.include_lattice(study, build_ring(study).lattice)
        plan.remember("anything", int)

    with pytest.raises(CannotResume, match="another lattice"):
        resume(0.31)
    resume(0.3)
    stored = json.loads((folder / "plan.json").read_text())["files"]
    assert fingerprint.lattice_key(study, study) in stored


def test_force_does_not_take_up_another_studys_checkpoints(cli, stopped, turns):
    assert cli(*RUN, "--set", "noise.rms=2e-3", "--out", "out", "--force").status == 0
    assert sum(turns) == 16


def test_scan_shares_its_baselines_and_never_tracks_a_finished_point_again(cli, turns):
    scan = ["scan", *flags({"seeds": 1}), "--out", "out", "--threads", "1"]
    first = cli(*scan, "--vary", "noise.rms=1e-3,2e-3", "--json").json["points"]
    assert sum(turns) == 16 * (2 + 2 * 2)
    turns.clear()
    wider = cli(*scan, "--vary", "noise.rms=1e-3,2e-3,3e-3", "--json", "--resume").json["points"]
    assert sum(turns) == 16 * 2
    assert wider[:2] == first


def test_monitors_and_correctors_hash_as_the_drifts_and_multipoles_that_they_were_read_as():
    reference = beam.Reference(1e9, 938e6, 1)
    now = beam.Monitor(length=1), beam.Corrector(planes="x")
    then = beam.Drift(length=1), beam.Multipole()
    assert lattice_hash(beam.Lattice(now, reference)) == lattice_hash(beam.Lattice(then, reference))
