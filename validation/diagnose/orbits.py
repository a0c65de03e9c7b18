"""How often `diagnose` names the true supply, and how often its 95 % interval covers the ripple.

    python -m validation.diagnose.orbits [CASE ...] [--trials N]

Every measurement is synthetic. MAD-X or pyAT gives its orbit, in a ring whose β functions are 3 %
off. Each monitor has white noise, an offset, a drift and a gain that is 5 % off, and one is dead.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ripplebeam
from validation.diagnose.rings import (
    BANDWIDTH,
    DELAY,
    EXAMPLE,
    EsrfRing,
    MadxRing,
    with_feedback,
)

GAIN, NOISE = 0.05, 1e-6  # of each monitor: the rms error of its gain, and its noise in m
RATE, SAMPLES = 1e4, 1024
IN_BIN = 2 * NOISE / np.sqrt(SAMPLES)  # the rms peak that noise has in one bin
_BEAM = {
    "intensity": 0,
    "emittance_x": 0,
    "emittance_y": 0,
    "sigma_z": "coasting",
    "sigma_delta": 0,
}
_TABLES = {"beam": _BEAM, "tracking.turns": 100}


class Case(NamedTuple):
    title: str
    trials: int
    strength: float = 10.0  # the line's rms over its plane's monitors, over the noise in its bin
    sources: int = 1
    supplies: Sequence[str] = ()  # or else all of the ring's
    feedback: bool = False
    esrf: bool = False
    fault: str = ""  # in place of a supply


CASES = {
    "weak": Case("MAD-X: a corrector or a string of bends", 300),
    "strong": Case("The same, 100 times the noise", 200, 100),
    "feedback": Case(
        "A corrector, with the feedback on", 100, supplies=MadxRing.correctors, feedback=True
    ),
    "two": Case("Two sources, 30 times the noise", 200, 30, 2),
    "offsets": Case("A string of quadrupoles, through their offsets", 100, supplies=("QF", "QD")),
    "esrf": Case("pyAT's ESRF: a corrector, among 992 supplies", 100, esrf=True),
    "stray": Case("A kicker that the study lacks", 100, supplies=("stray",), fault="kick"),
    "pickup": Case("Pickup in one monitor", 100, fault="pickup"),
    "shaking": Case("Each monitor vibrates by its own amount", 100, fault="scatter"),
    "nothing": Case("No line", 200, 0, fault="nothing"),
}


def machine_for(case: Case, ring: Any) -> ripplebeam.Machine:
    if case.esrf:
        classes = {"COR": "SH*", "QUAD": "Q*", "SEXT": ["SD*", "SF*"], "DQ": "*DQ*"}
        wiring = [{"positions": x, "magnets": y, "individual": True} for x, y in classes.items()]
        wiring[0]["full_scale"] = "1 mrad"
        settings = {
            "lattice": {"file": ring.file, "wiring": wiring},
            "rf": {"voltage": "lattice", "harmonic": "lattice"},
            "beam": {"emittance_x": "equilibrium", "emittance_y": 1e-11},
        }
        return ripplebeam.machine("blank", settings)
    loop = {"monitors": "bpm", "correctors": "c[hv]", "bandwidth": BANDWIDTH, "delay": DELAY}
    more = {"feedback.orbit": loop} if case.feedback else {}
    return ripplebeam.machine(EXAMPLE / "study.toml", _TABLES | more)


def write_monitors(
    path: Path, labels: list[str], lines: dict[float, np.ndarray], rng: np.random.Generator
) -> None:
    """`lines` has the complex peaks that the monitors read, in m, by frequency."""
    time = np.arange(SAMPLES) / RATE
    values = NOISE * rng.normal(size=(len(labels), SAMPLES))
    values += rng.normal(size=(len(labels), 2)) @ [3e-4 + 0 * time, 5e-6 * time / time[-1]]
    for frequency, peaks in lines.items():
        values += np.outer(peaks, np.exp(2j * np.pi * frequency * time)).real
    columns = {f"{label} (um)": 1e6 * row for label, row in zip(labels, values, strict=True)}
    np.savez(path, **{"time (s)": time}, **columns)


def trial(
    case: Case, ring: Any, machine: ripplebeam.Machine, seed: int, path: Path
) -> Counter[str]:
    """What was right, each as 0 or 1."""
    rng = np.random.default_rng(seed)
    true = rng.choice(case.supplies or ring.supplies, case.sources, replace=False).tolist()
    wanted = [*true, *(ring.correctors if case.feedback else ())]
    labels, orbits, beat = ring.draw(rng, wanted)
    frequency = rng.uniform(50, 150 if case.esrf else 1000)
    gains = 1 + GAIN * rng.normal(size=len(labels))
    if case.feedback:
        orbits = with_feedback(ring.design, orbits[1:], gains, orbits[0], frequency)[None]
    if case.fault == "pickup":
        orbits = np.eye(len(labels))[[rng.integers(len(labels))]]
    elif case.fault == "scatter":
        orbits = rng.normal(size=(1, len(labels))) * (np.arange(len(labels)) >= len(labels) / 2)
    else:
        dead = rng.integers(len(labels) // 2)
        gains[[dead, dead + len(labels) // 2]] = 0
    planes = np.abs(orbits.reshape(len(orbits), 2, -1)) ** 2
    currents = case.strength * IN_BIN / np.sqrt(planes.mean(axis=2).max(axis=1))
    phases = np.exp(2j * np.pi * rng.random(len(true)))
    write_monitors(path, labels, {frequency: gains * (currents * phases @ orbits)}, rng)

    lines = ripplebeam.diagnose(machine, path).lines
    tally = Counter(
        {"trials": 1, "beat": beat, "false lines": max(len(lines) - bool(case.strength), 0)}
    )
    if not case.strength:
        return tally + Counter(first=not lines, listed=not lines)
    if not lines or abs(lines[0]["frequency_hz"] - frequency) > RATE / SAMPLES:
        return tally
    if case.fault:
        return tally + Counter(
            first=lines[0]["cause"] == case.fault, listed=not lines[0]["candidates"]
        )
    ranked, true = lines[0]["candidates"], [x.replace("BA", "main") for x in true]
    fitting = {x["supply"]: x for x in reversed(ranked) if x["fits"]}
    tally["first"] = {x["supply"] for x in ranked[: len(true)]} == {*true}
    tally["listed"], tally["tied"] = {*true} <= {*fitting}, len(fitting)
    for supply, current in zip(true, currents, strict=True):
        low, high = fitting[supply]["current_interval"] if supply in fitting else (0, 0)
        tally["covered"] += (low <= current <= high) / len(true)
    return tally


def run(case: Case, ring: Any, trials: int) -> Counter[str]:
    machine = machine_for(case, ring)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "synthetic.npz"
        return sum((trial(case, ring, machine, seed, path) for seed in range(trials)), Counter())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES], metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--trials", type=int)
    arguments = parser.parse_args()
    print("| Synthetic case | Trials | β beat | First | Listed | Tied | Covered | False lines |")
    print("|---" * 8 + "|")
    for case in map(CASES.__getitem__, arguments.cases):
        ring = EsrfRing() if case.esrf else MadxRing()
        tally = run(case, ring, count := arguments.trials or case.trials)
        ring.close()
        first, listed, covered, beat = (
            f"{100 * tally[name] / count:.1f} %" for name in ("first", "listed", "covered", "beat")
        )
        rest = (
            f"{listed} | |" if case.fault else f"{listed} | {tally['tied'] / count:.1f} | {covered}"
        )
        print(
            f"| {case.title} | {count} | {beat} | {first} | {rest} | {tally['false lines']} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
