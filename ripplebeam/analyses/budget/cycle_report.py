"""The chapter of a budget's report on its cycle: where resonances meet lines, and the growth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.analyses.budget.words import when
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import Block, Chapter, Plot, Table
from ripplebeam.report.style import PALETTE, legend_above, new_figure, styled
from ripplebeam.units import SMALLEST_SHARE, percent, show

_LINES = 12
_KINDS = {"Qx": PALETTE[0], "Qy": PALETTE[5], "Qs": PALETTE[2]}
_ENVELOPES, _HIGHER = "2Qx and 2Qy", "Other resonances"


def cycle_chapter(result: BudgetResult) -> Chapter:
    if not (cycle := result.cycle):
        return Chapter("The cycle", [])
    stored, band = (
        result.arrays["cycle"],
        result.arrays["circuits"][result.families[0]]["frequency"],
    )
    caption = (
        "The beam's resonances, without their satellites, and the present lines that add most "
        "growth. A dot marks when a line has done half of its harm, and its area is that harm."
    )
    blocks: list[Block] = [Plot("cycle_map", _map(stored, band[0], band[-1]), caption)]
    if stored["growth"].any():
        caption = "The growth of the normalised actions, from all present lines and noise."
        blocks.append(Plot("cycle_growth", _growth(stored, result.study.budget.growth), caption))
    rows = [
        [
            show(line["frequency_hz"], "Hz", 4),
            f"{percent(line['growth'])} in {line['plane']}",
            line["resonance"] if line["moment_s"] else "a moved orbit",
            when(line["moment_s"]),
            show(np.interp(line["moment_s"], stored["time"], stored["kinetic_energy"]), "eV"),
        ]
        for line in cycle["lines"][:_LINES]
        if line["growth"] >= SMALLEST_SHARE
    ]
    if rows:
        header = "Line", "Growth", "Through", "Moment", "Energy"
        blocks.append(Table(header, rows, "The present lines that add most growth."))
    return Chapter("The cycle", blocks)


@styled
def _map(stored: StoredArrays, low: float, high: float) -> Figure:
    figure, (ax,) = new_figure(height=5.2)
    resonances, lines, named = stored["resonances"], stored["lines"], set()
    for name, frequency in zip(resonances["name"], resonances["frequency"], strict=True):
        kind = name if name in _KINDS else _ENVELOPES if name in ("2Qx", "2Qy") else _HIGHER
        colour = _KINDS.get(kind, PALETTE[4] if kind == _ENVELOPES else "#bbbbbb")
        label, layer = "_" * (kind in named) + kind, 2 + (kind in _KINDS) - (kind == _HIGHER)
        ax.plot(
            stored["time"], np.maximum(frequency, low / 10), color=colour, label=label, zorder=layer
        )
        named.add(kind)
    if len(shown := np.asarray(lines["frequency"][:_LINES])):
        ax.hlines(shown, 0, stored["time"][-1], "black", linewidth=0.5, label="Present lines")
        sizes = 8 + 110 * lines["growth"][:_LINES] / lines["growth"][0]
        ax.scatter(lines["moment"][:_LINES], shown, sizes, PALETTE[1], zorder=4, clip_on=False)
    lowest = min(
        np.median(resonances["frequency"], axis=1).min(initial=high), shown.min(initial=high)
    )
    ax.set(yscale="log", ylim=(max(low, lowest / 5), 1.1 * high), ylabel="Frequency")
    ax.yaxis.set_major_formatter(EngFormatter("Hz"))
    _time_axis(ax, stored)
    legend_above(figure, ax)
    return figure


@styled
def _growth(stored: StoredArrays, allowed: float) -> Figure:
    figure, (ax,) = new_figure()
    for plane, colour, growth in zip("xyz", _KINDS.values(), stored["growth"], strict=True):
        ax.plot(stored["time"], 100 * growth, color=colour, label=f"Growth in {plane}")
    if allowed < 5 * stored["growth"].max():
        ax.axhline(100 * allowed, color=PALETTE[1], linestyle="--", label="Allowed")
    ax.set_ylabel("Growth (%)")
    _time_axis(ax, stored)
    legend_above(figure, ax)
    return figure


def _time_axis(ax: Axes, stored: StoredArrays) -> None:
    for k, time in enumerate(stored["transitions"][:, 0]):
        ax.axvline(time, color=PALETTE[6], linestyle=":", label="_" * bool(k) + "Transition")
    ax.set(xlim=(0, stored["time"][-1]), xlabel="Time from injection")
    ax.xaxis.set_major_formatter(EngFormatter("s"))
