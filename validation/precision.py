"""Single against double precision over 1,000 turns with space charge.

    python -m validation.precision

Each seed gives both the same particles and ripple. Rounding soon parts their single particles, so
the growths agree only within the scatter that a Student t interval of their difference gives.
"""

import argparse
import sys

import numpy as np

from benchmarks.peers.booster import OwnRun
from ripplebeam.statistics import Estimate

TURNS = 1000


def growth(particles: int, seed: int, precision: str) -> list[float]:
    run = OwnRun({"beam.macroparticles": particles, "tracking.precision": precision}, seed=seed)
    run.tracker.track(TURNS)
    columns = run.tracker.record.columns()
    return [
        columns[name][-20:].mean() / columns[name][0] - 1 for name in ("emittance_x", "emittance_y")
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=int, default=11_000)
    parser.add_argument("--seeds", type=int, default=24)
    arguments = parser.parse_args()
    single, double = (
        np.array([growth(arguments.particles, 1 + k, precision) for k in range(arguments.seeds)]).T
        for precision in ("single", "double")
    )
    print("| Growth | Single | Double | Difference |\n|---|---|---|---|")
    for plane, a, b in zip("xy", single, double, strict=True):
        found = [Estimate.of(values) for values in (a, b, a - b)]
        print(f"| {plane} |", *(f"{100 * e.mean:.2f} ± {100 * e.error:.2f} % |" for e in found))
    return int(any(Estimate.of(values).resolved for values in single - double))


if __name__ == "__main__":
    sys.exit(main())
