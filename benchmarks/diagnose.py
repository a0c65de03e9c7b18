"""Time `diagnose` on 300 monitors by 100,000 samples of ESRF's ring, with its 992 supplies, beside
reading the same file and taking one FFT of it. The measurement is synthetic.

python benchmarks/diagnose.py [csv] [npz] [--samples N]
"""

import argparse
import importlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import machine_data
import numpy as np

import ripplebeam

MONITORS, RATE, BLOCK = 300, 1e4, 5000
FAULTS = {50.02: "SH2B[5] kick_x", 300.1: "SH1A[20] kick_x", 711.3: "SH3E[31] kick_x"}
STUDY = f"""
base = "blank"
rf = {{ voltage = "lattice", harmonic = "lattice" }}
beam = {{ emittance_x = "equilibrium", emittance_y = 1e-11 }}
[lattice]
file = '{Path(machine_data.__path__[0]) / "hmba.mat"}'
wiring = [
    {{ positions = "COR", magnets = "SH*", individual = true, full_scale = "0.4 mrad" }},
    {{ positions = "QUAD", magnets = "Q*", individual = true }},
    {{ positions = "SEXT", magnets = ["SD*", "SF*"], individual = true }},
    {{ positions = "DQ", magnets = "*DQ*", individual = true }},
]
"""
NUMPY = """
import sys, time, numpy as np
start, path = time.perf_counter(), sys.argv[1]
if path.endswith(".npz"):
    np.fft.rfft([*np.load(path).values()][1:])
else:
    np.fft.rfft(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], axis=0)
print(time.perf_counter() - start)
"""


def write(path: Path, samples: int) -> None:
    """Three lines in 1 µm of noise."""
    (study := path.with_suffix(".toml")).write_text(STUDY, "utf-8")
    transfer = ripplebeam.machine(study).transfer_to(ripplebeam.Orbit("BPM*", "x"))
    rng, labels = np.random.default_rng(0), [f"{x} (um)" for x in transfer.outputs[:MONITORS]]
    unit, times = np.full((1, 1, 1), 300.0), np.arange(samples) / RATE  # 300 ppm, in µm
    values = rng.normal(size=(samples, MONITORS))
    for frequency, channel in FAULTS.items():
        peaks = transfer.action(np.array([frequency]), unit, transfer.columns([channel]))
        values += np.outer(np.exp(2j * np.pi * frequency * times), peaks[0, :MONITORS, 0]).real
    if path.suffix == ".npz":
        np.savez(path, **{"time (s)": times}, **dict(zip(labels, values.T, strict=True)))
        return
    row = ",".join(["%.4f"] * (MONITORS + 1)) + "\n"
    with path.open("w") as file:
        file.write(",".join(["time (s)", *labels]) + "\n")
        for block in np.array_split(np.column_stack([times, values]), samples // BLOCK + 1):
            file.write(row * len(block) % tuple(block.ravel().tolist()))


def check(lines: list[dict[str, Any]]) -> None:
    named = [{x["supply"] for x in line["candidates"] if x["fits"]} for line in lines]
    assert len(lines) == len(FAULTS) and {*FAULTS.values()} <= set().union(*named)


def measure(what: str, path: Path) -> None:
    """The time of one call, after all imports."""
    diagnose = ripplebeam.diagnose
    importlib.import_module("at")
    study = ripplebeam.load_study(path.with_suffix(".toml"), command="diagnose")
    if what == "again":
        diagnose(study := ripplebeam.machine(study), path)
    start = time.perf_counter()
    check(diagnose(study, path).lines)
    print(time.perf_counter() - start)


def process(*arguments: object) -> tuple[float, bytes]:
    """The time of a whole Python process, and what it prints."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout


def compare(suffix: str, samples: int) -> None:
    """Each ratio has imports on both sides or on neither. Of two runs, the faster counts."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"synthetic.{suffix}"
        process(__file__, "--samples", samples, "--do", "write", path)
        size = path.stat().st_size / 1e6
        whole, inner = min(process("-c", NUMPY, path) for _ in range(2))
        files = path.with_suffix(".toml"), path, "--out", Path(folder) / "out", "--force"
        command, out = min(process("-m", "ripplebeam", "diagnose", *files, "--json") for _ in "12")
        check(json.loads(out)["lines"])
        first, again = (
            min(float(process(__file__, "--do", what, path)[1]) for _ in range(2))
            for what in ("first", "again")
        )
    print(f"{MONITORS} monitors by {samples:,} samples, {size:.0f} MB of {suffix}")
    for title, ours, its in (
        ("diagnose(), with setting up the ring", first, float(inner)),
        ("A further file on the same Machine", again, float(inner)),
        ("Whole processes, with the report", command, whole),
    ):
        print(f"  {title:38}{ours:6.2f} s, NumPy {its:5.2f} s: {ours / its:4.1f} ×")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    print(f"  No process so far took more than {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=["csv", "npz"])
    parser.add_argument("--samples", type=int, default=100_000)
    parser.add_argument("--do", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not arguments.do:
        for suffix in arguments.formats:
            compare(suffix, arguments.samples)
    elif arguments.do[0] == "write":
        write(Path(arguments.do[1]), arguments.samples)
    else:
        measure(arguments.do[0], Path(arguments.do[1]))
