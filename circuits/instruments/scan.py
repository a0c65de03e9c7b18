"""Sort a file's lines into runs of data and the text between them.

A run is read a line at a time until it is well under way. Then numpy reads whole chunks, and a
chunk that holds anything unusual is halved until the unusual line is read alone.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from circuits.arrays import FloatArray, IntArray
from circuits.instruments.cells import BROKEN, EMPTY, NUMBER, PAIRS, SPACE, TEXT, UNIT, Pattern
from circuits.instruments.heading import Setting, settings_in, settings_under
from circuits.instruments.text import FileError
from circuits.options import option

MAX_NUMBERS = 60_000_000
MAX_TEXT_LINES = 100_000
_ROWS_BESIDE_SETTINGS = 64
_SMALLEST_CHUNK = 32


@dataclass
class Run:
    """Rows of data that follow each other, and the numbered lines of text above them."""

    text: list[tuple[int, str]]
    beside: list[Setting] = field(default_factory=list)
    unread: dict[tuple[int, int], str] = field(default_factory=dict)  # by line and column
    values: list[FloatArray] = field(default_factory=list)
    lines: list[IntArray] = field(default_factory=list)
    rows: int = 0


class Scan:
    def __init__(self, name: str, pattern: Pattern) -> None:
        self.name, self.pattern, self.dialect = name, pattern, pattern.dialect
        self.columns = list(pattern.symbols)
        self.runs: list[Run] = []
        self.skipped: list[int] = []  # lines of numbers that do not fit the table
        self._text: list[tuple[int, str]] = []
        self._run: Run | None = None
        self._pending: list[list[float]] = []
        self._pending_lines: list[int] = []
        self._width = 0
        self._suspect = False  # whether the last line of text may be a damaged row
        self._text_lines = self._numbers = 0
        self._plain = (
            not any(pattern.symbols.values())
            and UNIT not in pattern.shape
            and self.dialect.separator != PAIRS
        )

    def read(self, chunks: Iterable[list[str]], first_line: int) -> None:
        for lines in chunks:
            self._take(lines, first_line)
            self._flush()
            first_line += len(lines)
            if self._numbers > MAX_NUMBERS:
                raise FileError(
                    f"{self.name} holds more than the limit of {MAX_NUMBERS:,} numbers. "
                    "Export fewer points or channels."
                )

    def _take(self, lines: list[str], first: int) -> None:
        if self._plain and self._run and self._run.rows >= _ROWS_BESIDE_SETTINGS:  # noqa: SIM102
            if self._take_at_once(lines, first):
                return
        if len(lines) > _SMALLEST_CHUNK and self._plain:
            half = len(lines) // 2
            self._take(lines[:half], first)
            self._take(lines[half:], first + half)
            return
        for number, line in enumerate(lines, first):
            self._take_line(line, number)

    def _take_at_once(self, lines: list[str], first: int) -> bool:
        numbers = np.arange(first, first + len(lines), dtype=np.int32)
        if "\n" in lines:
            numbers = numbers[[line != "\n" for line in lines]]
            lines = [line for line in lines if line != "\n"]
        text, separator = "".join(lines), self.dialect.separator
        # numpy would pass over a cell too many, and would take a thousands point for a decimal one.
        cells = len(text.split()) if separator == SPACE else text.count(separator) + len(lines)
        if cells != self._width * len(lines) or (self.dialect.decimal == "," and "." in text):
            return False
        if not text.strip('" \t\n') or self.dialect.decimal == separator:
            return False
        if '"' in text or self.dialect.decimal == ",":
            lines = text.replace('"', "").replace(self.dialect.decimal, ".").split("\n")
        try:
            values = np.loadtxt(
                lines,
                delimiter=None if separator == SPACE else separator,
                usecols=self.columns,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return False
        if len(values) != len(numbers):
            return False
        assert self._run
        self._flush()
        self._run.rows += len(values)
        self._store(values, numbers)
        return True

    def _take_line(self, line: str, number: int) -> None:
        cells = self.dialect.split(line)
        if not any(cells):
            return
        width = len(cells)
        cells += [""] * (len(self.pattern.shape) + 1 - width)
        reads = [self._read(cells, k) for k in self.columns]
        aside = [k for k, cell in enumerate(cells) if cell and k not in self.pattern.symbols]
        if self._run and None not in reads and not aside:
            self._add(cells, reads, number, width)
            return
        extra = self._extra_numbers(cells, aside)
        if not self._is_row(cells, reads, aside, width):
            self._add_text(line, number, cells)
        elif extra and self._run:
            raise self._too_many(number, len(extra))
        elif extra and not self._named_above(cells, extra):
            self._add_text(line, number, cells)
        else:
            self._add(cells, reads, number, width)
            assert self._run
            if aside and self._run.rows <= _ROWS_BESIDE_SETTINGS:
                side = [cell if k in aside else "" for k, cell in enumerate(cells)]
                self._run.beside += settings_in(side, self.dialect)
            if extra:
                above = self.dialect.split(self._run.text[-1][1])
                self._run.beside += settings_under(above, cells, self.pattern)

    def _read(self, cells: list[str], k: int) -> float | None:
        if not cells[k]:
            return None
        glued = self.pattern.shape[k + 1 : k + 2] == UNIT
        read = self.dialect.number(cells[k] + cells[k + 1] if glued else cells[k])
        return read[0] if read and read[1] in ("", self.pattern.symbols[k]) else None

    def _is_row(
        self, cells: list[str], reads: list[float | None], aside: list[int], width: int
    ) -> bool:
        """Whether the line is data, whole or damaged, and not a label or a setting."""
        first = self.columns[0]
        kinds = [
            NUMBER if read is not None else self.dialect.kind(cells[k]).replace(NUMBER, BROKEN)
            for k, read in zip(self.columns, reads, strict=True)
        ]
        if self._run:
            return kinds[0] in (NUMBER, BROKEN) or (kinds[0] == EMPTY and NUMBER in kinds)
        labelled = [k for k in aside if k < first] == [first - 1]
        if labelled and self.pattern.shape[first - 1] != TEXT:
            return False
        if not any(read is not None and math.isfinite(read) for read in reads):
            return len(kinds) == 1 and reads[0] is not None and any(map(str.isalnum, cells[first]))
        if kinds[0] == BROKEN:
            return set(kinds[1:]) == {NUMBER}
        return kinds[0] == NUMBER and width > self.columns[-1]

    def _extra_numbers(self, cells: list[str], aside: list[int]) -> list[int]:
        """The cells outside the columns of data that hold a number with no key before it."""
        extra, keyed = [], False
        for k, cell in enumerate(cells if aside else []):
            if k in self.pattern.symbols:
                keyed = False
            elif cell and (
                self.pattern.shape[k : k + 1] == TEXT or self.dialect.kind(cell) == TEXT
            ):
                keyed = True
            elif cell and not keyed:
                extra.append(k)
        return extra

    def _named_above(self, cells: list[str], extra: list[int]) -> bool:
        """Whether the first row's extra numbers are settings, such as a start and an increment."""
        if not self._text or len(extra) < 2:
            return False
        found = settings_under(self.dialect.split(self._text[-1][1]), cells, self.pattern)
        return len(found) == len(extra) and any("inc" in setting.key for setting in found)

    def _add(self, cells: list[str], reads: list[float | None], number: int, width: int) -> None:
        if self._run is None:
            if self.skipped and self._text and self.skipped[-1] == self._text[-1][0]:
                above = self.dialect.shape(self.dialect.split(self._text[-1][1]))
                if (surplus := above.count(NUMBER) - len(self.columns)) > 0:
                    raise self._too_many(self.skipped[-1], surplus)
            elif self._suspect:
                self.skipped.append(self._text[-1][0])
            self._run = Run(self._text)
            self.runs.append(self._run)
            self._text = []
        row = []
        for column, (k, read) in enumerate(zip(self.columns, reads, strict=True)):
            if read is None:
                read = math.inf if cells[k] else math.nan
            if math.isinf(read) and len(self._run.unread) < 10_000:
                self._run.unread[number, column] = cells[k]
            row.append(read)
        self._pending.append(row)
        self._pending_lines.append(number)
        self._run.rows += 1
        self._width = width

    def _add_text(self, line: str, number: int, cells: list[str]) -> None:
        numeric = set(self.dialect.shape(cells)) <= {NUMBER, EMPTY} and cells[0][-1:].isdigit()
        self._suspect = not numeric and _may_be_a_row(cells)
        if numeric or (self._suspect and self._run):
            self.skipped.append(number)
        self._flush()
        self._run = None
        self._text.append((number, line.rstrip("\n")[:10_000]))
        self._text_lines += 1
        if self._text_lines > MAX_TEXT_LINES:
            raise FileError(
                f"{self.name}, line {number}: more than {MAX_TEXT_LINES:,} lines do not fit the "
                "table with which the file begins. Export one table to a file."
            )

    def _too_many(self, line: int, surplus: int) -> FileError:
        return FileError(
            f"{self.name}, line {line} has {len(self.columns) + surplus} numbers, and most rows "
            f"have {len(self.columns)}. Mend the line, export columns of equal length, or pass "
            f"over a preamble with {option('skip')}."
        )

    def _flush(self) -> None:
        if self._pending:
            self._store(np.array(self._pending), np.array(self._pending_lines, np.int32))
            self._pending, self._pending_lines = [], []

    def _store(self, values: FloatArray, lines: IntArray) -> None:
        self.runs[-1].values.append(values)
        self.runs[-1].lines.append(lines)
        self._numbers += values.size


def _may_be_a_row(cells: list[str]) -> bool:
    """Mostly digits, with no key or comment mark to open it."""
    text = "".join(cells)[:500]
    ends_in_number = r"[^:=]*\d[.,]\d+|[^#!%:=]*\s[-+]?\d+"
    keyed = re.match(r"[#!%]|[^\W\d]", text) and not re.fullmatch(ends_in_number, cells[0])
    return 2 * sum(map(str.isdigit, text)) > len(text) and not keyed
