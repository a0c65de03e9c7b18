"""The names and units in which a budget gives its limits, levels and lines."""

import math

from ripplebeam.analyses.budget import motion_words
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.linear.observables import BUDGETED
from ripplebeam.masks.rows import Row
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.sections.budget import MOST_PARTS
from ripplebeam.units import percent, ppm, show

QUANTITY_NAMES = {
    "current": "ΔI/I",
    "common_mode_v": "common mode",
    "differential_mode_v": "differential mode",
}
LIMIT_NAMES = {
    "growth_x": "growth in x",
    "growth_y": "growth in y",
    "growth_z": "growth in z",
    "orbit": "orbit ripple",
    "tune": "tune ripple",
    "range": "largest ΔI/I",
    "loss": "loss",
    "duty_factor": "spill ripple",
    **motion_words.MOTION_LIMITS,
}
LIMIT_NAMES |= {
    f"{x.name}_in_part_{n}": f"{LIMIT_NAMES[x.name]} {'in' if x.is_rms else 'after'} part {n}"
    for x in BUDGETED
    for n in range(1, MOST_PARTS + 1)
}


def limit_values(result: BudgetResult) -> dict[str, float]:
    limits = result.arrays["limits"]
    return dict(zip(limits["name"].tolist(), limits["value"].tolist(), strict=True))


def level(value: float, quantity: str) -> str:
    if value == math.inf:
        return "no limit"
    if quantity != "current":
        return show(value, "V")
    return percent(value, 3) if value >= 0.01 else ppm(value)


def amount(value: float, limit: str) -> str:
    """Of an effect, in the unit of its limit."""
    if limit.startswith(("orbit", "tune")):
        return show(value, "m" if limit.startswith("orbit") else "", 2)
    if limit == "duty_factor":  # the variance of the spill's rate
        return f"{percent(math.sqrt(value))} rms"
    return percent(value if abs(value) > 1e-9 else 0)


def where(result: BudgetResult, row: Row) -> str:
    is_named = row["family"] or len(result.families) > 1
    family = f" of {loop_label(result.study, row['family'])}" if is_named else ""
    return f"{show(row['frequency_hz'], 'Hz')} ({QUANTITY_NAMES[row['quantity']]}{family})"
