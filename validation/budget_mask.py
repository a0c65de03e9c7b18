"""Tracking at the level of the Booster's mask must give the stated growth.

    python -m validation.budget_mask [DIR]

DIR is a result of `ripplebeam budget booster`; without it, that budget is worked out first. The
three frequencies are not among the mask's own. Each line goes through the circuit into the plain
tracker, with seeds that the budget did not use.
"""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ripplebeam
from beam.arrays import FloatArray
from ripplebeam.analyses.budget.limits import LIMITS
from ripplebeam.analyses.budget.steps import theory_of
from ripplebeam.analyses.budget.theory import Theory
from ripplebeam.analyses.exposure import Exposure, changed
from ripplebeam.chain import Chain
from ripplebeam.findings.masks import QUANTITIES
from ripplebeam.findings.statistics import Estimate
from ripplebeam.jobs.session import open_session
from ripplebeam.reports.budget_answer import QUANTITY_NAMES, level
from ripplebeam.reports.figures.style import PALETTE, new_figure, render, styled
from ripplebeam.results.budget import BudgetResult
from ripplebeam.units import percent, show

# Between two of the circuit's modes, among the synchrotron tunes, and in a betatron sideband.
LINES = ((1234.0, "common_mode_v"), (14_321.0, "current"), (152_345.0, "current"))
SEEDS = range(101, 107)
PARTICLES = 2200  # as many as the budget has at a notch, so that the mask scatters as one seed does
INTERPOLATION = 0.04  # of the growth: the mask's rows follow its shape to 2 %
FIGURE = Path(__file__).parents[1] / "docs/figures/budget_mask.png"


def amplitude(result: BudgetResult, theory: Theory, frequency: float, quantity: str) -> np.ndarray:
    """ΔI/I of each magnet for a unit of the quantity. Theory gives only the supplies' phases."""
    mask = theory.masks(theory.circuits[0], np.array([frequency]))[QUANTITIES.index(quantity)]
    # The finished mask's limit: where tracking has raised a notch, it is not theory's.
    row = min(result.limits(), key=lambda row: abs(row["frequency_hz"] - frequency))
    supply, phases = theory.chain.supply, mask.phases[0, LIMITS.index(row["binding"][quantity])]
    if quantity == "current":
        return theory.chain.wiring.per_magnet(phases[supply.quadrant])
    differential, common = supply.response(frequency)
    transfer = common if quantity == "common_mode_v" else differential
    return theory.chain.wiring.per_magnet(transfer[0] @ phases)


def actions(chain: Chain, seed: int, ripple: FloatArray) -> FloatArray:
    """The mean actions (turns + 1, 3) in x, y and z."""
    tracker = chain.bunch.tracker(seed, ripple=ripple, magnets=chain.wiring.magnets, threads=1)
    tracker.track(len(ripple))
    record = tracker.record
    squares = np.diagonal(record.covariance, axis1=1, axis2=2) + record.mean**2
    return np.column_stack([record.action_x, record.action_y, np.sqrt(squares[:, 4:].prod(axis=1))])


def growth(result: BudgetResult) -> FloatArray:
    """Of shape (lines, seeds, turns + 1, planes), in the mean over three phases of the line."""
    exposure = Exposure(result.study.tracking.turns)
    with open_session("budget", result.study, progress=False) as session:
        theory = theory_of(session, result.study)
        chain = session.chain(changed(theory.chain.study, beam={"macroparticles": PARTICLES}))
    quiet = np.zeros((exposure.total, len(chain.wiring.magnets)))
    controls = np.array([actions(chain, seed, quiet) for seed in SEEDS])
    found = []
    for frequency, quantity in LINES:
        peak = result.allowed(frequency, quantity) * amplitude(result, theory, frequency, quantity)
        line = np.outer(
            exposure.envelope * np.exp(2j * np.pi * frequency * chain.bunch.times), peak
        )
        turned = [(line * np.exp(2j * np.pi * (k + 0.25) / 3)).real for k in range(3)]
        driven = [np.mean([actions(chain, seed, one) for one in turned], axis=0) for seed in SEEDS]
        found.append(np.array(driven) / controls - 1)
    return np.array(found)


@styled
def draw(histories: list[FloatArray], titles: list[str], stated: float) -> Figure:
    figure, axes = new_figure(1, len(LINES), 3.0, sharey=True)
    for ax, history, title in zip(axes, histories, titles, strict=True):
        turn = np.arange(history.shape[1])
        ax.fill_between(turn, 100 * history.min(0), 100 * history.max(0), alpha=0.2, linewidth=0)
        ax.plot(turn, 100 * history.mean(axis=0), color=PALETTE[0], linewidth=0.7)
        ax.axhline(100 * stated, color="black", linestyle="--", linewidth=1)
        ax.set(title=title, xlabel="Turn")
    axes[0].set_ylabel("Mean action added (%)")
    return figure


def main() -> int:
    if len(sys.argv) > 1:
        result = ripplebeam.load(sys.argv[1])
    else:  # the check with space charge does not move the mask
        result = ripplebeam.budget("booster", {"budget.space_charge": "off"})
    stated, rest = result.study.budget.growth, Exposure(result.study.tracking.turns).rest
    print("| Line | Mask | Plane | Tracked growth | Allowed miss |\n|---|---|---|---|---|")
    histories, titles, missed = [], [], False
    for (frequency, quantity), history in zip(LINES, growth(result), strict=True):
        if frequency in [row["frequency_hz"] for row in result.limits()]:
            raise SystemExit(f"{frequency} Hz is one of the mask's own frequencies.")
        final = history[:, -rest:].mean(axis=1)
        plane = int(final.mean(axis=0).argmax())
        found = Estimate.of(final[:, plane])
        # The 95 % interval within which one more seed, the mask's, would differ from their mean.
        scatter = (found.half_width or 0) * math.sqrt(len(SEEDS) + 1)
        allowed = math.hypot(scatter, INTERPOLATION * stated)
        missed |= not abs(final[:, plane].mean() - stated) <= allowed
        name = f"{show(frequency, 'Hz', 6)}, {QUANTITY_NAMES[quantity]}"
        size = level(float(result.allowed(frequency, quantity)), quantity)
        print(f"| {name} | {size} | {'xyz'[plane]} | {found} | {percent(allowed)} |")
        histories.append(history[..., plane])
        titles.append(f"{name}: {'xyz'[plane]}")
    FIGURE.write_bytes(render(draw(histories, titles, stated)))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
