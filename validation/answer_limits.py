"""What the error bars of `run quick` do not hold: python -m validation.answer_limits

The run is repeated on seeds of its own: as it is, with more macroparticles, and with its ripple
raised further. A change is the mean of the differences, which have the same draws of the ripple.
"""

import argparse
from unittest.mock import patch

import numpy as np

import ripplebeam
from ripplebeam.analyses.run import ensemble
from ripplebeam.statistics import Estimate

STUDY = {"cases": ["space_charge", "both"]}
CHANGES = {
    "Four times the macroparticles": ({"beam.macroparticles": 22_000}, 1),
    "Twice the squared gain": ({}, 2),
}


def answer(seed: int, threads: int | None, settings: dict, raised: int) -> dict[str, Estimate]:
    with patch.object(ensemble, "TARGET", raised * ensemble.TARGET):
        settings = STUDY | settings | {"seed": seed}
        result = ripplebeam.run("quick", settings, threads=threads, progress=False)
    return {f"whole_{plane}": x for plane, x in result.whole_effect.items()} | result.answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=8)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    seeds = range(1, 100 * arguments.repeats, 100)

    def measured(settings: dict, raised: int) -> tuple[list[str], np.ndarray, np.ndarray]:
        found = [answer(seed, arguments.threads, settings, raised) for seed in seeds]
        means, widths = np.array([[(x.mean, x.half_width) for x in f.values()] for f in found]).T
        return [*found[0]], means, widths

    def show(title: str, means: np.ndarray, widths: np.ndarray) -> None:
        print(f"| {title} |", *(f"{Estimate.of(row)} |" for row in means))
        print("| Its half width |", *(f"{100 * row.mean():.3f} % |" for row in widths), flush=True)

    names, plain, widths = measured({}, 1)
    print("| |", *(f"{name} |" for name in names), "\n" + "|---" * (len(names) + 1) + "|")
    show("As it is", plain, widths)
    for title, change in CHANGES.items():
        _, means, widths = measured(*change)
        show(f"{title}: the change", means - plain, widths)


if __name__ == "__main__":
    main()
