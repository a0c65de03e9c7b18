"""How often the 95 % interval of `diagnose` covers the ripple that a line in the tunes comes from.

    python -m validation.diagnose.tunes [--trials N]

Every measurement is synthetic. MAD-X gives its tunes, in a ring whose β functions are 3 % off.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import ripplebeam
from validation.diagnose.orbits import CASES, RATE, SAMPLES, machine_for
from validation.diagnose.rings import MadxRing

NOISE = 1e-4  # of each reading of a tune


def trial(
    ring: MadxRing, machine: ripplebeam.Machine, count: int, strength: float, seed: int, path: Path
) -> Counter[str]:
    """With `count` tunes, the larger of whose lines is `strength` times the noise in its bin."""
    rng, time = np.random.default_rng(seed), np.arange(SAMPLES) / RATE
    true, planes = str(rng.choice(["QF", "QD"])), rng.permutation(2)[:count]
    slopes, frequency = ring.tune_slopes(true, rng), rng.uniform(50, 1000)
    current = strength * 2 * NOISE / np.sqrt(SAMPLES) / np.abs(slopes[planes]).max()
    ripple = current * np.cos(2 * np.pi * (frequency * time + rng.random()))
    values = ring.present_tunes()[:, None] % 1 + np.outer(slopes, ripple)
    values += NOISE * rng.normal(size=values.shape)
    np.savez(path, **{"time (s)": time}, **{f"Q{'xy'[k]}": values[k] for k in planes})
    lines = ripplebeam.diagnose(machine, path).lines
    if not lines or abs(lines[0]["frequency_hz"] - frequency) > RATE / SAMPLES:
        return Counter()
    fitting = [x for x in lines[0]["candidates"] if x["fits"]]
    if not (its := next((x for x in fitting if x["supply"] == true), None)):
        return Counter()
    low, high = its["current_interval"]
    return Counter(
        listed=1,
        first=its is fitting[0],
        covered=int(low <= current <= high),
        width=(high - low) / 2 / current,
        squares=(its["current"] / current - 1) ** 2,
    )


def run(ring: MadxRing, count: int, strength: float, trials: int) -> Counter[str]:
    machine, tally = machine_for(CASES["weak"], ring), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(trials):
            tally.update(trial(ring, machine, count, strength, seed, Path(folder) / "tunes.npz"))
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    trials, ring = parser.parse_args().trials, MadxRing()
    print("| Synthetic tunes | Over noise | First | Listed | Covered | Half width | Rms error |")
    print("|---" * 7 + "|")
    for count, strength in (1, 10), (1, 100), (2, 10), (2, 100):
        tally = run(ring, count, strength, trials)
        shares = [tally[name] / trials for name in ("first", "listed", "covered")]
        shares += [tally["width"] / tally["listed"], (tally["squares"] / tally["listed"]) ** 0.5]
        print(f"| {count} | {strength} |", *(f"{100 * x:.1f} % |" for x in shares), flush=True)
    ring.close()


if __name__ == "__main__":
    main()
