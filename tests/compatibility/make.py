"""Pins today's promises: python -m tests.compatibility.make

Adds the public names, flags and study keys to names.txt, and writes into the folder of the present
format version the files that it lacks. What is there has been released, and stays as it is.
"""

import importlib
import inspect
import pkgutil
import shutil
import signal
import tempfile
from pathlib import Path
from unittest import mock

import typer

import ripplebeam
from ripplebeam import cli
from ripplebeam.files import storage
from ripplebeam.jobs import store
from ripplebeam.study.file import PRESETS
from ripplebeam.study.model import Study
from ripplebeam.study.schema import all_keys
from ripplebeam.study.sections.base import kinds

HERE = Path(__file__).parent
NAMES = HERE / "names.txt"
PACKAGES = ("beam", "circuits", "powersupply", "ripplebeam")
# Not exported from these modules, but a released manual imported them so.
SHOWN = (
    "circuits.winding.Winding",
    "powersupply.noise.OrnsteinUhlenbeck",
    "powersupply.waveform.analyse_waveform",
    "ripplebeam.ring.build_ring",
)
CHECKPOINT_TURN = 6  # within the injection
SETTINGS = {
    "title": "Synthetic fixture",
    "seeds": 2,
    "cases": ["space_charge", "both"],
    "beam.macroparticles": 110,
    "tracking.turns": 14,
    "tracking.kicks_per_turn": 48,
    "space_charge.grid": [32, 32],
    "checkpoint.every_turns": CHECKPOINT_TURN,
}
_SMALL = [
    f"--set={setting}"
    for setting in (
        *("circuit.cells=4", "circuit.sweep.points_per_decade=10", "circuit.sweep.stop=3000"),
        *("supply.max_frequency=800", "seeds=2", "beam.macroparticles=110", "tracking.turns=24"),
        *("cases=[baseline,ripple]", "budget.points=1", "budget.space_charge=off"),
        "budget.sensitivity=false",
    )
]
_BENCH = HERE.parents[1] / "examples" / "bench"
OTHER_COMMANDS = {
    "circuit": _SMALL,
    "ripple": [*_SMALL, "--duration=4ms"],
    "optics": [],
    "scope": [str(_BENCH / "leads.csv")],
    "fit": [str(_BENCH / "magnet_sweep.csv")],
    "scan": [*_SMALL, "--vary=noise.rms=1e-4,1e-3"],
    "budget": _SMALL,
    "diagnose": ["quick", str(HERE / "tune_lines.csv"), "--levels=peak", *_SMALL[:4]],
    "spill": [
        str(HERE.parent / "ripplebeam" / "analyses" / "spill" / "cell.toml"),
        *("--set=beam.macroparticles=300", "--set=spill.duration=5ms", "--set=spill.probes=1"),
        *("--set=supply.lines=[{frequency=2000,differential=3}]", "--cure=spill.duration=4ms"),
    ],
}
_TINY = [
    f"--set={setting}"
    for setting in (
        *("circuit.cells=4", "supply.max_frequency=800", "seeds=2", "beam.macroparticles=110"),
        *("tracking.turns=24", "tracking.kicks_per_turn=48"),
    )
]
# Commands whose finished jobs are kept: with chosen gains, lines under space charge, and spills.
FINISHED = {
    "run": [*_TINY, "--set=cases=[space_charge,both]"],
    "budget": [*_TINY, "--set=budget.points=1", "--set=budget.sensitivity=false"],
    "spill": [flag for flag in OTHER_COMMANDS["spill"] if not flag.startswith("--cure")],
}


def public_names():
    names = {f"preset {preset}" for preset in PRESETS}
    for package in (*PACKAGES, "circuits.instruments"):
        module = importlib.import_module(package)
        for name in module.__all__:
            names |= {f"python {package}.{name}{part}" for part in _parts(getattr(module, name))}
    for path in SHOWN:
        names |= {f"python {path}{part}" for part in _parts(pkgutil.resolve_name(path))}
    for name, command in typer.main.get_command(cli._application()).commands.items():
        options = (flag for parameter in command.params for flag in parameter.opts)
        names |= {f"command {name}", *(f"command {name} {f}" for f in options if f[0] == "-")}
    for key, field in all_keys(Study):
        choices = (kind for kind in kinds(field.annotation) if isinstance(kind, str))
        names |= {f"key {key}", *(f"key {key} = {choice}" for choice in choices)}
    return names


def _parts(exported):
    """A name, its parameters and, of a class, the public members that we gave it."""
    parts = ["", *_parameters(exported)]
    for owner in getattr(exported, "__mro__", ()):
        if owner.__module__.split(".")[0] in PACKAGES:
            members = dict.fromkeys(inspect.get_annotations(owner)) | dict(vars(owner))
            for name, member in members.items():
                if not name.startswith(("_", "model_")):
                    own = _parameters(getattr(member, "__func__", member))
                    parts += [f".{name}{part}" for part in ("", *own)]
    return parts


def _parameters(callable_):
    function = callable_.__init__ if inspect.isclass(callable_) else callable_
    ours = inspect.isfunction(function) and function.__module__.split(".")[0] in PACKAGES
    names = inspect.signature(function).parameters if ours else ()
    return [f"({name})" for name in names if name not in ("self", "cls")]


def write_result(folder, command):
    with tempfile.TemporaryDirectory() as scratch:
        assert cli.main([command, *OTHER_COMMANDS[command], "--out", scratch]) == 0
        folder.mkdir()
        shutil.copy(Path(scratch, "results.h5"), folder)


def write_finished_jobs(folder, command):
    with tempfile.TemporaryDirectory() as scratch:
        study, out = Path(scratch, "mine.toml"), Path(scratch, "out")
        study.write_text('base = "quick"\nassumed = ["noise.rms"]\nnoise.rms = 2e-4\n', "utf-8")
        own = [] if command == "spill" else [str(study)]
        assert cli.main([command, *own, *FINISHED[command], f"--out={out}", "--threads=1"]) == 0
        shutil.copytree(out / "checkpoints", folder / "checkpoints")
        for name in ("results.h5", "study.toml"):
            shutil.copy(out / name, folder)


def write_run(folder):
    save = store.JobFiles.save

    def stop_in_second_job(files, *arguments):
        save(files, *arguments)
        if any(files.folder.glob("*.done.npz")):
            signal.raise_signal(signal.SIGINT)

    with tempfile.TemporaryDirectory() as scratch:
        whole, broken = Path(scratch, "whole"), Path(scratch, "broken")
        ripplebeam.run("quick", SETTINGS, out=whole, threads=1)
        with mock.patch.object(store.JobFiles, "save", stop_in_second_job):
            cli.main(["run", str(whole), "--out", str(broken), "--threads", "1"])
        shutil.copytree(broken / "checkpoints", folder / "checkpoints")
        for name in ("results.h5", "study.toml", "summary.json"):
            shutil.copy(whole / name, folder)


if __name__ == "__main__":
    pinned = NAMES.read_text("utf-8").splitlines() if NAMES.exists() else []
    NAMES.write_text("\n".join(sorted({*pinned, *public_names()})) + "\n", "utf-8")
    present = HERE / f"format-{storage.FORMAT_VERSION}"
    if not present.exists():
        write_run(present)
    for command in OTHER_COMMANDS:
        if not (present / command).exists():
            write_result(present / command, command)
    for command in FINISHED:
        if not (present / "finished" / command).exists():
            write_finished_jobs(present / "finished" / command, command)
