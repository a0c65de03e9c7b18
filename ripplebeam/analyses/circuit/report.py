"""The circuit's report: resonances, what excites them, and what cures them."""

import numpy as np

from circuits.arrays import IntArray
from ripplebeam.analyses.circuit import RECORD
from ripplebeam.analyses.circuit.result import CircuitResult
from ripplebeam.analyses.ripple.report import string_plot, switching_blocks
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report import circuit_figures as figures
from ripplebeam.report.page import Block, Chapter, Notice, Page, Plot, Table, assumed_chapter
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_MODES = ("differential", "common")
_SHOWN_SHAPES = 24
_SHADED_Q = 5


def stored_page(study: Study, stored: StoredArrays) -> Page:
    result = CircuitResult("circuit", study, dict(stored))
    chapters = [
        Chapter("Resonances", _resonances(result)),
        Chapter("Current against frequency", _response(stored)),
        Chapter("The supplies' lines", _lines(stored)),
        Chapter("Cures", _comparison(stored, "cures")),
        Chapter("The best damping resistor", _damping(stored)),
        Chapter("Faults", _comparison(stored, "faults")),
        Chapter("Tolerances", _tolerances(result)),
        Chapter("How the resonances move", _vary(stored)),
        assumed_chapter(study, *RECORD.rests_on),
    ]
    subtitle = f"{study.title}. {len(stored['positions'])} magnets, solved with {stored['engine']}."
    title = " of ".join(filter(None, ("The power circuit", stored["family"])))
    return Page(title, subtitle, [*result.sentences(), *map(Notice, stored["notes"])], chapters)


def _order(stored: StoredArrays) -> IntArray:
    """The magnets' indices, as the current meets them."""
    return np.asarray(stored.get("electrical_order", range(len(stored["positions"]))))


def _along(stored: StoredArrays) -> tuple[list[str], IntArray]:
    """Their names and their supplies, in that order."""
    return stored["positions"][_order(stored)].tolist(), stored["quadrant"][_order(stored)]


def _resonances(result: CircuitResult) -> list[Block]:
    stored, (header, *rows) = result.arrays, result.table()
    if not rows:
        return []
    found, shown = stored["resonances"], slice(_SHOWN_SHAPES)
    titles = [f"{frequency}, Q {q}, {mode}" for frequency, q, mode, *_ in rows]
    order = _order(stored)
    shapes = figures.resonance_shapes(
        found["shape"][shown][:, order], found["mode"], titles, *_along(stored)
    )
    more = f" These are the lowest {_SHOWN_SHAPES}; resonances.csv has all."
    return [
        Table(
            header,
            rows,
            "A mode is differential if the supplies' V_DM, all alike, drives it. A common mode's "
            "current returns through the ground, and a local one's stays in a part of the loop. "
            "A/V is the most current in a magnet that 1 V on "
            "every supply can drive there. A line is near if it lies in the half-power band or "
            "within 2 %; the strongest come first.",
        ),
        Plot(
            "resonance_shapes",
            shapes,
            "The current of each resonance along the ring, over its largest."
            + more * (len(rows) > _SHOWN_SHAPES),
        ),
    ]


def _response(stored: StoredArrays) -> list[Block]:
    frequency, shown, point = (
        stored["response"]["frequency"],
        stored["shown"],
        stored["operating_point"],
    )
    current = {mode: np.abs(stored["response"][mode]) for mode in _MODES}
    string = {"frequency": frequency, **{mode: current[mode][:, shown] for mode in _MODES}}
    volts = f"{show(point['dc_voltage_v'], 'V')} DC"
    if point["ac_voltage_v"]:
        volts += f" and {show(point['ac_voltage_v'], 'V')} peak AC"
    return [
        f"For the programmed current, each supply gives {volts}. The whole loop takes "
        f"{show(point['power_w'], 'W')}.",
        string_plot(string, stored["positions"][shown]),
        Plot(
            "current_map",
            figures.response_map(
                frequency, {x: current[x][:, _order(stored)] for x in _MODES}, *_along(stored)
            ),
            "The same current in every magnet. Dark bands along a resonance are its nodes.",
        ),
    ]


