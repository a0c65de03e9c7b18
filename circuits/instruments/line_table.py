"""A table of spectral lines: a frequency in each row, and its level in volts, amperes or ppm.

Every column and every row of the table is read, or else the table is refused.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from circuits.arrays import FloatArray, IntArray
from circuits.instruments.cells import NUMBER
from circuits.instruments.formats import is_binary, read_tables
from circuits.instruments.labels import split_label
from circuits.instruments.level_label import LevelLabel, LevelUnit, read_label
from circuits.instruments.sweep_table import has_frequencies
from circuits.instruments.table import Column, Layout, NumberTable, note_unread
from circuits.instruments.text import FileError
from circuits.instruments.timebase import is_time, states_frequency
from circuits.options import option
from circuits.units import Unit, parse_unit, plain_signs

_FREQUENCY = re.compile(r"f|fr[eé]q\w*|frecuencia|omega|ω", re.IGNORECASE)
_AXIS_WORDS = re.compile(
    r"x|axis|in|peak|line|marker|harmonic|trace|ch|tr|cent(?:er|re)|\w?\d+", re.I
)
_COUNTER = re.compile(
    r"(?:[\W_]|peak|marker|mkr|harmonic|order|index|number|line|row|no|nr|n|h|k|id)+", re.IGNORECASE
)
_PHASE = re.compile(r"(?:phase|angle)(?:[\W_]|deg\w*|rad|in)*", re.IGNORECASE)
_COMMENT = re.compile(r"comment|note|remark|source|origin|descr|bemerk", re.IGNORECASE)
_TELLING = re.compile(r"(?i)common|gleichtakt|\bcm\b|probe|atten|db|[x×] ?\d|\d ?[x×]|overl|clip")
_ALMOST_A_NUMBER = re.compile(r"[<>~≈+−-]?\s*[.,]?\d[\d.,eE+-]*\s*\D*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}(?!\d|[eE])\D*")


class LineLevels(NamedTuple):
    """The lines under one label: `values` in `unit`, as the file has them, at frequencies in Hz."""

    name: str
    column: tuple[int, int]  # its first line and its place, which its other labels share
    label: LevelLabel
    unit: LevelUnit
    frequency: FloatArray
    values: FloatArray


class _Row(NamedTuple):
    line: int
    frequency: float  # Hz
    value: float
    unit: str  # within the level's cell
    words: str  # of its cells of text


class LineColumn(NamedTuple):
    """The numbers under one label, whatever they measure, at frequencies in Hz."""

    name: str  # the column's label, and the words in its rows
    column: Column
    symbol: str  # of a unit within its cells, whose prefix is applied
    lines: IntArray  # of the file
    frequency: FloatArray
    values: FloatArray


def read_line_table(
    path: str | Path, layout: Layout, known: Sequence[str], notes: list[str]
) -> list[LineLevels] | None:
    """The levels, or None if the file has no column that is labelled as frequencies.

    `known` are as for `read_label`. What the reader assumed is added to `notes`.
    """
    file, told = str(path), list[str]()
    tables, is_one_of_several = read_tables(path, layout, lists_lines, told)
    if not any(map(lists_lines, tables)):
        first = tables[0]
        if states_frequency(first) or (has_frequencies(first) and not is_time(first.columns[0])):
            raise FileError(f"{file} has no column that is labelled as frequencies. {_relabel()}")
        return None
    notes += told
    columns = line_columns(file, tables, is_one_of_several, layout, notes)
    return [_levels(file, column, known) for column in columns]


def line_columns(
    file: str,
    tables: list[NumberTable],
    is_one_of_several: bool,
    layout: Layout,
    notes: list[str],
    phases: bool = False,
) -> Iterator[LineColumn]:
    """Those of what `read_tables` gave. With `phases`, a column of phases is one too."""
    if is_one_of_several and layout.table is None:
        raise FileError(
            f"{file} holds several tables, and only one can be read at a time. Name each in "
            f"turn with {option('table')}, by its name or its number from 1."
        )
    _refuse_unread_rows(file, tables)
    if layout.decimal is None and not is_binary(file):
        _refuse_thousands_point(file, tables)
    return (x for table in tables for x in _columns(file, table, phases, notes))


def _relabel() -> str:
    return (
        f'Label the columns in the file or with {option("columns")}, as in "f (Hz), Output (mV '
        'rms), -", where - leaves one out.'
    )


def lists_lines(table: NumberTable) -> bool:
    return any(map(_is_axis, table.columns)) and not is_time(table.columns[0])


def _is_axis(column: Column) -> bool:
    """Whether its label says frequency, and nothing else. "RBW (Hz)" is no axis."""
    words = re.findall(r"[^\W_]+", plain_signs(column.name))
    named = any(map(_FREQUENCY.fullmatch, words))
    if column.unit and column.unit.known and column.unit.symbol:
        named = column.unit.symbol in ("Hz", "rad/s")
    return named and all(_FREQUENCY.fullmatch(x) or _AXIS_WORDS.fullmatch(x) for x in words)


def _refuse_unread_rows(file: str, tables: list[NumberTable]) -> None:
    """A row that the reader took for a title or a footer may hold the worst line."""
    read = {line for table in tables for line in table.columns[0].lines.tolist()}
    first = tables[0]
    for line in sorted(set(first.text) - read):
        cells = first.cells(line)
        has_digits = [x for x in cells if re.search(r"\d", x)]
        is_row = len(has_digits) >= 2 and any(_ALMOST_A_NUMBER.fullmatch(x) for x in has_digits)
        is_row |= bool(has_digits) and first.text[line].count('"') % 2 == 1  # a cell of two lines
        beside_rows = line > min(read) or not any(
            re.search(r"(?i)hz|fr[eé]q", first.text[k]) for k in range(line + 1, min(read))
        )
        if is_row and beside_rows:
            raise FileError(
                f"{file}, line {line}: {first.text[line].strip()[:60]!r} does not fit the table. "
                f"Mend or remove it, or pass over a preamble with {option('skip')}."
            )


def _refuse_thousands_point(file: str, tables: list[NumberTable]) -> None:
    """Where commas divide the cells, a point is a decimal mark. Elsewhere 4.000 may be 4000."""
    cells = [
        cell
        for table in tables
        if table.dialect.separator != "," and table.dialect.decimal == "."
        for line in table.columns[0].lines.tolist()
        for cell in table.cells(line)
        if "." in cell and table.dialect.kind(cell) == NUMBER
    ]
    if cells and all(map(_THOUSANDS.fullmatch, cells)):
        raise FileError(
            f"{file}: the point in {cells[0]} may be a decimal mark or a thousands mark. Say which "
            f"is the decimal mark, with {option('decimal')} point or {option('decimal')} comma."
        )


def _levels(file: str, lines: LineColumn, known: Sequence[str]) -> LineLevels:
    label = read_label(lines.name, known)
    unit = _unit_of(file, lines.name, label, lines.symbol)
    if (negative := (lines.frequency < 0) | ((lines.values < 0) & (not unit.decibels))).any():
        raise FileError(
            f"{file}, line {lines.lines[negative][0]}: a frequency or a level is negative. For "
            "decibels, put dBV or dBµV into the label."
        )
    place = int(lines.column.lines[0]), lines.column.position
    return LineLevels(lines.name, place, label, unit, lines.frequency, lines.values)


def _columns(file: str, table: NumberTable, phases: bool, notes: list[str]) -> Iterator[LineColumn]:
    traces = _traces(file, table, phases)
    blank = [(x.label or x.title, "") for x in table.columns if np.isnan(x.values).all()]
    note_unread(file, [*blank, *(x for x in table.others if not x[1])], notes)
    for axis, column in traces:
        filled = ~np.isnan(column.values)
        has_level = np.any([~np.isnan(x.values) for its, x in traces if its is axis], axis=0)
        if len(bare := axis.lines[~has_level & ~np.isnan(axis.values)]):
            raise FileError(f"{file}, line {bare[0]}: there is no level. Mend or remove the line.")
        if len(gaps := column.lines[~filled & ~np.isnan(axis.values)]):
            notes.append(f"{file}: {column.title} lacks {len(gaps)} level(s), from line {gaps[0]}.")
        axis, column = (x.rows(np.flatnonzero(filled)) for x in (axis, column))
        for each in (axis, column):
            replace(each, name=each.label).check(file, "Mend or remove the line.")
        groups: dict[tuple[str, str], list[_Row]] = {}
        for row in _rows(file, table, axis, column):
            groups.setdefault((row.unit, row.words), []).append(row)
        for (symbol, words), rows in groups.items():
            name = " | ".join(filter(None, (column.label, words))) or column.title
            lines, frequency, values = np.array([row[:3] for row in rows]).T
            yield LineColumn(name, column, symbol, lines.astype(int), frequency, values)


def _traces(file: str, table: NumberTable, phases: bool) -> list[tuple[Column, Column]]:
    """Each column of levels with its frequencies, which are all on the left or all on the right."""
    columns = [x for x in table.columns if _is_axis(x) or not _holds_no_level(x, phases)]
    axes = [x for x in columns if _is_axis(x)]
    traces = [(axes[0], x) for x in columns if x not in axes] if len(axes) == 1 else []
    if len(axes) > 1 and (columns[0] in axes) != (columns[-1] in axes):
        for column in columns if columns[0] in axes else columns[::-1]:
            if column in axes:
                axis = column
            else:
                traces.append((axis, column))
    if not traces or len({axis.position for axis, _ in traces}) < len(axes):
        raise FileError(
            f"{file}, line {table.columns[0].lines[0]}: there is no column of levels for each "
            f"column of frequencies. {_relabel()}"
        )
    return traces


def _holds_no_level(column: Column, phases: bool) -> bool:
    values = column.values[~np.isnan(column.values)]
    counts = _COUNTER.fullmatch(column.label) and np.all(values == np.round(values))
    return bool(not len(values) or counts or (_PHASE.fullmatch(column.label) and not phases))


def _rows(file: str, table: NumberTable, axis: Column, column: Column) -> Iterator[_Row]:
    """With what each row says of itself: a unit in or beside a cell, a mode, a kind of level."""
    hertz, first = _hertz(axis, table), int(table.columns[0].lines[0])
    above = (table.cells(line) for line in range(first - 1, max(first - 5, 0), -1))
    comments = {k for cells in above for k, cell in enumerate(cells) if _COMMENT.search(cell)}
    says_more = False
    for line, frequency, value in zip(
        column.lines.tolist(), axis.values, column.values, strict=True
    ):
        scale, symbol, words = hertz, "", []
        if cells := table.cells(line):
            numbers = [table.dialect.number(cell) for cell in cells]
            frequency, own_unit = numbers[axis.position] or (frequency, "")
            value, symbol = numbers[column.position] or (value, "")
            scale = _per_unit(Unit(own_unit)) if own_unit else hertz
            for k, cell in enumerate(cells):
                if numbers[k] or not cell or (k in comments and not _TELLING.search(cell)):
                    continue
                if not (k and numbers[k - 1] and (parse_unit(cell) or read_label(cell).unit)):
                    words.append(cell)
                elif k - 1 == axis.position:
                    scale = _per_unit(parse_unit(cell))
                elif k - 1 == column.position or k - 1 not in (x.position for x in table.columns):
                    words.append(cell)
            says_more |= bool(words or symbol or scale != hertz)
        elif says_more:
            raise FileError(
                f"{file} has words or units in its rows, and goes on past line {line - 1:,}. Split "
                "it, or put them into the labels."
            )
        if not scale:
            raise FileError(f"{file}: {axis.title} has no unit of frequency. {_relabel()}")
        yield _Row(line, frequency * scale, value, symbol, " | ".join(words))


def _hertz(axis: Column, table: NumberTable) -> float | None:
    """Per unit of the label, or else of the preamble."""
    if unit := split_label(axis.label)[1]:
        return _per_unit(unit)
    stated = {_per_unit(parse_unit(x.value)) for x in table.settings if "unit" in x.key} - {None}
    return stated.pop() if len(stated) == 1 else None


def _per_unit(unit: Unit | None) -> float | None:
    per_symbol = {"Hz": 1.0, "rad/s": 1 / (2 * math.pi)}.get(unit.symbol) if unit else None
    return unit.factor * per_symbol if unit and per_symbol else None


def _unit_of(file: str, name: str, label: LevelLabel, in_cells: str) -> LevelUnit:
    """The reader has applied the prefix of a unit `in_cells`."""
    unit = label.unit
    if label.is_density:
        raise FileError(
            f"{file}: {name} is a density, and no level of a line. Export the lines' levels or the "
            f"capture itself, or leave the column out with {option('columns')}."
        )
    if in_cells:
        agrees = not unit or unit == LevelUnit(in_cells, unit.factor)
        unit = LevelUnit(in_cells, 1.0) if agrees and in_cells in ("V", "A") else None
    if unit and not label.factors:
        return unit
    cause = "has no unit of level: V, A or ppm, or decibels over one of them"
    if re.search(r"(?i)dbm(?![a-z])", name):
        cause = 'is a power, which needs its load, as in "Output (dBm 50 ohm)"'
    elif unit:
        cause = (
            f"has {label.factors[0]!r}, which may change its numbers. Write its unit as one word"
        )
    raise FileError(f"{file}: {name} {cause}. {_relabel()}")
