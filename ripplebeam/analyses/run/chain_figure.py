"""The chain in one picture: volts, the circuit's gain, ΔI/I, and the growth from each source."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from circuits.arrays import FloatArray
from ripplebeam.analyses.run.result import whole_growth
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import Plot
from ripplebeam.report.ripple_figures import GREY, MODE_COLOURS, PPM, decades_below, stems
from ripplebeam.report.style import PALETTE, new_figure, styled
from ripplebeam.study.model import Study
from ripplebeam.units import SMALLEST_SHARE, show

_NAMED_LINES = 3
_BESIDE = 6  # times: how far the frequencies reach beyond the lines
_MODES = {mode: (f"{mode.capitalize()} mode", colour) for mode, colour in MODE_COLOURS.items()}
_PLANES = ("Horizontal", PALETTE[4]), ("Vertical", PALETTE[3])


def chain_plots(study: Study, stored: StoredArrays) -> list[Plot]:
    """One, with the links that the result holds; or none, where theory expects no growth."""
    supply, growths = stored["supply"], growth_by_source(stored["theory"])
    if not growths:
        return []
    parts = {
        "the lines of the first circuit's supplies": "volts" in supply,
        "the most current that 1 V in one supply drives": "string" in supply,
        "each line in the magnet that has most": supply["lines"]["amplitude"].any(),
    }
    links = [text for text, is_drawn in parts.items() if is_drawn]
    growth = "growth that each source adds by linear theory, with no space charge"
    caption = f"In turn: {'; '.join(links)}; and the {growth}." if links else f"The {growth}."
    return [Plot("chain", _chain(supply, growths, study.budget.growth), caption)]


def growth_by_source(theory: StoredArrays) -> dict[str, FloatArray]:
    """(x, y) by name. They add up to theory's whole growth, injection included."""
    growth = theory["growth"]
    later = growth["noise_dipole"] + growth["noise_gradient"]
    if not (lines := theory.get("by_line")):  # format 1 did not always store them
        sources = {"Injection": growth["injection"], "Noise, later": later}
        sources["Lines, later"] = growth["lines"]
    else:
        each = lines["growth"]
        at_injection = whole_growth(theory) - later - each.sum(axis=0)
        order = np.argsort(-np.abs(each).sum(axis=1), kind="stable")
        sources = {"Noise, injection": at_injection, "Noise, later": later}
        sources |= {show(lines["frequency"][k], "Hz", 5): each[k] for k in order[:_NAMED_LINES]}
        sources["Other lines"] = each[order[_NAMED_LINES:]].sum(axis=0)
    return {name: x for name, x in sources.items() if (np.abs(x) > SMALLEST_SHARE).any()}


@styled
def _chain(supply: StoredArrays, growths: Mapping[str, FloatArray], limit: float) -> Figure:
    links = [_volts] * ("volts" in supply) + [_gain] * ("string" in supply)
    links += [_currents] * bool(supply["lines"]["amplitude"].any())
    rows, columns = (2, 2) if len(links) == 3 else (1, len(links) + 1)
    figure, panels = new_figure(rows, columns, 0.6 + 2.3 * rows)
    for draw, axes in zip(links, panels, strict=False):
        draw(axes, supply)
    if (lines := supply["lines"]["frequency"][supply["lines"]["frequency"] > 0]).size:
        for axes in panels[:-1]:  # so that a line stands at one place in each
            axes.set_xlim(lines.min() / _BESIDE, lines.max() * _BESIDE)
    _growths(panels[-1], growths, limit)
    for number, axes in enumerate(panels if links else (), 1):
        axes.set_title(f"{number}. {axes.get_title('left')}")
    entries: dict[str, Artist] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend([*entries.values()], [*entries], loc="outside upper center", ncols=4)
    return figure


def _volts(axes: Axes, supply: StoredArrays) -> None:
    volts = supply["volts"]
    for mode, (label, colour) in _MODES.items():
        if volts[mode].any():
            axes.plot(volts["frequency"], volts[mode], ".", color=colour, ms=4, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
    decades_below(axes, max(volts[mode].max() for mode in _MODES), 4)
    axes.set(title="The supplies' lines", ylabel="Peak (V)")


def _gain(axes: Axes, supply: StoredArrays) -> None:
    string = supply["string"]
    gains = {mode: string[mode].max(axis=1) for mode in _MODES}
    for mode, (label, colour) in _MODES.items():
        if gains[mode].any():
            axes.plot(string["frequency"], gains[mode], color=colour, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")
    decades_below(axes, max(gain.max() for gain in gains.values()), 7)
    axes.set(title="The circuit's gain", ylabel="Current (A/V)")


def _currents(axes: Axes, supply: StoredArrays) -> None:
    lines, noise = supply["lines"], PPM * supply["rms"]["noise"]
    stems(axes, lines["frequency"], PPM * lines["amplitude"], color=GREY, label="Line, peak")
    if noise:
        axes.axhline(noise, color=PALETTE[2], linestyle="--", label="Noise, rms")
    top = PPM * lines["amplitude"].max()
    decades_below(axes, max(top, noise), 3 + np.log10(max(noise / top, 1)))
    axes.set(title="In the magnets", ylabel="ΔI/I (ppm)")


def _growths(axes: Axes, growths: Mapping[str, FloatArray], limit: float) -> None:
    values = 100 * np.array([*growths.values(), np.sum([*growths.values()], axis=0)])
    rows = np.arange(len(values))
    drawn = np.flatnonzero((np.abs(values) > 100 * SMALLEST_SHARE).any(axis=0))
    for place, k in enumerate(drawn):
        (label, colour), shift = _PLANES[k], 0.4 * (place - (len(drawn) - 1) / 2)
        axes.barh(rows + shift, values[:, k], 0.4, color=colour, label=label)
    if 100 * limit < 10 * np.nanmax(values):  # further off, it would dwarf the bars
        axes.axvline(100 * limit, color="#B2182B", label="Allowed: budget.growth")
    names = [*growths, "In all"]
    axes.set_yticks(rows)
    axes.yaxis.set_major_formatter(lambda row, _: names[min(max(round(row), 0), len(names) - 1)])
    axes.set(title="In the beam", xlabel="Emittance growth (%)", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
