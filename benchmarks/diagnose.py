"""Time `diagnose` on 300 monitors by 100,000 samples of ESRF's ring, with its 992 supplies, beside
reading the same file and taking one FFT of it. The measurement is synthetic.

python benchmarks/diagnose.py [csv] [npz] [--samples N]
"""

import argparse
import importlib
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import machine_data
import numpy as np

import ripplebeam

MONITORS, RATE, BLOCK = 300, 1e4, 5000
FAULTS = {50.02: "SH2B[5] kick_x", 300.1: "SH1A[20] kick_x", 711.3: "SH3E[31] kick_x"}
CLASSES = {"QUAD": "Q*", "SEXT": ["SD*", "SF*"], "DQ": "*DQ*"}
SETTINGS = {
    "lattice.file": Path(machine_data.__path__[0]) / "hmba.mat",
    "lattice.wiring": [
        {"positions": "COR", "magnets": "SH*", "individual": True, "full_scale": "0.4 mrad"},
        *({"positions": x, "magnets": y, "individual": True} for x, y in CLASSES.items()),
    ],
    "rf": {"voltage": "lattice", "harmonic": "lattice"},
    "beam": {"emittance_x": "equilibrium", "emittance_y": 1e-11},
}


def write(path: Path, samples: int) -> None:
    """Three lines in 1 µm of noise."""
    transfer = ripplebeam.machine("blank", SETTINGS).transfer_to(ripplebeam.Orbit("BPM*", "x"))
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


def measure(what: str, path: Path) -> None:
    """Runs in a process of its own, so that the peak memory is its own."""
    start, diagnose = time.perf_counter(), ripplebeam.diagnose
    importlib.import_module("at")
    study = ripplebeam.load_study("blank", SETTINGS, command="diagnose")
    if what == "again":
        diagnose(study := ripplebeam.machine(study), path)
    start = start if what == "report" else time.perf_counter()
    if what == "numpy" and path.suffix == ".npz":
        np.fft.rfft([*np.load(path).values()][1:])
    elif what == "numpy":
        np.fft.rfft(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], axis=0)
    else:
        lines = diagnose(study, path, out=f"{path}.out" if what == "report" else None).lines
        named = [{x["supply"] for x in line["candidates"] if x["fits"]} for line in lines]
        assert len(lines) == len(FAULTS) and {*FAULTS.values()} <= set().union(*named)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)


def compare(suffix: str, samples: int) -> None:
    titles = {
        "numpy": "NumPy reads it, and takes one FFT",
        "diagnose": "diagnose, with setting up the ring",
        "report": "The same with imports and its report",
        "again": "A further file on the same Machine",
    }
    with tempfile.TemporaryDirectory() as folder:
        path, results = Path(folder) / f"synthetic.{suffix}", {}
        for what in ("write", *titles):
            command = [sys.executable, __file__, "--samples", str(samples), "--do", what, str(path)]
            results[what] = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        megabytes = path.stat().st_size / 1e6
    print(f"{MONITORS} monitors by {samples:,} samples, {megabytes:.0f} MB of {suffix}")
    for what, title in titles.items():
        seconds, peak = map(float, results[what].split())
        ratio = seconds / float(results["numpy"].split()[0])
        print(f"  {title:38}{seconds:6.2f} s {ratio:5.1f} × {peak / 1e9:6.2f} GB")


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
