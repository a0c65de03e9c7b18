"""Cheaper ticks: matplotlib spends more time on them than on the curves."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import (
    AutoLocator,
    LogFormatterSciNotation,
    LogLocator,
    NullLocator,
    ScalarFormatter,
)
from matplotlib.transforms import Bbox

_RAISED = str.maketrans("0123456789-−", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻", "+")
_MOST_DECADES_WITH_MINOR_TICKS = 3.5
_MOST_STEPS = 6  # between the ticks of a linear axis
_PLACE = "_update_ticks"  # private to matplotlib; without it, drawing is only slower


def _power(exponent: str) -> str:
    return "10" + exponent.translate(_RAISED)


class PowersOfTen(LogFormatterSciNotation):
    """2×10³ in Unicode."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = re.sub(r"\$\\mathdefault\{(.*)\}\$", r"\1", super().__call__(x, pos))
        return re.sub(r"10\^\{(.*)\}", lambda m: _power(m[1]), text).replace(r"\times", "×")


class CommonFactor(ScalarFormatter):
    """×10⁻⁶ at the end of a linear axis, in place of 1e-6."""

    def get_offset(self) -> str:
        return re.sub(r"^1e([−-]?\d+)$", lambda m: "×" + _power(m[1]), super().get_offset())


def plain_ticks(figure: Figure) -> None:
    """Label ticks with text that needs no typesetting. A formatter that a figure chose stays."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _plain(axis)


def _plain(axis: Axis) -> None:
    major = axis.get_major_formatter()
    if type(major) is ScalarFormatter and axis.isDefault_majfmt:
        axis.set_major_formatter(CommonFactor())
    elif type(major) is LogFormatterSciNotation:
        axis.set_major_formatter(PowersOfTen())
    if type(axis.get_minor_formatter()) is LogFormatterSciNotation:
        axis.set_minor_formatter(PowersOfTen(labelOnlyBase=False))
    locator = axis.get_major_locator()
    if isinstance(locator, AutoLocator) and getattr(locator, "_nbins", None) == "auto":
        locator.set_params(nbins=min(max(axis.get_tick_space(), 2), _MOST_STEPS))
    if axis.get_scale() == "log" and isinstance(axis.get_minor_locator(), LogLocator):
        low, high = sorted(axis.get_view_interval())
        if low > 0 and math.log10(high) - math.log10(low) > _MOST_DECADES_WITH_MINOR_TICKS:
            axis.set_minor_locator(NullLocator())


@contextmanager
def measured_once(figure: Figure) -> Iterator[None]:
    """Keep each axis's ticks, and the room that each panel's labels take, for one drawing.

    Otherwise it would place the ticks 16 times, and measure their labels 8 times.
    """
    hooks: list[tuple[Any, str, Callable[..., Any]]] = []
    for axes in figure.axes:
        hooks.append((axes, "get_tightbbox", _same_margins(axes)))
        for axis in (axes.xaxis, axes.yaxis):
            hooks += [(axis, x, _same_ticks(axis)) for x in [_PLACE] if hasattr(axis, x)]
    for owner, name, hook in hooks:
        setattr(owner, name, hook)
    try:
        yield
    finally:
        for owner, name, _ in hooks:
            delattr(owner, name)


def _same_ticks(axis: Axis) -> Callable[[], Any]:
    place = getattr(axis, _PLACE)
    within = lru_cache(1)(lambda *limits: place())
    return lambda: within(*axis.get_view_interval(), axis.get_tick_space())


def _same_margins(axes: Axes) -> Callable[..., Any]:
    measure, margins = axes.get_tightbbox, list[Any]()

    def tight_box(*arguments: Any, **options: Any) -> Bbox | None:
        if not margins:
            if (box := measure(*arguments, **options)) is None or axes.get_legend():
                return box  # how far a legend sticks out depends on the panel's size
            margins.append(box.get_points() - axes.bbox.get_points())
        return Bbox(axes.bbox.get_points() + margins[0])

    return measure if axes.get_aspect() != "auto" or axes.texts else tight_box
