"""The one reader of tables. It finds the data by its structure, and knows no instrument."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TextIO

import numpy as np

from circuits.arrays import FloatArray, IntArray
from circuits.instruments.cells import (
    LENGTHS,
    NUMBER,
    SPACE,
    TEXT,
    UNIT,
    Dialect,
    Pattern,
    find_pattern,
)
from circuits.instruments.heading import COMMENT, Setting, labels_above, settings_above
from circuits.instruments.labels import split_label
from circuits.instruments.scan import Run, Scan
from circuits.instruments.text import FileError
from circuits.options import option
from circuits.units import Unit

OVERFLOW = 1e30  # instruments write 9.9e37, 9.91e37 or the largest float for what they cannot show
MAX_PREAMBLE = 20_000  # lines
MAX_LINE = 20_000_000  # characters

_CHUNK = 1 << 21  # characters
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": SPACE}
_DECIMALS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
_AXIS = re.compile(r"\W*(?:time|t|freq|frequency|f)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """What settles a file that leaves something open. By default all is found from the file.

    - `separator`: the mark between columns.
    - `decimal`: the decimal mark, "point" or "comma".
    - `skip`: the number of lines to pass over at the top.
    - `columns`: in place of the file's own labels, one for each column of numbers, with "-" for one
      to leave out: "time (ms), -, current (A)".
    - `table`: the name, or the number from 1, of one of several tables, sheets, groups or sweeps.
    """

    separator: str | None = None
    decimal: str | None = None
    skip: int = 0
    columns: str | None = None
    table: str | None = None


class NoTableError(FileError):
    """There is no table of numbers at all."""


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers as the file has them. An empty cell is NaN, and one that is no number infinite."""

    name: str
    unit: Unit | None
    values: FloatArray
    position: int  # among all the cells of a row, from 0
    lines: IntArray  # of each value, from 1
    unread: dict[int, str] = field(default_factory=dict)  # the text of a bad cell, by line
    label: str = ""  # as written, with its unit
    calibrated: bool = True  # or else in fractions of a converter's range
    settings: Sequence[Setting] = ()  # of an array, which need not share those of its table
    refusal: str = ""  # why it cannot be used, to follow its title

    @property
    def title(self) -> str:
        return self.name or f"column {self.position + 1}"

    def rows(self, kept: slice | IntArray) -> "Column":
        return replace(self, values=self.values[kept], lines=self.lines[kept])

    def check(self, file: str, remedy: str) -> None:
        """Refuse a gap, an overflow marker or a cell that is no number, and name its line."""
        if self.refusal:
            raise FileError(f"{file}: {self.title} {self.refusal}")
        bad = ~(np.abs(self.values) < OVERFLOW)
        if not bad.any():
            return
        row, count = int(bad.argmax()), int(bad.sum())
        line, value = int(self.lines[row]), float(self.values[row])
        text = self.unread.get(line, f"{value:g}")[:40]
        if np.isnan(value):
            fault = "has a gap: no value"
        elif Dialect(",", ".").number(text) in ((value, ""), (-value, "")) or value < np.inf:
            fault = f"holds the overflow marker {text}"
        else:
            fault = f"holds {text!r}, which is not a number like the others"
        others = f" ({count:,} such rows in all)" if count > 1 else ""
        raise FileError(f"{file}, line {line}: {self.title} {fault}{others}. {remedy}")


@dataclass(frozen=True, eq=False)
class NumberTable:
    columns: list[Column]
    settings: list[Setting]
    dialect: Dialect
    name: str = ""  # among the file's other tables
    derived: bool = False  # worked out by the reader as one of many, so never chosen unasked
    text: dict[int, str] = field(default_factory=dict)  # the file's first lines, by number
    # The title and the first cell of each column that has no numbers, and so is not in `columns`.
    others: Sequence[tuple[str, str]] = ()

    def cells(self, line: int) -> list[str]:
        """Those of one of the file's first lines."""
        return self.dialect.split(self.text[line]) if line in self.text else []


def tables_in(name: str, stream: TextIO, layout: Layout, notes: list[str]) -> list[NumberTable]:
    """The text's table, or its tables if one trace follows another. It adds to `notes`."""
    separator, decimal = _marks(layout)
    head = list(itertools.islice(stream, layout.skip, layout.skip + MAX_PREAMBLE))
    _check_lengths(name, head)
    if head and (told := re.fullmatch(r'\W*sep=(.)"?[,;\t]*\n', head[0], re.IGNORECASE)):
        separator, head[0] = separator or (told[1] if told[1] in ",;\t|" else None), "\n"
    pattern = find_pattern(name, head, separator, decimal)
    if pattern is None:
        what = "holds no table of numbers" if "".join(head).strip() else "is empty"
        raise NoTableError(f"{name} {what}. Export the trace's data as CSV or text.")
    if len(head) < MAX_PREAMBLE and (
        tables := _across(name, head, pattern, layout.skip + 1, notes)
    ):
        return tables
    scan = Scan(name, pattern)
    scan.read(_chunks(name, head, stream), layout.skip + 1)
    text = dict(enumerate(head, layout.skip + 1))
    tables = [_table(run, pattern, text) for run in _joined(name, scan)]
    if scan.skipped:
        notes.append(
            f"{name}: {len(scan.skipped)} line(s) of numbers, from line "
            f"{min(scan.skipped)}, do not fit the table and were not read."
        )
    return tables


