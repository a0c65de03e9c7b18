"""The optical functions round the ring, under a strip of its magnets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ripplebeam.report.style import PALETTE, new_figure, styled

_VISIBLE = 1e-6  # m: a smaller orbit or vertical dispersion is not drawn


@styled
def optics_figure(curves: Mapping[str, Any], magnets: Mapping[str, Any]) -> Figure:
    """`curves` has s, betx, bety, dx, dy, x and y; `magnets` start, end, angle, k1l, polarity."""
    panels = [("β (m)", 1.0, "betx", "bety"), ("Dispersion per δ (m)", 1.0, "dx", "dy")]
    if max(np.abs(curves[plane]).max() for plane in "xy") > _VISIBLE:
        panels.append(("Closed orbit (mm)", 1e3, "x", "y"))
    figure, (strip, *axes) = new_figure(
        1 + len(panels),
        height=1.2 + 1.7 * len(panels),
        sharex=True,
        height_ratios=[0.4, *[1.0] * len(panels)],
    )
    s = curves["s"]
    _draw_magnets(strip, magnets, float(s[-1]))
    for axis, (label, scale, *names) in zip(axes, panels, strict=True):
        for name, plane, colour in zip(names, ("horizontal", "vertical"), PALETTE, strict=False):
            axis.plot(s, scale * curves[name], color=colour, label=plane, linewidth=1.1)
        axis.set_ylabel(label)
    axes[0].set_ylim(bottom=0)
    axes[-1].set(xlabel="s (m)", xlim=(0, s[-1]))
    figure.legend(*_legend(strip, axes[0]), loc="outside upper right", ncols=4)
    return figure


def _legend(*axes: Axes) -> tuple[list[Any], list[str]]:
    pairs = [axis.get_legend_handles_labels() for axis in axes]
    return [h for handles, _ in pairs for h in handles], [t for _, texts in pairs for t in texts]


def _draw_magnets(axis: Axes, magnets: Mapping[str, Any], length: float) -> None:
    """Bends straddle the line; a gradient that focuses in x stands above it."""
    start, end, sign = magnets["start"], magnets["end"], np.sign(magnets["k1l"])
    bends = magnets["angle"] != 0
    top = np.where(sign > 0, 1.0, np.where(bends, 0.45, np.where(sign < 0, 0.0, 0.2)))
    bottom = np.where(sign < 0, -1.0, np.where(bends, -0.45, np.where(sign > 0, 0.0, -0.2)))
    width = np.maximum(end - start, length / 1000)
    left, right = (start + end - width) / 2, (start + end + width) / 2
    corners = np.transpose([(left, bottom), (right, bottom), (right, top), (left, top)], (2, 0, 1))
    wired = magnets["polarity"] != 0
    unwired = "no ripple" if wired.any() else "magnets"
    for chosen, colour, label in ((wired, PALETTE[2], "wired"), (~wired, "#888888", unwired)):
        if chosen.any():
            boxes = PolyCollection(corners[chosen], facecolors=colour, linewidths=0, label=label)
            axis.add_collection(boxes)  # as bars, each magnet would take a millisecond
    axis.axhline(0, color="#555555", linewidth=0.6)
    axis.set_ylim(-1.05, 1.05)
    axis.set_axis_off()
