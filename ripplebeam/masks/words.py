"""Loops, masks and the rows of a specification in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from beam.lattice.names import matching
from ripplebeam.study.loop_names import MAIN, loop_label
from ripplebeam.study.model import Study
from ripplebeam.units import listed, ppm, show

COLUMN_NAMES = {
    "current_ppm": "current",
    "differential_v": "output voltage",
    "common_mode_v": "common mode",
}
PHASES = {
    "independent": "add independently, in squares",
    "in_phase": "add in phase",
    "worst": "add in the worst phases",
}
_NAMED = 4  # families in a sentence


def loop_words(study: Study, family: str) -> str:
    """As in "the string QF"."""
    label = loop_label(study, family)
    wiring = study.lattice.wiring if study.has("lattice") else ()
    positions = [label]
    if study.has("circuit"):
        positions = [f"{name}1" for name in ((family,) if family else study.circuit.magnets)]
    if any(entry.individual and matching(positions, entry.positions) for entry in wiring):
        return f"the class {label}"
    return "the main circuit" if label == MAIN and not family else f"the string {label}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def span(row: Mapping[str, Any]) -> str:
    if row["kind"] == "line":
        return show(row["frequency_hz"], "Hz", 4)
    lead = {"noise": "Noise", "band": "Others", "rms": "All else"}[row["kind"]]
    return f"{lead}, {show(row['from_hz'], 'Hz')} to {show(row['to_hz'], 'Hz')}"


def moment_words(row: Mapping[str, Any]) -> str:
    """The moment of a cycle that sets a row, and that of its common mode if it is another."""
    current, common = (
        "" if math.isnan(time) else show(time, "s") if time else "injection"
        for time in (row["moment_s"][x] for x in ("current_ppm", "common_mode_v"))
    )
    return f"{current}; common mode {common}" if common not in ("", current) else current


def amount(value: float, column: str, kind: str) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "no limit"
    size = ppm(1e-6 * value) if column == "current_ppm" else show(value, "V")
    return size + "/√Hz" * (kind == "noise")


def present_verdict(study: Study, rows: Sequence[Mapping[str, Any]]) -> str:
    """Which rows of a specification the study's supplies fail."""
    if not any(level > 0 for row in rows for level in row["present"].values()):
        return ""
    if not (failed := [row for row in rows if row["present_fails"]]):
        return "The study's present supplies meet every row of the specification."
    worst = max(failed, key=excess)
    labels = [loop_label(study, x) for x in dict.fromkeys(row["family"] for row in failed)]
    if len(labels) > _NAMED:
        labels[_NAMED - 1 :] = [f"{len(labels) - _NAMED + 1} more"]
    where = f", in {listed(labels)}" * (rows[0]["family"] != rows[-1]["family"])
    return (
        f"The study's present supplies fail {len(failed):,} of the specification's {len(rows):,} "
        f"rows{where}. The worst is “{span(worst)}” of {loop_words(study, worst['family'])}, by "
        f"{20 * math.log10(excess(worst)):.1f} dB. The rows share the limits out, so the beam may "
        "bear a supply that fails some."
    )


def excess(row: Mapping[str, Any]) -> float:
    """The present supply's level over the row's, in the column where that is largest."""
    ratios = (level / (row[column] or 1e-300) for column, level in row["present"].items())
    return max((ratio for ratio in ratios if ratio > 0), default=0.0)
