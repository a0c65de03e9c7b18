"""The supplies' voltages, and ΔI/I in time, in spectrum and along the ring."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from circuits.arrays import FloatArray, IntArray
from ripplebeam.report.style import PALETTE, legend_above, new_figure, plain, styled

MODE_COLOURS = {"differential": PALETTE[0], "common": PALETTE[1]}
GREY = PALETTE[-1]
PPM = 1e6
_MOST_CURVES = 6


def mark_positions(axis: Any, positions: Sequence[str], quadrant: IntArray) -> None:
    """Name the first magnet of each string, or some along the way, on an x or y axis."""
    starts = np.flatnonzero(np.diff(quadrant, prepend=-1))
    if not 3 <= len(starts) <= 8:
        starts = np.unique(np.linspace(0, len(positions) - 1, 5).round().astype(int))
    names = dict(enumerate(positions))
    axis.set_ticks(starts)
    axis.set_major_formatter(lambda place, _: plain(names.get(place, "")))


def stems(axes: Axes, frequency: FloatArray, height: FloatArray, **style: Any) -> None:
    """Lines on logarithmic axes. Those at rounding level are left out."""
    shown = height > 1e-9 * height.max(initial=0)
    axes.vlines(frequency[shown], 1e-300, height[shown], linewidth=1.0, **style)
    axes.set(xscale="log", yscale="log", xlabel="Frequency (Hz)")


def round_ticks(axis: Any) -> None:
    """On a short logarithmic axis, label 1, 2 and 5: matplotlib's own labels overprint there."""
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and 3 < high / low < 300:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def decades_below(axes: Axes, top: float, decades: float) -> None:
    top = top if top > 0 else 1.0
    axes.set_ylim(top / 10**decades, 3 * top)
    axes.minorticks_off()  # Hundreds of them take longer to draw than the data.


@styled
def terminal_voltages(time: FloatArray, plus: FloatArray, minus: FloatArray) -> Figure:
    count = plus.shape[1]
    rows = (count + 1) // 2
    figure, panels = new_figure(rows, min(count, 2), 0.8 + 2.1 * rows, sharex=True, sharey=True)
    for k, axes in enumerate(panels[:count]):
        axes.plot(1e3 * time, plus[:, k] + minus[:, k], color=PALETTE[1], lw=0.7, label="$V_{CM}$")
        axes.plot(1e3 * time, plus[:, k], color=PALETTE[0], lw=0.9, label="$V_{+G}$")
        axes.plot(1e3 * time, minus[:, k], color=PALETTE[2], lw=0.9, label="$V_{-G}$")
        axes.set(title=f"Supply {k + 1}", xlabel="Time (ms)", ylabel="Ripple (V)")
        axes.label_outer()
    for axes in panels[count:]:
        axes.set_visible(False)
    legend_above(figure, panels[0])
    return figure


@styled
def ripple_in_time(
    time: FloatArray, supplies: Mapping[str, FloatArray], worst: FloatArray, name: str
) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, 4.8, sharex=True, sharey=True)
    for supply, series in [*supplies.items()][:_MOST_CURVES]:
        upper.plot(1e3 * time, PPM * series, linewidth=0.8, label=plain(f"Supply {supply}"))
    upper.set(title="Mean over each supply's magnets", ylabel="ΔI/I (ppm)")
    figure.legend(loc="outside upper right", ncols=4)
    lower.plot(1e3 * time, PPM * worst, linewidth=0.8, color=GREY)
    lower.set(title=f"Magnet {name}", xlabel="Time (ms)", ylabel="ΔI/I (ppm)")
    return figure


