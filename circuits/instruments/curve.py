"""A noise spectrum or a gain against frequency, from a table in any format that sweeps have."""

import re
from pathlib import Path

import numpy as np

from circuits.arrays import FloatArray
from circuits.instruments.formats import read_tables
from circuits.instruments.sweep_table import (
    frequency_column,
    has_frequencies,
    hertz_per_unit,
    one_sweep,
    rising_rows,
)
from circuits.instruments.table import Column, Layout, filled_rows, note_unread
from circuits.instruments.text import FileError
from circuits.units import Unit, parse_quantity, plain_signs

_DENSITY = re.compile(
    r"(?<![a-z])(?P<log>db[\W_]*(?:re[fl]?[\W_]*)?(?:1\s*)?)?"
    r"(?P<prefix>[fpnuμm]?)(?P<unit>[va])_?(?:rms)?(?P<square>\W{0,2}2)?"
    r"\W*?(?:/|_?per_?|_)\W*?(?P<root>√|sqrt|rt|root)?[\W_]*hz(?P<half>\W*(?:0[.,]5|1\W2))?",
    re.IGNORECASE,
)
# What else in a label would scale the unit. In "U V/√Hz", U may be a prefix or the voltage's name.
_SCALE = re.compile(
    r"(?<![a-z])(?:db|(?:[fpnuμm]|femto|pico|nano|micro|milli)[\s_-]+@)|\de[-−]\d|10\W?[-−]\d",
    re.IGNORECASE,
)
_PHASE = re.compile(r"phase|angle|arg|φ", re.IGNORECASE)


def read_density(path: str | Path, unit: str, notes: list[str]) -> tuple[FloatArray, FloatArray]:
    """Rising frequencies (Hz), and the one-sided amplitude density there in `unit`/√Hz.

    `unit` is V or A. The label of the file's second column says what it holds, such as nV/√Hz,
    V²/Hz or dBV/√Hz. What the reader assumed is added to `notes`.
    """
    frequency, (column,) = _columns(path, 1, notes)
    symbol = column.unit.symbol if column.unit else ""
    label = plain_signs(f"{column.name} /{symbol}" if symbol else column.name)
    found, values = _DENSITY.search(label), column.values
    is_density = found and any(found[x] for x in ("square", "root", "half", "log"))
    if not (found and is_density and found["unit"].upper() == unit):
        raise FileError(
            f"{path}: the label of {column.title} does not say that it is a density of {unit}. "
            f"Put its unit there, such as (µ{unit}/√Hz), ({unit}²/Hz) or (dB{unit}/√Hz). "
            "Divide levels per bin by the root of the analyser's noise bandwidth first."
        )
    if _SCALE.search(label.replace(found[0], "@")):
        raise FileError(
            f"{path}: the label of {column.title} may scale its unit by a prefix, a factor or dB "
            f"that stands apart. Write the unit as one word in brackets, such as (µ{unit}/√Hz)."
        )
    if found["log"] and found["square"] is None and not (found["root"] or found["half"]):
        notes.append(f"{path}: dB{unit}/Hz is read as dB{unit}/√Hz.")
    values = 10 ** (np.minimum(values, 600) / 20) if found["log"] else values
    _check_positive(path, column, values)
    values = np.sqrt(values) if found["square"] and not found["log"] else values
    return frequency, values * parse_quantity(f"1 {found['prefix'].lower()}{unit}", unit)


def read_gain(path: str | Path, notes: list[str]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Rising frequencies (Hz), and the size and phase (rad) of a gain there.

    The file has the size, as a ratio or in dB, and may have the phase. What the reader assumed is
    added to `notes`.
    """
    frequency, columns = _columns(path, 2, notes)
    phases = [x for x in columns if x.unit in (Unit("deg"), Unit("rad")) or _PHASE.search(x.name)]
    if not any(column.name for column in columns) and not phases:
        phases = columns[1:]
    sizes = [column for column in columns if column not in phases]
    if len(sizes) != 1 or (sizes[0].unit and sizes[0].unit.symbol not in ("dB", "1", "-", "V/V")):
        raise FileError(
            f"{path} should hold the frequency, the gain as a ratio or in dB, and perhaps its "
            f"phase. It has {' and '.join(column.title for column in columns)}. Label them so."
        )
    size = sizes[0].values
    phase: FloatArray = np.zeros(len(frequency))
    if sizes[0].unit == Unit("dB") or re.search(r"(?i)(?<![a-z])db", sizes[0].name):
        size = 10 ** (np.minimum(size, 600) / 20)
    _check_positive(path, sizes[0], size)
    for column in phases:
        phase = column.values if column.unit == Unit("rad") else np.radians(column.values)
        if column.unit is None:
            notes.append(f"{path} gives no unit for its phase, which is read in degrees.")
    return frequency, size, phase


def _columns(path: str | Path, most: int, notes: list[str]) -> tuple[FloatArray, list[Column]]:
    """The rising frequencies above zero, and the other columns there."""
    file = str(path)
    tables, _ = read_tables(path, Layout(), has_frequencies, notes)
    table = one_sweep(file, tables, None, notes)[0]
    note_unread(file, table.others, notes)
    axis = frequency_column(file, table)
    others = [x for x in table.columns if x is not axis and not np.isnan(x.values).all()]
    if not 1 <= len(others) <= most:
        raise FileError(
            f"{file} has {len(others)} columns beside its frequencies. Keep "
            f"{'one' if most == 1 else 'one or two'}."
        )
    rows = filled_rows(file, [axis, *others], notes)
    axis, *others = (column.rows(rows) for column in (axis, *others))
    for column in (axis, *others):
        column.check(file, "Remove the line.")
    order = np.arange(len(axis.values))[rising_rows(file, axis, notes)]
    order = order[axis.values[order] > 0]
    if len(order) < 2:
        raise FileError(f"{file} holds under two frequencies above zero. Export a whole sweep.")
    frequency = axis.values[order] * hertz_per_unit(file, axis, table, notes)
    return frequency, [column.rows(order) for column in others]


def _check_positive(path: str | Path, column: Column, values: FloatArray) -> None:
    if len(bad := np.flatnonzero(values <= 0)):
        raise FileError(
            f"{path}, line {column.lines[bad[0]]}: {column.title} is {column.values[bad[0]]:g}, "
            "and should be above zero. Remove the line; or, for decibels, put dB into the label."
        )