def are_counts(values: FloatArray) -> bool:
    """Whether the numbers are whole, and too many for the states of a flag."""
    some = values[:: len(values) // 1000 | 1]
    some = some[np.isfinite(some)]
    return bool(len(some) and np.all(some == np.round(some)) and np.ptp(some) > 10)


def filled_rows(file: str, columns: list[Column], notes: list[str]) -> slice:
    """The rows without those at either end in which a column is empty."""
    filled = ~np.isnan(columns[0].values)
    for column in columns[1:]:
        filled &= ~np.isnan(column.values)
    if not filled.any():
        return slice(None)
    start, stop = int(filled.argmax()), len(filled) - int(filled[::-1].argmax())
    lines = columns[0].lines
    for count, line in ((start, lines[0]), (len(filled) - stop, lines[min(stop, len(lines) - 1)])):
        if count:
            notes.append(
                f"{file}: {count:,} row(s) from line {line} lack a value, and are left out."
            )
    return slice(start, stop)


def _marks(layout: Layout) -> tuple[str | None, str | None]:
    separator, decimal = layout.separator, layout.decimal
    if separator is not None:
        separator = _SEPARATORS.get(separator.lower(), separator)
        if len(separator) != 1 or separator.isalnum() or separator in '."+-\r\n':
            raise FileError(
                f"{layout.separator!r} cannot be a separator. Give comma, semicolon, tab, space "
                "or one punctuation mark."
            )
    if decimal is not None and (decimal := _DECIMALS.get(decimal.lower())) is None:
        raise FileError(f"{layout.decimal!r} cannot be a decimal mark. Give point or comma.")
    if layout.skip < 0:
        raise FileError(f"{layout.skip} lines cannot be skipped. Give zero or more.")
    return separator, decimal


def _check_lengths(name: str, lines: list[str]) -> None:
    if max(map(len, lines), default=0) > MAX_LINE:
        raise FileError(f"{name} has a line of over {MAX_LINE:,} characters. Export columns.")


def _chunks(name: str, head: list[str], stream: TextIO) -> Iterator[list[str]]:
    yield head
    while lines := stream.readlines(_CHUNK):
        _check_lengths(name, lines[-1:])  # a long line ends its chunk
        yield lines


def _joined(name: str, scan: Scan) -> list[Run]:
    """Runs that only comments or a repeated heading divide are one; a new trace is not."""
    runs = scan.runs
    while len(scan.columns) == 1 and len(runs) > 1 and runs[0].rows < min(3, runs[1].rows):
        lone = runs.pop(0)  # a number on a line of its own in the preamble
        scan.skipped += np.concatenate(lone.lines).tolist()
        runs[0].text[:0] = lone.text
    if not runs:
        raise NoTableError(
            f"{name} holds no table of numbers. Export the trace's data as CSV or text."
        )
    joined = [runs[0]]
    heading = {line.strip() for _, line in runs[0].text}
    for run in runs[1:]:
        last = joined[-1]
        if len(scan.columns) > 1:
            starts_again = last.rows > 1 and run.values[0][0, 0] == last.values[0][0, 0]
            # Under the same labels again, a trace may start anywhere before the last one's end.
            first, end, again = last.values[0][0, 0], last.values[-1][-1, 0], run.values[0][0, 0]
            relabels = bool(run.text and last.text) and run.text[-1][1] == last.text[-1][1]
            starts_again |= relabels and (again < end if first < end else again > end)
        else:
            starts_again = run.rows == last.rows > 2
        foreign = [
            (number, line)
            for number, line in run.text
            if line.strip() not in heading and not COMMENT.match(line)
        ]
        if starts_again:
            joined.append(run)
        elif foreign:
            raise FileError(
                f"{name}, line {foreign[0][0]}: {foreign[0][1].strip()[:60]!r} interrupts the "
                f"data. Mend or remove it; if all above is preamble, pass over that "
                f"with {option('skip')}."
            )
        else:
            last.values += run.values
            last.lines += run.lines
            last.unread |= run.unread
            last.rows += run.rows
    return joined


def _table(run: Run, pattern: Pattern, head: dict[int, str]) -> NumberTable:
    text = [line for _, line in run.text]
    lines = np.concatenate(run.lines)
    labels = labels_above(text, pattern)
    columns, by_column = [], np.empty((len(labels), len(lines)))
    np.concatenate([chunk.T for chunk in run.values], axis=1, out=by_column)
    for k, (position, symbol) in enumerate(pattern.symbols.items()):
        (name, unit, label), values = labels[k], by_column[k]
        unread = {line: cell for (line, column), cell in run.unread.items() if column == k}
        unit = _in_cells(symbol) or unit
        columns.append(Column(name, unit, values, position, lines, unread, label))
    run.values.clear()
    settings = settings_above(text[:1000], pattern) + run.beside
    table = NumberTable(columns, settings, pattern.dialect, text=head)
    return replace(table, others=_without_numbers(table, text, pattern))


def _in_cells(symbol: str) -> Unit | None:
    return Unit(symbol, known=symbol not in LENGTHS) if symbol else None


def _without_numbers(
    table: NumberTable, above: list[str], pattern: Pattern
) -> list[tuple[str, str]]:
    """The columns of text, and the empty ones that have a label."""
    last, first_row = table.columns[-1], table.cells(int(table.columns[0].lines[0]))
    headers = (
        cells
        for cells in map(table.dialect.split, above[-4:])
        if (own := "".join(cells[last.position :][:1])) and last.label.startswith(own)
    )
    header = next(headers, []) if table.dialect.separator != SPACE else []
    keys = {(x.position, x.label) for x in table.settings} & {*enumerate(header)}
    taken = {*pattern.symbols, *dict(keys)}  # by data, or by a setting under its key
    return [
        (label or f"column {k + 1}", cell)
        for k, (kind, label, cell) in enumerate(
            itertools.zip_longest(pattern.shape, header, first_row, fillvalue="")
        )
        if kind == TEXT or (label and not cell and kind != UNIT and k not in taken)
    ]


def note_unread(file: str, others: Sequence[tuple[str, str]], notes: list[str]) -> None:
    """Name some of a table's `others`."""
    named = [f"{title} ({repr(cell[:20]) if cell else 'empty'})" for title, cell in others]
    if named:
        more = f" and {len(named) - 8:,} more" * (len(named) > 8)
        notes.append(f"{file}: not read, for lack of plain numbers: {', '.join(named[:8])}{more}.")


def _across(
    name: str, lines: list[str], pattern: Pattern, first_line: int, notes: list[str]
) -> list[NumberTable]:
    """The table of a file that gives each quantity a line, not a column; else nothing."""
    dialect = pattern.dialect
    if len(pattern.symbols) < 5 or len(lines) > 2000:
        return []
    series: list[Column] = []
    for number, line in enumerate(lines, first_line):
        cells = dialect.split(line)
        shape = dialect.shape(cells)
        if pattern.shape[0] == NUMBER and shape == TEXT * len(pattern.shape):
            return []  # each column has its label
        start = len(shape.rstrip(NUMBER))
        if len(shape) - start >= 5:
            read = [dialect.number(cell) or (0, "") for cell in cells[start : len(shape)]]
            values, symbol = np.array([value for value, _ in read]), max(x for _, x in read)
            label, rows = cells[start - 1] if start else "", np.full(len(values), number)
            title, unit = split_label(label)
            if len({x for _, x in read} - {""}) < 2:
                unit = _in_cells(symbol) or unit
                series.append(Column(title, unit, values, len(series), rows, label=label))
    axes = [
        column
        for column in series
        if _AXIS.fullmatch(column.name) and np.any(column.values[:5] != np.arange(1, 6))
    ]
    named = bool(axes) and all(column.name for column in series)
    if not series or not (named or len(series[0].values) > max(30, 4 * len(series))):
        return []
    length = len((axes or series)[0].values)
    whole = {int(x.lines[0]): x for x in series if len(x.values) == length}
    rows_of = enumerate(map(dialect.split, lines), first_line)
    if odd := [
        f"{cells[0][:40]} (line {number})"
        for number, cells in rows_of
        if number not in whole and 2 * sum(map(bool, cells)) > min(length, 10)
    ]:
        notes.append(f"{name}: not read, for lack of {length:,} numbers: {', '.join(odd[:8])}.")
    return [NumberTable([*whole.values()], [], dialect)]


def relabelled(name: str, tables: list[NumberTable], given: str) -> list[NumberTable]:
    labels = [label.strip() for label in given.split(",")]
    count = sum(len(table.columns) for table in tables)
    if len(labels) != count:
        raise FileError(
            f"{name} has {count} column(s) of numbers, and {option('columns')} names "
            f"{len(labels)}. "
            "Name each, and write - for one to leave out."
        )
    remaining, result = iter(labels), []
    for table in tables:
        columns = []
        for column, label in zip(table.columns, remaining, strict=False):
            title, unit = split_label(label)
            if label not in ("-", ""):
                unit = unit or column.unit
                columns.append(replace(column, name=title, unit=unit, label=label, refusal=""))
        result += [replace(table, columns=columns)] if columns else []
    if not result:
        raise FileError(
            f"{option('columns')} leaves out every column of {name}. Name those to read."
        )
    return result
