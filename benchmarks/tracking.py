"""Tracking speed beside ImpactX and Xsuite: python -m benchmarks.tracking

It needs the `bench` extra and a C compiler. In each round we track whole turns in every setting,
and each peer its next share of one turn. A time is the median of these, for us and for them.
--impactx names the program of another build, such as one with OpenMP, to time as well.
--against names a checkout of another version of Ripplebeam, as `git worktree add` makes it.
--threads 1 counts processor time, and so also serves on a busy machine.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

import numpy as np

from beam.kernels.simd import LANES
from benchmarks.peers.booster import OwnRun
from benchmarks.peers.checkout import Checkout, clock_for
from benchmarks.peers.impactx_program import ImpactXProgram
from benchmarks.peers.impactx_run import ImpactXRun
from benchmarks.peers.xsuite_run import XsuiteRun, openmp

TURNS = 3  # of each of our runs in a round, but for the large one
# What is compared: the slower run, of which the fastest set-up counts, and the faster one.
RATIOS = [
    ("Default precision, against ImpactX", "ImpactX", "PIC"),
    ("Double precision, one thread, against ImpactX on one", "ImpactX, Python", "PIC, double"),
    ("The same threads, against Xsuite", "Xsuite, PIC", "PIC"),
    ("Against the other checkout", "Other checkout", "PIC"),
    ("The same, with no arrival times in ours", "Other checkout", "PIC, no arrival times"),
    ("All threads against one", "PIC, one thread", "PIC"),
    ("Time per particle-kick with ten times the particles", "PIC, large", "PIC"),
    ("Time per particle-kick with a tenth of them", "PIC, small", "PIC"),
    ("The frozen model's time over particle-in-cell's", "Frozen", "PIC"),
    ("The quasi-frozen model's time over particle-in-cell's", "Quasi-frozen", "PIC"),
    ("Frozen model, against Xsuite", "Xsuite, frozen", "Frozen"),
    ("No space charge, against Xsuite", "Xsuite, no space charge", "No space charge"),
]
SAME_BEAM = {
    "Other checkout": "PIC",
    "ImpactX, Python": "PIC",
    "Xsuite, PIC": "PIC",
    "Xsuite, frozen": "Frozen",
    "Xsuite, no space charge": "No space charge",
}


def own_runs(particles: int, threads: int) -> dict[str, tuple[OwnRun, str]]:
    def run(
        count: int, threads: int, precision: str, model: str | None, arrival_times: bool = True
    ) -> tuple[OwnRun, str]:
        settings = {"beam.macroparticles": count, "tracking.precision": precision}
        settings |= {"space_charge.model": model or "pic", "tracking.arrival_times": arrival_times}
        return OwnRun(settings, bool(model), threads), f"{count:,} | {threads} | {precision}"

    return {
        "PIC": run(particles, threads, "single", "pic"),
        "PIC, no arrival times": run(particles, threads, "single", "pic", arrival_times=False),
        "PIC, one thread": run(particles, 1, "single", "pic"),
        "PIC, double": run(particles, 1, "double", "pic"),
        "PIC, large": run(10 * particles, threads, "single", "pic"),
        "PIC, small": run(particles // 10, threads, "single", "pic"),
        "Frozen": run(particles, threads, "single", "frozen"),
        "Quasi-frozen": run(particles, threads, "single", "quasi_frozen"),
        "No space charge": run(particles, threads, "single", None),
    }


def seconds(clock: Callable[[], float], task: Callable[..., object], *arguments: object) -> float:
    start = clock()
    task(*arguments)
    return clock() - start


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=330_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--impactx", type=Path, help="the full path of an ImpactX program")
    parser.add_argument("--no-xsuite", action="store_true", help="which halves the time")
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout")
    arguments = parser.parse_args()
    if arguments.against:
        arguments.against = arguments.against.resolve()
        if not (arguments.against / "benchmarks/peers/booster.py").exists():
            parser.error(f"{arguments.against} is not a checkout of Ripplebeam")
    return arguments


def main(arguments: argparse.Namespace) -> int:
    particles, threads = arguments.particles, arguments.threads
    ours, clock = own_runs(particles, threads), clock_for(threads)
    work, context = ours["PIC"][0].work(), openmp(threads)
    with contextlib.redirect_stdout(sys.stderr):
        impactx = ImpactXRun(work)
        peers: dict[str, tuple[ImpactXRun | XsuiteRun, int]] = {"ImpactX, Python": (impactx, 1)}
        if not arguments.no_xsuite:
            peers |= {
                "Xsuite, PIC": (XsuiteRun(work, "pic", context), threads),
                "Xsuite, frozen": (XsuiteRun(work, "frozen", context), threads),
                "Xsuite, no space charge": (XsuiteRun(work, "none", context), threads),
            }
    same_work = {"beam.macroparticles": particles}, True, threads
    other = Checkout(arguments.against, same_work) if arguments.against else None
    print("Compiled; timing.", file=sys.stderr, flush=True)

    bare = work.coordinates.astype(np.float32)
    times: dict[str, list[float]] = {name: [] for name in (*ours, *peers, "Bare pass")}
    sizes = {}
    for first, last in pairwise(np.linspace(0, work.kicks, arguments.rounds + 1, dtype=int)):
        if other:
            for taken, size in (other.turn() for _ in range(TURNS)):
                times.setdefault("Other checkout", []).append(taken / (particles * work.kicks))
                sizes["Other checkout"] = np.array(size)
        for name, (run, _) in ours.items():
            count = run.study.beam.macroparticles
            for _ in range(TURNS if count <= particles else 1):
                times[name].append(seconds(clock, run.track, 1) / (count * work.kicks))
            sizes.setdefault(name, run.tracker.record.covariance[1].diagonal()[[0, 2]] ** 0.5)
        for name, (peer, _) in peers.items():
            whole = name.endswith("no space charge")  # it has no kicks to stop at
            start, kicks = clock(), peer.track(int(first), int(last))
            times[name].append((clock() - start) / (particles * kicks))
            if not (whole and first):
                sizes[name] = peer.coordinates[[0, 2]].std(axis=1)
        if arguments.impactx:
            program = ImpactXProgram(work, arguments.impactx, threads)
            taken, kicks = program.time(int(first), int(last))
            times.setdefault("ImpactX, program", []).append(taken / (particles * kicks))
        passes = [seconds(time.perf_counter, np.negative, bare, bare) for _ in range(50)]
        times["Bare pass"].append(float(np.median(passes)) / particles)
    impactx.close()
    if other:
        other.close()

    setups = {name: setup for name, (_, setup) in ours.items()}
    setups |= {name: f"{particles:,} | {used} | double" for name, (_, used) in peers.items()}
    setups["ImpactX, program"] = f"{particles:,} | {threads} | double"
    setups["Other checkout"] = setups["PIC"]
    setups["Bare pass"] = f"{particles:,} | 1 | single"
    print(f"Vectors of {LANES}; ImpactX {version('impactx-noacc')}, Xtrack {version('xtrack')}\n")
    return report(times, setups, sizes, particles)


def report(
    times: dict[str, list[float]],
    setups: dict[str, str],
    sizes: dict[str, np.ndarray],
    particles: int,
) -> int:
    median = {name: 1e9 * float(np.median(values)) for name, values in times.items()}
    print("| Run | Particles | Threads | Precision | ns a particle-kick | Range | σx, σy (mm) |")
    print("|---" * 7 + "|")
    for name, values in times.items():
        spread = f"{1e9 * min(values):.2f} to {1e9 * max(values):.2f}"
        size = ", ".join(f"{1e3 * size:.3f}" for size in sizes.get(name, ()))
        print(f"| {name} | {setups[name]} | {median[name]:.2f} | {spread} | {size} |")

    median["ImpactX"] = min(median["ImpactX, Python"], median.get("ImpactX, program", np.inf))
    print("\n| Ratio | Measured |\n|---|---|")
    for title, slower, faster in RATIOS:
        if slower in median:
            print(f"| {title} | {median[slower] / median[faster]:.3g} |")
    misses = []
    for peer, own in SAME_BEAM.items():
        # Three times the scatter of an rms size over samples of this many particles.
        if peer in sizes and np.abs(sizes[peer] / sizes[own] - 1).max() > 3 / np.sqrt(
            2 * particles
        ):
            misses.append(f"{peer} ends with other beam sizes than ours")
    print("", *(f"MISS: {miss}" for miss in misses), sep="\n")
    return 1 if misses else 0


if __name__ == "__main__":
    chosen = parse()
    # Xsuite compiles in the working folder, and fails in one that holds packages.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        sys.exit(main(chosen))
