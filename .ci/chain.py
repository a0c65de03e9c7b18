"""Try an installation on any system: `python .ci/chain.py FOLDER [PART...]`.

It takes a small study through every command in a new FOLDER, and stops at the first fault. It needs
two cores. The part `compare` is for a second system, which tracks the study in FOLDER again.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ripplebeam
from ripplebeam.catalogue import analyses
from ripplebeam.files.folder import result_folder

PROGRAM = shutil.which("ripplebeam", path=sysconfig.get_path("scripts")) or "ripplebeam"
RING = Path(__file__).resolve().parents[1] / "examples/own_ring/ring.madx"
WORKPLACE = "Prüfung Δ"  # a space, and a letter that Windows' western code page lacks
STUDY = """
base = "quick"
seeds = 2
cases = ["both"]
beam.macroparticles = 550
tracking = { turns = 24, kicks_per_turn = 48 }
small_effects = { choose_gains = false, quiet_start = false }
circuit = { cells = 4, sweep.points_per_decade = 10 }
supply.max_frequency = 800
noise.rms = 1e-3
budget = { points = 0, space_charge = "off", stop = "10 kHz" }
"""
tried: set[str] = set()


def keys(*settings: str) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def command(*words: str, status: int = 0) -> subprocess.CompletedProcess[str]:
    started = time.monotonic()
    done = subprocess.run(
        [PROGRAM, *words], input="", capture_output=True, encoding="utf-8", timeout=3600
    )
    assert done.returncode == status, f"{words}: {done.returncode}\n{done.stdout}{done.stderr}"
    assert "Traceback" not in done.stderr and "Warning: " not in done.stderr, done.stderr
    tried.add(words[0])
    print(f"ok {time.monotonic() - started:4.0f} s  {' '.join(words)}", flush=True)
    return done


def summary(folder: str) -> dict[str, Any]:
    return json.loads(Path(folder, "summary.json").read_bytes())


def emittances(result: ripplebeam.RunResult) -> np.ndarray:
    return np.array([result.turns["both"][f"emittance_{plane}"] for plane in "xy"])


def threads() -> None:
    """From the supply to the report. One beam of this size takes two threads unasked."""
    beam = keys("seeds=1", "beam.macroparticles=8192")
    command("run", "small.toml", *beam, "--out", "threads")
    assert ripplebeam.load("threads").arrays["timing"]["threads_per_process"] == 2
    assert Path("threads/report.html").stat().st_size


def processes() -> None:
    """One beam in two processes, the lock, two workers, and a resume after a kill."""
    run = ["run", "small.toml", "--threads", "2"]  # unasked, so little work gets no second process
    command(*run, *keys("seeds=1"), "--split", "2", "--out", "split")
    assert ripplebeam.load("split").arrays["timing"]["processes_per_job"] == 2
    with result_folder(Path("locked")):
        assert "Another run is writing" in command(*run, "--out", "locked", status=2).stderr

    run += keys("tracking.turns=400", "checkpoint.every_turns=20")
    command(*run, "--out", "whole")
    assert ripplebeam.load("whole").arrays["timing"]["jobs_side_by_side"] == 2
    assert not Path("whole/.ripplebeam.lock").exists()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [sys.executable, "-m", "ripplebeam", *run, "--out", "cut"], **pipes
    ) as it:
        while not any(Path("cut/checkpoints").glob("*.turn-*.npz")):
            assert it.poll() is None, it.communicate()[0]
            time.sleep(0.02)
        workers = psutil.Process(it.pid).children(recursive=True)
        it.kill()
    deadline = time.monotonic() + 60
    while any(map(is_alive, workers)):
        assert time.monotonic() < deadline, "A worker has outlived its command."
        time.sleep(0.2)
    assert workers and not Path("cut/summary.json").exists()
    command(*run, "--out", "cut", "--resume")
    assert np.array_equal(*(emittances(ripplebeam.load(name)) for name in ("whole", "cut")))


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def power() -> None:
    command("--help")
    command("init", "--examples")
    command("circuit", "small.toml", "--out", "circuit")
    print("The circuit was solved by", summary("circuit")["engine"])
    command("ripple", "small.toml", "--duration", "4ms", "--out", "ripple")
    command("export", "small.toml", "--out", "strengths.csv")
    command("scope", "examples/bench/lead*.csv", "--base", "small.toml", "--out", "scope")
    fit = ["fit", "examples/bench/magnet_sweep.csv", "--out", "fit"]
    command(*fit)
    if os.name == "nt":  # which replaces no file that is open
        with Path("fit/summary.json").open("rb"):
            assert "Close the program" in command(*fit, "--force", status=2).stderr
        command(*fit, "--force")


def ring() -> None:
    command("init", "small.toml", "--out", "own.toml")
    assert "β" in command("optics", "own.toml", "--out", "optics").stdout
    command("report", "optics", "--figures", "svg")
    command("scan", "small.toml", *keys("seeds=1"), "--vary", "noise.rms=1e-4,1e-3")
    command("budget", "small.toml", "--out", "budget")
    Path("lines.csv").write_text("Frequency (Hz),Output (mV rms)\n720,0.001\n", "utf-8")
    command("check", "budget", "lines.csv")


def extraction() -> None:
    spill = keys("beam.macroparticles=400", "spill.duration=10 ms", "spill.probes=0")
    command("spill", "medical", *spill, "--out", "spill")
    tones = command("tones", "medical", "--in", "qx", "--line", "600", "--family", "QD")
    assert "[[supply.tones]]" in tones.stdout
    times = np.arange(2000) * 1e-4
    counts = np.random.default_rng(0).poisson(20 + 8 * np.cos(2 * np.pi * 50 * times))
    np.savetxt("counts.csv", np.c_[times, counts], "%g", ",", header="time (s),counts", comments="")
    command("diagnose", "medical", "counts.csv", "--channel", "count*", "--out", "diagnose")
    assert [round(line["frequency_hz"]) for line in summary("diagnose")["lines"]] == [50]


def madx() -> None:
    """A script that calls another by its whole path and starts a shell, and one with no end."""
    if find_spec("cpymad") is None:
        print("The extra madx is not installed, and was not tried.")
        return
    called = Path(shutil.copyfile(RING, "anneau é.madx")).resolve()
    mark = Path.cwd().parent / "mark"
    script = f'call, file="{called}";\nsystem, \'echo started > "{mark}"\';\n'
    Path("shell.madx").write_text(script, "utf-8")
    refused = command("optics", "shell.madx", "--no-shell")
    assert "forbidden and was skipped" in refused.stderr and not mark.exists()
    allowed = command("optics", "shell.madx")
    assert "runs a shell command" in allowed.stderr and mark.exists()
    assert allowed.stdout == refused.stdout
    Path("endless.madx").write_text("while (1 > 0) { x = 1; }\n", "utf-8")
    endless = command("optics", "endless.madx", *keys("lattice.time_limit=3"), status=2)
    assert "had not finished" in endless.stderr


def compare() -> None:
    """Single precision rounds by 6e-8 in each of some 1e5 operations: 2e-5, if at random."""
    theirs = ripplebeam.load("threads")
    ours = ripplebeam.run(theirs.study, {"circuit.engine": "skrf"}, threads=1, progress=False)
    difference = np.abs(emittances(theirs) / emittances(ours) - 1).max()
    change = np.ptp(emittances(ours) / emittances(ours)[..., :1])
    print(f"The emittances change by {change:.1e}. The two systems differ by {difference:.1e}.")
    assert difference < 2e-5 < 0.01 * change


def main(folder: Path, names: Sequence[str]) -> None:
    commands = [threads, power, ring, extraction]
    everything = [*commands, processes, madx]
    parts = {part.__name__: part for part in (*everything, compare)}
    chosen = [parts[name] for name in names] or everything
    (folder / WORKPLACE).mkdir(parents=True, exist_ok=True)
    os.chdir(folder / WORKPLACE)
    Path("small.toml").write_text(STUDY, "utf-8")
    for part in chosen:
        part()
    if {*commands} <= {*chosen}:
        assert analyses().keys() <= tried, f"Not tried: {analyses().keys() - tried}"


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
