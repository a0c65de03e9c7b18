"""The tracked cases over the turns, and the effects that their differences show."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from beam.diagnostics.record import turns_of
from ripplebeam.analyses.run.square_law import SquareLaw
from ripplebeam.report.style import (
    CASE_COLOURS,
    CASE_DASHES,
    PALETTE,
    legend_above,
    new_figure,
    styled,
)
from ripplebeam.statistics import Estimate

Array = NDArray[Any]
Turns = Mapping[str, Mapping[str, Array]]  # by case and diagnostic, each (seeds, rows)

CASE_LABELS = {
    "baseline": "Baseline",
    "ripple": "Ripple",
    "space_charge": "Space charge",
    "both": "Both",
}
EFFECT_LABELS = {
    "answer": "Best estimate",
    "ripple_alone": "Ripple alone",
    "ripple_with_space_charge": "Ripple with space charge",
    "synergy": "Synergy",
}
EFFECT_COLOURS = {
    "answer": "black",
    "ripple_alone": CASE_COLOURS["ripple"],
    "ripple_with_space_charge": CASE_COLOURS["both"],
    "synergy": PALETTE[3],
}
PLANES = {"x": "Horizontal", "y": "Vertical"}
_THEORY = "Linear theory, once fully filamented"
_POINTS = 1500  # in one curve; longer runs are averaged in blocks


class Panel(NamedTuple):
    name: str  # of the diagnostic
    label: str
    scale: float = 1.0  # from SI to the label's unit
    logarithmic: bool = False


@styled
def over_turns(turns: Turns, panels: Sequence[Panel], block: int = 1) -> Figure:
    """Each case's mean over seeds, in a band from its lowest seed to its highest."""
    rows = len(panels) // 2
    figure, axes = new_figure(rows, 2, height=0.7 + 2.4 * rows, sharex=True)
    for ax, panel in zip(axes, panels, strict=True):
        positive = False
        for case, series in turns.items():
            scaled = np.asarray(series[panel.name]) * panel.scale
            turn, values = _in_blocks(turns_of(series), scaled, block)
            positive |= bool((values > 0).any())
            band = np.fmin.reduce(values), np.fmax.reduce(values)
            look = CASE_COLOURS[case], CASE_LABELS[case], CASE_DASHES[case]
            _curve(ax, turn, _mean(values), band, *look)
        ax.set_ylabel(panel.label)
        if panel.logarithmic and positive:
            ax.set_yscale("log", nonpositive="mask")
    for ax in axes[-2:]:
        ax.set_xlabel("Turn")
    legend_above(figure, axes[0])
    return figure


@styled
def paired_differences(differences: Mapping[str, Mapping[str, Array]], turns: Array) -> Figure:
    """By effect and plane: the difference in growth so far, of shape (seeds, turns)."""
    figure, axes = new_figure(1, 2, height=3.2)
    for ax, (plane, title) in zip(axes, PLANES.items(), strict=True):
        for effect, planes in differences.items():
            turn, values = _in_blocks(turns, 100 * planes[plane], 1)
            mean, count = _mean(values), np.isfinite(values).sum(axis=0)
            error = np.sqrt(_mean((values - mean) ** 2) / np.maximum(count - 1, 1))
            band, colour = (mean - error, mean + error), EFFECT_COLOURS[effect]
            _curve(ax, turn, mean, band, colour, EFFECT_LABELS[effect])
        ax.set(title=title, xlabel="Turn", ylabel="Growth added by ripple (%)")
    legend_above(figure, axes[0])
    return figure


@styled
def effects(
    estimates: Mapping[str, Mapping[str, Estimate]], expected: Mapping[str, float]
) -> Figure:
    """Each effect with its confidence interval, beside what linear theory expects."""
    figure, axes = new_figure(1, 2, height=1.3 + 0.4 * len(estimates), sharey=True)
    for ax, (plane, title) in zip(axes, PLANES.items(), strict=True):
        ax.axvline(0, color="#555555", linewidth=0.8)
        ax.axvline(100 * expected[plane], color=PALETTE[0], linestyle="--", label=_THEORY)
        for row, (effect, planes) in enumerate(estimates.items()):
            if (mean := planes[plane].mean) is not None:
                width, colour = 100 * (planes[plane].half_width or 0), EFFECT_COLOURS[effect]
                ax.errorbar(100 * mean, row, xerr=width, fmt="o", color=colour, capsize=4)
        ax.set(title=title, xlabel="Emittance growth added (%)", ylim=(len(estimates) - 0.5, -0.5))
        ax.set_yticks(range(len(estimates)), [EFFECT_LABELS[effect] for effect in estimates])
        ax.locator_params(axis="x", nbins=5)
        ax.grid(axis="y", visible=False)
    legend_above(figure, axes[0])
    return figure


def _curve(
    ax: Axes,
    turn: Array,
    mean: Array,
    band: tuple[Array, Array],
    colour: str,
    label: str,
    dashes: str = "-",
) -> None:
    ax.fill_between(turn, *band, color=colour, alpha=0.15, linewidth=0)
    ax.plot(turn, mean, dashes, color=colour, label=label, linewidth=1.1)


def _mean(values: Array, axis: int = 0) -> Array:
    """Over what exists; NaN, with no warning, where nothing does."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _in_blocks(turns: Array, values: Array, block: int) -> tuple[Array, Array]:
    """The turns and the values, averaged over at least `block` turns at a time."""
    span = turns[-1] + 1 - turns[0]
    block = max(block, -(-span // _POINTS))
    # The last block takes what is left over: on their own, a few turns would end in a spike.
    numbers = np.minimum((turns - turns[0]) // block, max(span // block - 1, 0))
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    rows = np.vstack([turns, values])
    known = np.isfinite(rows)
    sums, counts = (
        np.add.reduceat(x, starts, axis=1) for x in (np.where(known, rows, 0), 1 * known)
    )
    means = sums / np.where(counts, counts, np.nan)
    return means[0], means[1:]


@styled
def against_gain(laws: Mapping[str, Mapping[str, SquareLaw]]) -> Figure:
    """Against the squared gain, so that the law is a straight line."""
    figure, axes = new_figure(1, 2)
    for ax, (plane, title) in zip(axes, PLANES.items(), strict=True):
        for effect in [name for name in laws if name != "synergy"]:
            law, colour = laws[effect][plane], EFFECT_COLOURS[effect]
            squares = np.array([*law.measured]) ** 2
            mean, error = (
                100 * np.array([(e.mean, e.error) for e in law.measured.values()], float).T
            )
            label = EFFECT_LABELS[effect]
            ax.errorbar(squares, mean, np.nan_to_num(error), fmt="o", color=colour, label=label)
            if law.scaled.mean is not None:
                ends = np.array([0, law.gains[-1] ** 2])
                dashes = "-" if law.verdict == "holds" else ":"
                ax.plot(ends, 100 * law.scaled.mean * ends, dashes, color=colour)
        ax.set(title=title, xlabel="Gain²", ylabel="Emittance growth added (%)")
    legend_above(figure, axes[0])
    return figure
