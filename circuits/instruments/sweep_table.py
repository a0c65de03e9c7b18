"""The impedance in a table that an analyser exported."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.instruments.quantities import PAIRS, kind_of, phase_mismatch, role_of, roles_in
from circuits.instruments.table import Column, NumberTable, filled_rows
from circuits.instruments.text import FileError
from circuits.instruments.timebase import is_index, is_time
from circuits.instruments.units import Unit, parse_unit

REFERENCE = 50.0  # Ω, for a reflection in a table, which states none
_NAME_THEM = 'Name the columns with --columns, as in "f (kHz), R, X" or "f, |Z|, phase (deg)".'


def impedance_in(
    file: str, tables: list[NumberTable], notes: list[str]
) -> tuple[FloatArray, ComplexArray, str]:
    """Rising frequencies, the impedance there, and what the columns held. It adds to `notes`."""
    axis = _frequency_column(file, tables[0])
    columns = []
    for table in tables:
        if len(table.columns[0].values) != len(axis.values):
            raise FileError(
                f"{file}, line {table.columns[0].lines[0]}: this trace has "
                f"{len(table.columns[0].values)} points and the first has {len(axis.values)}. "
                "Export the sweep again."
            )
        for column in table.columns:
            if np.array_equal(column.values, axis.values, equal_nan=True):
                continue
            if column.position == axis.position and role_of(column) == role_of(axis):
                row = int(np.argmax(column.values != axis.values))
                raise FileError(
                    f"{file}, line {column.lines[row]}: the frequency differs from that of the "
                    "first trace. Export the sweep again."
                )
            columns.append(column)
    roles, pair = _labelled_pair(file, columns, tables[0], notes)
    rows = filled_rows(file, pair, notes)
    axis, pair = axis.rows(rows), [column.rows(rows) for column in pair]
    for column in (axis, *pair):
        column.check(file, "Remove the line, or measure again within the instrument's range.")
    order = _rising(file, axis, notes)
    frequency = axis.values[order] * _hertz_per_unit(file, axis, tables[0], notes)
    pair = [replace(column, values=column.values[order]) for column in pair]
    return frequency, *_impedance(file, frequency, roles, pair, notes)


def _frequency_column(file: str, table: NumberTable) -> Column:
    labelled = [column for column in table.columns if role_of(column) == "frequency"]
    if labelled:
        return labelled[0]
    counted = len(table.columns) > 3 and is_index(table.columns[0])
    first = table.columns[int(counted)]
    if is_time(first) or (first.unit and first.unit.known) or np.any(first.values < 0):
        raise FileError(
            f"{file} has no column of frequencies. For a capture against time, use "
            f"`ripplebeam scope`. Otherwise: {_NAME_THEM}"
        )
    return first


def _hertz_per_unit(file: str, axis: Column, table: NumberTable, notes: list[str]) -> float:
    if axis.unit is None:
        if "omega" in axis.name.lower():
            return 1 / (2 * np.pi)
        for setting in table.settings:
            if (
                "unit" in setting.key
                and (unit := parse_unit(setting.value))
                and unit.symbol == "Hz"
            ):
                return unit.factor
        notes.append(f"{file} gives no unit for its frequencies, which are read as Hz.")
        return 1.0
    if not axis.unit.known:
        raise FileError(f"{file}: {axis.unit.symbol!r} is no unit of frequency. {_NAME_THEM}")
    return axis.unit.factor / (2 * np.pi if axis.unit.symbol == "rad/s" else 1)


def _rising(file: str, axis: Column, notes: list[str]) -> Any:
    """The rows in rising frequency, whichever way the sweep ran."""
    steps = np.diff(axis.values)
    direction = -1 if len(steps) and np.median(steps) < 0 else 1
    if len(back := np.flatnonzero(steps * direction < 0)):
        raise FileError(
            f"{file}, line {axis.lines[back[0] + 1]}: the frequency turns back, from "
            f"{axis.values[back[0]]:g} to {axis.values[back[0] + 1]:g}. Export one sweep to a file."
        )
    if len(same := np.flatnonzero(steps == 0)):
        notes.append(
            f"{file}: {len(same)} row(s), from line {axis.lines[same[0] + 1]}, repeat a frequency "
            "and are left out."
        )
    return np.unique(axis.values, return_index=True)[1]


def _labelled_pair(
    file: str, columns: list[Column], first: NumberTable, notes: list[str]
) -> tuple[tuple[str, str] | None, list[Column]]:
    """The two columns that give the impedance, and their roles if the file names them."""
    # An analyser writes a scalar trace as a complex one with no imaginary part.
    filled = [column for column in columns if np.mean(column.values != 0) > 0.1]
    columns = filled if len(filled) >= 2 else columns
    roles = [role_of(column) for column in columns]
    for kind in ("impedance", "admittance", "reflection"):
        for wanted in PAIRS if kind == "impedance" else list(PAIRS)[:2]:
            options = [
                [
                    column
                    for column, role in zip(columns, roles, strict=True)
                    if role == each and (kind_of(column) == kind or _bare_phase(column, kind))
                ]
                for each in wanted
            ]
            if all(options):
                if min(map(len, options)) > 1:
                    notes.append(f"{file} holds more than one trace. The first is used.")
                return wanted, [options[0][0], options[1][0]]
    columns = [column for column in columns if role_of(column) or not is_index(column)]
    if len(columns) == 2:
        for setting in first.settings:
            named = tuple(roles_in(setting.value))
            if re.search("param|func|meas|mode", setting.key) and named in PAIRS:
                unit = Unit("rad" if "rad" in setting.value.lower() else "deg")
                pair = [replace(column, name=setting.value) for column in columns]
                pair[1] = replace(pair[1], unit=unit if named[1] == "phase" else pair[1].unit)
                return (named[0], named[1]), pair
        if not any(column.name or column.unit for column in columns):
            return None, columns
    titles = ", ".join(column.title for column in columns[:12]) or "no other column"
    raise FileError(
        f"{file}: beside the frequency there is {titles}, and no pair of columns that gives an "
        f"impedance. {_NAME_THEM}"
    )


def _bare_phase(column: Column, kind: str) -> bool:
    """A phase whose label does not say of what belongs to any magnitude."""
    text = column.name.lower()
    return role_of(column) == "phase" and kind_of(column) == "impedance" and "z" not in text


def _impedance(
    file: str,
    frequency: FloatArray,
    roles: tuple[str, str] | None,
    pair: list[Column],
    notes: list[str],
) -> tuple[ComplexArray, str]:
    first, second = (_in_si(file, column) for column in pair)
    polar = {
        "magnitude and phase in degrees": first * np.exp(1j * np.radians(second)),
        "magnitude and phase in radians": first * np.exp(1j * second),
    }
    if roles is None:
        readings = {"R and X": first + 1j * second}
        if first.min() > 0:
            readings |= {
                form: polar[form]
                for form, most in zip(polar, (180, np.pi), strict=True)
                if np.abs(second).max() <= most
            }
        if np.all(np.abs(first) < np.abs(second)) and first[-1] < first[0]:
            readings.pop("R and X")  # a resistance rises; this may be an inductance
        return _likeliest(file, frequency, readings, notes)
    if roles[1] == "phase" and not (pair[1].unit and pair[1].unit.known):
        if np.abs(second).max() > 2 * np.pi:
            polar.popitem()
        converted = {form: _converted(file, value, pair[0], notes) for form, value in polar.items()}
        if len(converted) > 1:
            return _likeliest(file, frequency, converted, notes)
        return next((value, form) for form, value in converted.items())
    if roles[1] == "phase" and pair[1].unit == Unit("deg"):
        second = np.radians(second)
    if roles[0] == "L":
        notes.append(f"{file}: {pair[0].title} is read as the series inductance.")
    value = PAIRS[roles](first, second, 2 * np.pi * frequency)
    named = {"real": "R", "imaginary": "X"} if kind_of(pair[0]) == "impedance" else {}
    form = " and ".join(named.get(role, role) for role in roles)
    return _converted(file, value, pair[0], notes), form + (
        "" if named else f" of the {kind_of(pair[0])}"
    )


def _in_si(file: str, column: Column) -> FloatArray:
    unit = column.unit or Unit("")
    if not unit.known and re.search(r"(?i).(?:ohms?|Ω|h|f|s)$|.[?\ufffd]$", unit.symbol):
        raise FileError(f"{file}: the unit {unit.symbol!r} is unknown or ambiguous. {_NAME_THEM}")
    values = column.values * unit.factor
    if column.name.lstrip().startswith(("-", "−")):  # −Z″, as electrochemists plot it
        values = -values
    return 10 ** (values / 20) if unit.symbol == "dB" else values


def _converted(file: str, value: ComplexArray, column: Column, notes: list[str]) -> ComplexArray:
    kind = kind_of(column)
    if kind == "reflection":
        note = f"{file}: the reflection is taken to be against {REFERENCE:g} Ω."
    elif column.unit == Unit("dB"):
        note = f"{file}: decibels are read as 20 log₁₀ of the {kind} in SI units."
    else:
        note = ""
    notes += [note] if note and note not in notes else []
    if kind == "reflection":
        return REFERENCE * (1 + value) / (1 - value)
    return 1 / value if kind == "admittance" else value


def _likeliest(
    file: str, frequency: FloatArray, readings: dict[str, ComplexArray], notes: list[str]
) -> tuple[ComplexArray, str]:
    """The one reading under which the load is passive, if only one is."""
    kept = frequency > 0
    ranked = sorted(
        (phase_mismatch(frequency[kept], z[kept]), form) for form, z in readings.items()
    )
    if not ranked or ranked[0][0] > 0.25 or (ranked[1:] and ranked[1][0] < 3 * ranked[0][0] + 0.1):
        raise FileError(
            f"{file} does not say whether it holds R and X, or magnitude and phase in degrees or "
            f"in radians. {_NAME_THEM}"
        )
    form = ranked[0][1]
    notes.append(
        f"{file} does not label its columns in full. They are read as {form}: only so is the "
        "load passive. --columns overrules this."
    )
    return readings[form], form
