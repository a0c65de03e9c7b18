"""Particle-in-cell tracking at the level of the Booster's mask must keep to the stated growth.

    python -m validation.budget_mask [DIR]

DIR is a result of `ripplebeam budget booster`; without it, that budget is worked out first. The
frequencies are not among the mask's own. Each line goes through the circuit into the plain
tracker, with seeds that the budget did not use. It is raised above the beam's own scatter, and its
effect is scaled back by the square.

The mask must give no more than the stated growth, in x and y together. It lies under its best
estimate by its error bar, and that estimate must give at least four fifths of the growth.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

import ripplebeam
from beam.arrays import FloatArray
from ripplebeam.analyses.budget.labels import QUANTITY_NAMES, level
from ripplebeam.analyses.budget.limits import LIMITS
from ripplebeam.analyses.budget.line import Line
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.analyses.budget.steps import theory_of
from ripplebeam.chain import Chain, Chains
from ripplebeam.jobs.session import open_session
from ripplebeam.linear.exposure import Exposure
from ripplebeam.linear.loops import QUANTITIES
from ripplebeam.linear.mask import pattern_of
from ripplebeam.statistics import Estimate
from ripplebeam.study.derived import changed
from ripplebeam.terminal.progress import Progress
from ripplebeam.units import show

# Between two of the circuit's modes, among the synchrotron tunes, and three where space charge
# has put the betatron tunes. Each is tracked at its peak here, some four times the mask's.
LINES = (
    (1234.0, "common_mode_v", 50.0),
    (14_321.0, "current", 315e-6),
    (152_345.0, "current", 45e-6),
    (158_765.0, "current", 55e-6),
    (203_456.0, "current", 55e-6),
)
SEEDS = range(101, 104)
PARTICLES, GRID, KICKS = 8800, (32, 32), 192  # twice the kicks of the budget's own beams
TOLERANCE = 0.2  # of the stated growth


def nearest(result: BudgetResult, frequency: float) -> dict:
    return min(result.limits(), key=lambda row: abs(row["frequency_hz"] - frequency))


def actions(chain: Chain, seed: int, gain: float, line: Line) -> FloatArray:
    """The mean actions in x and y at the end, over the injected emittances."""
    tracker = chain.bunch.tracker(seed, space_charge=True, **chain.ripple_options(seed, gain, line))
    tracker.track(line.exposure.total)
    record, sizes, end = tracker.record, chain.bunch.sizes, slice(-line.exposure.rest, None)
    return np.array(
        [
            record.action_x[end].mean() / sizes.emittance_x,
            record.action_y[end].mean() / sizes.emittance_y,
        ]
    )


def growths(result: BudgetResult) -> Iterator[FloatArray]:
    """For each line (seeds, planes): for a unit peak, in the mean over two phases in quadrature."""
    exposure = Exposure(result.study.tracking.turns)
    with open_session("budget", result.study, progress=False) as session:
        theory = theory_of(session, result.study)  # space charge changes the worst phases
    study = changed(
        theory.machine.chain.study,
        beam={"macroparticles": PARTICLES},
        tracking={"turns": exposure.total, "kicks_per_turn": KICKS},
        space_charge={"model": "pic", "grid": GRID},
        small_effects={"quiet_start": True},
    )
    chain, controls = Chains(Progress(False))(study), {}
    for frequency, quantity, size in LINES:
        # Theory gives only the supplies' worst phases, for the limit that binds the finished mask.
        mask = theory.at(theory.machine.loops[0], np.array([frequency]))[QUANTITIES.index(quantity)]
        limit = LIMITS.index(nearest(result, frequency)["binding"][quantity])
        pattern, added = tuple(pattern_of(mask, 0, limit).tolist()), []
        for seed in SEEDS:
            lines = [
                Line(frequency, pattern, 2 * np.pi * (seed / 3 + k / 4), exposure) for k in (0, 1)
            ]
            if seed not in controls:
                controls[seed] = actions(chain, seed, 0.0, lines[0])
            added.append(
                np.mean([actions(chain, seed, size, x) for x in lines], axis=0) - controls[seed]
            )
        yield np.array(added) / size**2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", metavar="DIR")
    folder = parser.parse_args().folder
    result = ripplebeam.load(folder) if folder else ripplebeam.budget("booster")
    stated, missed = result.study.budget.growth, False
    print("| Line | Mask | Its error bar | Growth in x | In y | Sum, at the best estimate |")
    print("|---|---|---|---|---|---|")
    for (frequency, quantity, _), growth in zip(LINES, growths(result), strict=True):
        if (row := nearest(result, frequency))["frequency_hz"] == frequency:
            raise SystemExit(f"{frequency} Hz is one of the mask's own frequencies.")
        allowed, error = float(result.allowed(frequency, quantity)), row["error_db"][quantity]
        x, y = map(Estimate.of, growth.T * allowed**2)
        # So few macroparticles pass a part of it on to y. The Booster's emittances are equal.
        best = Estimate.of(growth.sum(axis=1) * allowed**2 * 10 ** (error / 10))
        missed |= not (x.mean + y.mean <= stated and best.mean >= (1 - TOLERANCE) * stated)
        name = f"{show(frequency, 'Hz', 6)}, {QUANTITY_NAMES[quantity]}"
        print(
            f"| {name} | {level(allowed, quantity)} | {error:.1f} dB | {x} | {y} | {best} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