@styled
def ripple_spectrum(
    noise: tuple[FloatArray, FloatArray, FloatArray] | None,
    frequency: FloatArray,
    amplitude: FloatArray,
) -> Figure:
    """`noise` is frequencies, the density of the drawn series, and the model's."""
    figure, panels = new_figure(1, (noise is not None) + bool(amplitude.any()))
    if noise is not None:
        panels[0].loglog(noise[0], noise[1], color=PALETTE[5], linewidth=0.8, label="Drawn")
        panels[0].loglog(noise[0], noise[2], color="black", linestyle="--", label="Model")
        panels[0].set(title="Noise", xlabel="Frequency (Hz)", ylabel="Density of ΔI/I (1/Hz)")
        panels[0].legend()
        round_ticks(panels[0].xaxis)
    if amplitude.any():
        stems(panels[-1], frequency, PPM * amplitude, color=PALETTE[0])
        decades_below(panels[-1], PPM * amplitude.max(), 4)
        panels[-1].set(title="Lines, each in the magnet that has most", ylabel="Peak ΔI/I (ppm)")
    return figure


@styled
def ripple_along_ring(
    positions: Sequence[str], quadrant: IntArray, rms: dict[str, FloatArray]
) -> Figure:
    figure, (axes,) = new_figure()
    for mode, colour in MODE_COLOURS.items():
        if rms[mode].any():
            axes.plot(PPM * rms[mode], ".-", color=colour, ms=4, label=f"Lines, {mode} mode")
    axes.plot(PPM * rms["noise"], "--", color=PALETTE[2], label="Noise")
    axes.plot(PPM * rms["total"], color="black", label="All")
    axes.plot(PPM * rms["drawn"], ":", color=GREY, label="The drawn series")
    mark_positions(axes.xaxis, positions, quadrant)
    axes.set(xlabel="Magnet, cell by cell", ylabel="rms ΔI/I (ppm)", ylim=(0, None))
    figure.legend(loc="outside upper right", ncols=5)
    return figure


@styled
def switching_waveforms(
    time: FloatArray, rectified: FloatArray, filtered: FloatArray, error: FloatArray
) -> Figure:
    figure, (upper, lower) = new_figure(2, 1, 4.8, sharex=True, height_ratios=(2, 1))
    upper.plot(1e3 * time, rectified, linewidth=0.7, label="From the bridges")
    upper.plot(1e3 * time, filtered, label="After the filter")
    upper.set(ylabel="$V_{DM}$ (V)")
    figure.legend(loc="outside upper right", ncols=2)
    lower.plot(1e3 * time, error, color=GREY, linewidth=0.8)
    lower.set(xlabel="Time (ms)", ylabel="Current less\nprogramme (A)")
    return figure


@styled
def switching_spectrum(
    switching: tuple[FloatArray, FloatArray], analytic: tuple[FloatArray, FloatArray]
) -> Figure:
    figure, (axes,) = new_figure()
    stems(axes, *switching, color=PALETTE[0], label="Switching, over a whole period")
    axes.plot(
        *analytic, ".", color=PALETTE[1], markersize=4, label="Analytic, at the operating point"
    )
    decades_below(axes, max(switching[1].max(), analytic[1].max()), 3.5)
    axes.set(ylabel="Peak $V_{DM}$ (V)")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def lines_in_the_beam(
    frequency: FloatArray, orbit: FloatArray, tune: FloatArray, revolution_frequency: float
) -> Figure:
    """`orbit` (m) and `tune` are each line's peaks, (lines, 2) for x and y."""
    shown = {"Peak orbit (m)": orbit, "Peak tune shift": tune}
    shown = {label: peaks for label, peaks in shown.items() if peaks.any()}
    figure, panels = new_figure(len(shown), 1, 0.6 + 2.1 * len(shown))
    for axes, (label, peaks) in zip(panels, shown.items(), strict=True):
        stems(axes, frequency, peaks[:, 0], color=PALETTE[0], label="x")
        axes.plot(frequency, peaks[:, 1], ".", color=PALETTE[1], label="y")
        if revolution_frequency / 2 < frequency[-1]:
            half = "Half the revolution frequency"
            axes.axvline(revolution_frequency / 2, color=GREY, ls="--", label=half)
        decades_below(axes, peaks.max(), 9)
        axes.set(ylabel=label, xlim=(frequency[0] / 1.3, frequency[-1] * 1.3))
    legend_above(figure, panels[0])
    return figure
