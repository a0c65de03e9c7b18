"""The look of every figure. Nothing here changes matplotlib's global settings."""

import functools
import gc
import io
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ripplebeam.report.ticks import measured_once, plain_ticks

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
CASE_COLOURS = {
    "baseline": "#555555",
    "ripple": "#009E73",
    "space_charge": "#0072B2",
    "both": "#D55E00",
}
# Ripple's curves often lie right on those without it.
CASE_DASHES = {"baseline": "-", "ripple": "--", "space_charge": "-", "both": "--"}
SEQUENTIAL = "viridis"
WIDTH = 9.0  # inches: the width of a report's text
_DPI = 150

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#555555",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "figure.facecolor": "white",
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "image.cmap": SEQUENTIAL,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
    "savefig.dpi": _DPI,
    "savefig.facecolor": "white",
}

_P = ParamSpec("_P")
_R = TypeVar("_R")


def styled(draw: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run a function that draws with the project's style in force."""

    @functools.wraps(draw)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        # A figure is many small objects that all stay alive, so collecting finds nothing.
        collecting = gc.isenabled()
        gc.disable()
        try:
            with matplotlib.rc_context(_STYLE):
                drawn = draw(*args, **kwargs)
                if isinstance(drawn, Figure):
                    plain_ticks(drawn)
                return drawn
        finally:
            if collecting:
                gc.enable()

    return wrapper


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure `height` inches tall, and its axes row by row. `options` go to `subplots`."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def legend_above(figure: Figure, ax: Axes) -> None:
    """The labels of one panel, for the whole figure."""
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=5)


def plain(text: str) -> str:
    """A user's text as a label: not mathematics, and not hidden from the legend."""
    printable = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    return f" {printable}" if printable.startswith("_") else printable


@styled
def render(figure: Figure, file_format: str = "png") -> bytes:
    """The bytes of a PNG, SVG or PDF file."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(), measured_once(figure):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a user's name in another script
        if file_format == "png":
            _pixels(figure).save(buffer, "png", dpi=(_DPI, _DPI), compress_level=4)
        else:
            figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


def _pixels(figure: Figure) -> Image.Image:
    """Drawn once, where `savefig` would draw it twice."""
    canvas, dpi = figure.canvas, figure.dpi
    try:
        figure.dpi = _DPI
        agg = FigureCanvasAgg(figure)
        agg.draw()
        return Image.fromarray(np.asarray(agg.buffer_rgba())).convert("RGB")
    finally:
        figure.set_canvas(canvas)
        figure.dpi = dpi