def _lines(stored: StoredArrays) -> list[Block]:
    lines, found = stored["lines"], stored["resonances"]
    if not lines["amplitude"].any():
        return []
    sharp = found["q"] >= _SHADED_Q
    bands = found["frequency"][sharp, None] * (1 + np.outer(0.5 / found["q"][sharp], (-1, 1)))
    plot = Plot(
        "lines_and_resonances",
        figures.lines_and_resonances(lines["frequency"], {x: lines[x] for x in _MODES}, bands),
        "What each line of V_DM and of V_CM drives at injection, in the magnet that has most."
        + f" Resonances with a Q of {_SHADED_Q} or more are shaded." * bool(sharp.any()),
    )
    return [plot, *(switching_blocks(stored["switching"]) if "switching" in stored else [])]


def _comparison(stored: StoredArrays, name: str) -> list[Block]:
    if not stored[name]:
        return []
    variants = stored[name]["variants"]
    columns = {
        "Worst ripple": lambda x: show(x["ripple"]),
        "From V_DM": lambda x: show(x["ripple_differential"]),
        "From V_CM": lambda x: show(x["ripple_common"]),
        "Peak voltage": lambda x: show(x["peak_voltage_v"], "V"),
        "Power": lambda x: show(x["power_w"], "W"),
    }
    caption = (
        "Ripple is the rms ΔI/I of the worst magnet. Voltage and power are what the programmed "
        "current needs. "
    )
    if name == "cures":
        columns["In resistors"] = lambda x: show(x["resistor_power_w"], "W")
        columns["Current error"] = lambda x: percent(x["current_error"])
        caption += "The error is the share of that current which bypasses a magnet."
    else:
        columns["Current spread"] = lambda x: percent(x["current_spread"])
        caption += "The spread is the most by which that current differs in one magnet."
    rows = [(label, *(cell(x) for cell in columns.values())) for label, x in variants.items()]
    ends = {
        label: {**variant, "along": variant["along"][_order(stored)]}
        for label, variant in variants.items()
        if "common" in variant
    }
    figure = figures.before_and_after(stored[name]["frequency"], ends, *_along(stored))
    return [
        Table(("Circuit", *columns), rows, caption),
        Plot(f"{name}_before_and_after", figure, f"The circuit without and with its {name}."),
    ]


def _damping(stored: StoredArrays) -> list[Block]:
    if "damping" not in stored:
        return []
    best = stored["damping"]["best"]
    figure = figures.damping_curve(
        stored["damping"]["curve"], best["resistance_ohm"], best["undamped_ripple"]
    )
    caption = "Ripple and cost against the resistor across each magnet. The best is dotted."
    return [Plot("damping", figure, caption)]


def _tolerances(result: CircuitResult) -> list[Block]:
    if not (drawn := result.arrays.get("tolerance")):
        return []
    spreads = result.summary["tolerance"]["frequency_hz"]
    rows = [
        (*row[:3], *(show(value, "Hz", 4) for value in spread))
        for row, spread in zip(result.table()[1:], spreads, strict=True)
    ]
    figure = figures.tolerance_histograms(
        drawn["ripple"], drawn["nominal_ripple"], drawn["current_spread"]
    )
    caption = (
        f"{len(drawn['seed'])} rings drawn within the tolerances. The spread is the most by which "
        "the programmed current differs in one magnet."
    )
    header = ("Resonance", "Q", "Mode", "5 %", "Median", "95 %")
    table = Table(header, rows, "Percentiles of the nearest natural frequency in each ring.")
    return [Plot("tolerances", figure, caption), *([table] if rows else [])]


def _vary(stored: StoredArrays) -> list[Block]:
    if not (vary := stored.get("vary")):
        return []
    points, lines = list(vary["points"].values()), stored["lines"]
    numeric = all(point["value"] is not None for point in points)
    unit = vary["unit"].replace("Ohm", "Ω")
    figure = figures.moving_resonances(
        vary["key"] + (f" ({unit})" if unit and numeric else ""),
        [point["value" if numeric else "shown"] for point in points],
        points,
        lines["frequency"][np.argsort(-lines["amplitude"])[:6]],
    )
    caption = "The resonances and the worst ripple at each value. vary.csv has the numbers."
    return [Plot("moving_resonances", figure, caption)]
