"""Quantities as people write and read them: "40 mH", "1.6 ms", "0.5 %"."""

import math
import re
from collections.abc import Sequence
from typing import Any

from circuits.units import PREFIXED, parse_quantity

SMALLEST_SHARE = 1e-6
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}

parse = parse_quantity


def show(value: float, unit: str = "", digits: int = 3) -> str:
    """`value` for a reader, with an SI prefix where the unit takes one."""
    symbol = "Ω" if unit == "Ohm" else unit
    if unit in PREFIXED and value and math.isfinite(value):
        rounded = float(f"{value:.{digits}g}")
        exponent = 3 * math.floor(math.log10(abs(rounded)) / 3)
        if exponent in _PREFIXES:
            value, symbol = rounded / 10.0**exponent, _PREFIXES[exponent] + symbol
    return f"{_digits(value, digits)} {symbol}".rstrip()


def percent(fraction: float, digits: int = 2) -> str:
    """A share under SMALLEST_SHARE is rounding or as good as none, and is shown as 0 %."""
    rounded = float(f"{100 * fraction:.{digits}g}")
    if abs(rounded) >= 1e-3 or math.isnan(rounded):
        return f"{_digits(rounded, digits)} %"
    small = f"{rounded:.6f}".rstrip("0").replace("-", "−")
    return f"{small if abs(rounded) >= 99 * SMALLEST_SHARE else 0} %"


def degrees(angle: float, places: int = 1) -> str:
    """An `angle` that is in degrees."""
    return f"{round(angle, places) + 0:.{places}f}°".replace("-", "−")


def ppm(fraction: float) -> str:
    return f"{_digits(1e6 * fraction, 3)} ppm"


def decibels(ratio: Any) -> Any:
    """Of an amplitude's ratio, or of an array of them."""
    import numpy as np

    return 20 * np.log10(ratio)


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _digits(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}")
    text = f"{rounded:,.15g}" if 1e-3 <= abs(rounded) < 1e6 else f"{rounded:.{digits - 1}e}"
    text = re.sub(r"\.?0*e\+?(-?)0*(?=\d)", r"e\1", text) if rounded else "0"
    return "−" + text[1:] if text.startswith("-") else text


def in_decibels(margin: float | None) -> str:
    return "" if margin is None else f"{round(margin, 1) + 0:+.1f} dB".replace("-", "−")
