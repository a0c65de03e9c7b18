"""The specification of the supplies: a page to print and sign, and the same as a table."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ripplebeam.files.tables import write_csv
from ripplebeam.masks.rows import COLUMNS, LEAST_DENSITY, LEAST_RMS, WINDOW, Row, Terms
from ripplebeam.masks.words import (
    PHASES,
    amount,
    capitalised,
    excess,
    loop_words,
    moment_words,
    present_verdict,
    span,
)
from ripplebeam.report.page import Block, Chapter, Notice, Page, Table, heading
from ripplebeam.study.model import Study
from ripplebeam.units import decibels, in_decibels, percent, show

PAGE, TABLE = "specification.html", "specification.csv"
_HEADS = ("Current", "Output", "Common mode")
_MARKS = {"unmeasurable": " †", "present_fails": " ✗"}
_TUNES = ("Qx", "Qy", "Qs")


def write_specification(folder: Path, study: Study, rows: Sequence[Row], terms: Terms) -> None:
    write_csv(folder / TABLE, _columns(rows, terms))
    lead = [f"{terms.purpose} {terms.promise}", *filter(None, [present_verdict(study, rows)])]
    chapters = [
        Chapter("Limits: at most, rms", specification_tables(study, rows)),
        Chapter("How to read them", conditions(rows)),
        Chapter("What they hold for", [*_qualifiers(rows, terms), *map(Notice, terms.warnings)]),
    ]
    page = Page(heading(study), "Specification of ripple and noise", lead, chapters)
    (folder / PAGE).write_text(page.html("sheet.html"), encoding="utf-8", errors="replace")


def specification_tables(study: Study, rows: Sequence[Row]) -> list[Block]:
    """One for each loop."""
    tables: list[Block] = []
    for family, group in itertools.groupby(rows, lambda row: row["family"]):
        loop = [*group]
        cells = [[span(row), *(_cell(row, x) for x in COLUMNS), _margin(row)] for row in loop]
        header = [capitalised(loop_words(study, family).removeprefix("the ")), *_HEADS, "Present"]
        width = len(header) - (not any(row[-1] for row in cells))
        header, cells = header[:width], [row[:width] for row in cells]
        if "moment_s" in loop[0]:
            header.append("Set at")
            cells = [[*x, moment_words(row)] for x, row in zip(cells, loop, strict=True)]
        tables.append(Table(header, cells, _caption(loop[0])))
    return tables


def conditions(rows: Sequence[Row]) -> list[Block]:
    """How to read the tables. It explains only the marks that they have."""
    measures = (
        "Current and output are two measures of one ripple. Show that a row is met by either, and "
        "by its common mode; if both are measured, both must meet it. The output is V₊G − V₋G at "
        "the terminals, with the magnets connected. Common mode is V₊G + V₋G, before any "
        f"common-mode filter. A line's row holds within ±{percent(WINDOW)} of its frequency. "
    )
    if rows[-1]["kind"] == "rms":
        measures += "“All else” is the rms of a band's noise and its other lines together."
        banded = "“All else”"
    else:
        measures += (
            "“Others” is the root sum of squares of all other lines in a band. Noise is a "
            "one-sided density."
        )
        banded = "“Others” or “Noise”"
    if crest := rows[-1]["crest"]:
        measures += (
            f" Amplitudes add for loss. So within one {banded} row, the sum of the "
            f"lines' peaks, or the noise's peak over the store, may be at most {crest:.3g} times "
            "the row's rms. Gaussian noise meets that."
        )
    least = [
        f"{amount(LEAST_RMS[x], x, 'line')} or {amount(LEAST_DENSITY[x], x, 'noise')}"
        for x in COLUMNS[:2]
    ]
    legend = {
        "“Present” is the least margin of the study's present supply.": any(map(excess, rows)),
        "✗: that supply fails it.": any(row["present_fails"] for row in rows),
        f"†: below what instruments are assumed to measure: {', and '.join(least)}.": any(
            row["unmeasurable"] for row in rows
        ),
        "“No limit”: that ripple has no path to the beam, or could have more rms than the "
        "supply's full voltage, or twice that in common mode. For a supply of a higher voltage, "
        "summary.json has the numbers.": any(row["no_limit"] for row in rows),
        "A dash stands where the study has no model of the circuit, and so no volts.": any(
            math.isnan(row[column]) for row in rows for column in COLUMNS
        ),
    }
    return [*filter(None, (measures, " ".join(text for text, used in legend.items() if used)))]


def _qualifiers(rows: Sequence[Row], terms: Terms) -> list[str]:
    tunes = ", ".join(f"{x} = {q:.4f}" for x, q in zip(_TUNES, terms.tunes, strict=False) if q)
    low, high = min(row["from_hz"] for row in rows), max(row["to_hz"] for row in rows)
    left_out = [*terms.left_out, f"ripple below {show(low, 'Hz')} or above {show(high, 'Hz')}"]
    return [
        f"{terms.energy} The tunes are {tunes}, over {terms.turns:,} turns.",
        f"{terms.space_charge} {terms.tracking}",
        f"Left out: {'; '.join(left_out)}.",
    ]


def _caption(row: Row) -> str:
    nominal, band, voltage = (
        row["nominal_current_a"],
        row["regulator_band_hz"],
        row["full_voltage_v"],
    )
    base = f"the nominal {show(nominal, 'A', 4)}" if nominal else "the operating current"
    base += ", or of the full scale where the study gives one" * (not nominal and "phases" in row)
    if "moment_s" in row and not nominal:
        base = "the cycle's largest current"
    text = f"Each supply may have at most these rms values. ppm are of {base}."
    if row.get("phases"):
        text += (
            f" The class has {row['supplies']:,}, whose lines are taken to {PHASES[row['phases']]}."
        )
    if voltage:
        text += f" Its full voltage is taken as {show(voltage, 'V')}."
    if not band:
        return f"{text} The study gives no regulator's band."
    return f"{text} The regulator's band is {show(band, 'Hz')}: use current in it, volts above."


def _cell(row: Row, column: str) -> str:
    text = amount(_stated(row, column), column, row["kind"])
    return text + "".join(mark for name, mark in _MARKS.items() if column in row[name])


def _stated(row: Row, column: str) -> float:
    return math.inf if column in row["no_limit"] else row[column]


def _margin(row: Row) -> str:
    return in_decibels(-decibels(ratio)) if (ratio := excess(row)) else ""


def _columns(rows: Sequence[Row], terms: Terms) -> dict[str, list[Any]]:
    """Format 1's columns come first. The terms in words stand in the first row alone."""
    names = ("family", "kind", "frequency_hz", "from_hz", "to_hz", "nominal_current_a")
    columns = {name: [row[name] for row in rows] for name in names}
    for name in COLUMNS:
        columns[name] = ["no limit" if _stated(x, name) == math.inf else x[name] for x in rows]
    columns["unit"] = ["rms per sqrt(Hz)" if row["kind"] == "noise" else "rms" for row in rows]
    for name in ("crest", "regulator_band_hz", "full_voltage_v"):
        columns[name] = [row[name] for row in rows]
    columns |= {f"present.{name}": [row["present"][name] for row in rows] for name in COLUMNS}
    columns |= {name: [" ".join(row[name]) for row in rows] for name in _MARKS}
    columns |= {x: [row[x] for row in rows] for x in ("supplies", "phases") if x in rows[0]}
    for name in ("moment_s", "binding") if "moment_s" in rows[0] else ():
        columns |= {f"{name}.{x}": [row[name][x] for row in rows] for x in COLUMNS}
    numbers = {"kinetic_energy_ev": terms.kinetic_energy_ev, "turns": terms.turns}
    numbers |= zip(("qx", "qy"), terms.tunes, strict=False)
    columns |= {name: [value] * len(rows) for name, value in numbers.items()}
    texts = {
        "terms": [terms.purpose, terms.promise, *_qualifiers(rows, terms)],
        "warnings": terms.warnings,
    }
    return columns | {x: [" ".join(text), *[""] * (len(rows) - 1)] for x, text in texts.items()}
