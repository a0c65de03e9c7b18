"""With the real mpiexec."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import ripplebeam
from tests.ripplebeam.small_runs import ENVIRONMENT, SCRIPT, SMALL, flags

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.usefixtures("no_drawing")
ONE_BEAM = {"seeds": 1, "cases": ["both"], "tracking.precision": "double"}
FAULTY_RANK = """
import sys
from beam.tracking.tracker import Tracker
from ripplebeam.cli import main
track = Tracker.track
Tracker.track = lambda self, turns: track(self, turns) if self.turn < 5 else 1 / 0
sys.exit(main())
"""


@pytest.fixture
def mpiexec(tmp_path):
    if MPIEXEC is None or not find_spec("mpi4py"):
        pytest.skip("needs mpi4py and mpiexec")

    def launch(*arguments):
        options = {"cwd": tmp_path, "env": ENVIRONMENT, "capture_output": True, "text": True}
        return subprocess.run([MPIEXEC, *arguments], timeout=200, **options)

    return launch


def assert_same_beam(split, whole):
    """Only the order of the sums differs: a rounding error of 1e-16 in each of 768 kicks, which
    the beam's own field amplifies. A particle or a charge astray would show at 1e-4."""
    assert split.arrays["timing"]["processes_per_job"] == 2
    ours, theirs = split.turns["both"], whole.turns["both"]
    for name in ("injected", "alive"):
        assert np.array_equal(ours[name], theirs[name])
    for name in ("sigma_x", "sigma_y", "sigma_z", "emittance_x", "emittance_y", "halo_4"):
        assert ours[name][0, 0] == pytest.approx(theirs[name][0, 0], rel=1e-13, abs=0)
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)


def test_beam_split_over_two_ranks_is_the_beam_of_one(mpiexec, tmp_path):
    done = mpiexec("-n", "2", *SCRIPT, "run", *flags(ONE_BEAM), "--split", "2", "--out", "out")
    assert done.returncode == 0, done.stderr
    whole = ripplebeam.run("quick", SMALL | ONE_BEAM, threads=1)
    assert_same_beam(ripplebeam.load(tmp_path / "out"), whole)


def test_beam_split_over_two_local_processes_is_the_beam_of_one():
    runs = (ripplebeam.run("quick", SMALL | ONE_BEAM, threads=1, split=n) for n in (2, 1))
    assert_same_beam(*runs)


def test_scan_over_two_ranks_prints_once_what_one_process_finds(mpiexec, cli):
    scan = ["scan", *flags(), "--vary", "noise.rms=1e-3,2e-3", "--json"]
    done = mpiexec("-n", "2", *SCRIPT, *scan, "--out", "ranks")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["points"] == cli(*scan, "--threads", "1").json["points"]


@pytest.mark.parametrize("split", ["1", "2"])
def test_error_on_one_rank_ends_the_job(mpiexec, split):
    run = ["run", *flags({"cases": ["both"], "tracking.turns": 20_000}), "--split", split]
    done = mpiexec("-n", "1", *SCRIPT, *run, ":", "-n", "1", sys.executable, "-c", FAULTY_RANK)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_bad_input_is_reported_once(mpiexec):
    done = mpiexec("-n", "2", sys.executable, "-m", "ripplebeam", "run", "--set", "seeds=0")
    assert (done.returncode, done.stderr.count("Error:")) == (2, 1)


def test_launch_without_mpi4py_gives_the_install_line(cli, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    outcome = cli("run")
    assert (outcome.status, "ripplebeam[mpi]" in outcome.err) == (2, True)
    assert cli("run", "--help").status == 0


@pytest.fixture
def step_without_mpi4py(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setitem(sys.modules, "ripplebeam.jobs.mpi", None)


def test_task_of_a_slurm_step_without_mpi4py_works_alone_and_says_so(cli, step_without_mpi4py):
    helped = cli("--help")
    assert (helped.status, helped.err) == (0, "")
    outcome = cli("run", *flags({"seeds": 1, "cases": ["baseline"]}))
    assert (outcome.status, outcome.err.count("this one works alone")) == (0, 1)


def test_command_typed_in_a_slurm_shell_waits_for_no_ranks(cli, monkeypatch, step_without_mpi4py):
    monkeypatch.setenv("PMI_SIZE", "4")
    run = ["run", *flags({"seeds": 1, "cases": ["baseline"]})]
    assert cli(*run).status == 2
    monkeypatch.setattr("os.isatty", lambda descriptor: descriptor == 0)
    assert cli(*run).status == 0
