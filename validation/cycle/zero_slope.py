"""The theory of a cycle with no slope against the masks of the stored beam.

    python -m validation.cycle.zero_slope

A budget takes such a ramp for a store, and so has the store's masks exactly. Here a part with a
limit that binds nowhere makes it use the theory of a cycle. The ring has errors and three strings.
"""

from pathlib import Path

import numpy as np

import ripplebeam

STUDY = Path(__file__).parents[2] / "examples/own_ring/study.toml"
TURNS = 5000
THEORY = {"budget.points": 0, "budget.space_charge": "off", "tracking.turns": TURNS}


def main() -> None:
    ring = ripplebeam.machine(STUDY).chain.bunch.lattice
    end = {"time": TURNS * ring.revolution_period, "kinetic_energy": ring.reference.kinetic_energy}
    flat = {"rf.ramp": {"enabled": True, "points": [end]}, "budget.parts": [{"growth": 1}]}
    stored, cycle = (ripplebeam.budget(STUDY, THEORY | x, progress=False) for x in ({}, flat))
    print("The cycle's mask over the store's, in dB:")
    for family in stored.families:
        own = np.asarray(stored.arrays["circuits"][family]["frequency"])
        frequency = np.union1d(
            np.geomspace(own[0], own[-1], 2000), np.linspace(own[0], own[-1], 20000)
        )
        ours, theirs = (x.allowed(frequency, "current", family) for x in (cycle, stored))
        low, middle, high, most = np.nanpercentile(20 * np.log10(ours / theirs), [1, 50, 99, 100])
        lowest = 20 * np.log10(np.nanmin(ours) / np.nanmin(theirs))
        print(
            f"{family or 'main':>5}: median {middle:.2f}; 98 % from {low:.2f} to {high:.2f}; "
            f"at most {most:.2f}; of the lowest points {lowest:.2f}"
        )


if __name__ == "__main__":
    main()
