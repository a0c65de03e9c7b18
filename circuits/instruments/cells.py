"""How a file separates its cells and writes its numbers, and which cells of a row are data."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from circuits.instruments.text import FileError
from circuits.options import option
from circuits.units import parse_suffix, parse_unit

SPACE = " "
PAIRS = "()"  # white space between the columns, and complex numbers written as (a,b) or a,b
CLOCK = "clock"  # the unit of a time of day
LENGTHS = ("nm", "um", "µm", "μm", "mm", "cm")  # units that stay as written; a lone m is milli
WIDEST = 40_000  # characters of a row that are looked at: enough for 1,500 columns

# One letter for each cell of a row makes the row's shape.
NUMBER, BROKEN, EMPTY, TEXT, UNIT = "n", "b", "e", "t", "u"

_PADDING = " \t\n\r\x00\x1a\ufeff\xa0\u200b\u202f"
_MISSING = {"nan", "-nan", "+nan", "n/a", "#n/a", "na", "null", "-", "--", "---", "----", "1.#qnan"}
_OVERFLOW = re.compile(
    r"[+-]?(?:∞|inf|infinity|1\.#in[fd]\d*|over|overflow|overload|overrange|ovld|ol|o\.l|\*{3,}"
    r"|#{3,}|#value!|#div/0!|#num!|err|error|\+{3,})",
    re.IGNORECASE,
)
_NUMBERS = {
    point: re.compile(
        rf"([+-]?) ?((?:[1-9]\d{{0,2}}(?:[{group}'’ \xa0\u202f]\d{{3}})+(?!\d)|\d+)"
        rf"(?:[{point}]\d{{{int(point == ',')},}})?|[{point}]\d+)(?:[eEdD]([+-]?\d+))?\s*(\D*)"
    )
    for point, group in (".,", ",.")
}
_CLOCK = re.compile(
    r"(?:[\d./-]{8,10}[ T_])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-][\d:]{4,5})?"
)
_DATE = re.compile(r"\d{1,4}([./-])\d\d?\1\d{1,4}")
_NUMBER_LIKE = re.compile(r"[(+-]?[.,]?\d[\d.,;|eE+\s-]*(?:[^\d\s][\d.,eE+-]*)?")
_PAIR = re.compile(r"\s\(?([^\s(),]+),([^\s(),]+)\)?(?!\S)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_NO_DIGITS = str.maketrans("", "", "0123456789")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str

    def split(self, line: str) -> list[str]:
        if self.separator == PAIRS:
            return _PAIR.sub(r" \1 \2", line).split()
        if self.separator == SPACE:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line.strip(_PADDING))]
        cells = line.split(self.separator)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [cell.strip(_PADDING) for cell in cells]

    def number(self, cell: str) -> tuple[float, str] | None:
        """The cell's value and the unit written after it. A gap is NaN; an overflow, infinite."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell), ""
            except ValueError:
                pass
        if len(cell) > 60:
            return None
        cell = cell.lstrip("'=").strip("\"'").replace("−", "-")
        if match := _NUMBERS[self.decimal].fullmatch(cell):
            sign, digits, exponent, suffix = match.groups()
            whole, _, fraction = digits.partition(self.decimal)
            whole = whole if whole.isdigit() else "".join(filter(str.isdigit, whole))
            value = float(f"{sign}{whole}.{fraction}e{exponent or 0}")
            if not suffix or suffix in LENGTHS:
                return value, suffix
            return (value * unit.factor, unit.symbol) if (unit := parse_suffix(suffix)) else None
        if clock := _CLOCK.fullmatch(cell):
            hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups())
            return 3600 * hours + 60 * minutes + seconds, CLOCK
        if cell.lower() in _MISSING:
            return math.nan, ""
        return (math.inf, "") if _OVERFLOW.fullmatch(cell) else None

    def kind(self, cell: str) -> str:
        if not cell:
            return EMPTY
        if self.number(cell):
            return NUMBER
        damaged = len(cell) < 200 and _NUMBER_LIKE.fullmatch(cell) and not _DATE.fullmatch(cell)
        return BROKEN if damaged else TEXT

    def shape(self, cells: list[str]) -> str:
        kinds = [self.kind(cell) for cell in cells]
        for k in range(1, len(cells)):
            if kinds[k - 1 : k + 1] == [NUMBER, TEXT] and parse_unit(cells[k]):
                kinds[k] = UNIT
        return "".join(kinds).rstrip(EMPTY)


@dataclass(frozen=True)
class Pattern:
    """What a row of data looks like: its dialect, its shape, and the unit inside each cell."""

    dialect: Dialect
    shape: str
    symbols: dict[int, str]  # by position, for each column of data


def find_pattern(
    name: str, lines: list[str], separator: str | None, decimal: str | None
) -> Pattern | None:
    """The dialect and shape under which most of the lines' digits are numbers in like rows."""
    lines = [line for line in lines if line.strip(_PADDING)]
    # An odd stride cannot fall in step with a comment after every row.
    count = 15 if lines and len(lines[len(lines) // 2]) > 1000 else 150
    sample = [_shortened(line) for line in lines[:: len(lines) // count | 1]]
    best, most = None, 0.0
    for dialect in _dialects(separator, decimal):
        score, shape, rows = _score(dialect, sample)
        if score > 1.05 * most:
            best, most = (dialect, shape, rows), score
    if best is None:
        return None
    dialect, shape, rows = best
    columns = [k for k, kind in enumerate(shape) if kind in (NUMBER, BROKEN)]
    cells = [row[k] for row in rows for k in columns]
    if dialect.separator == "," and dialect.decimal == "." and decimal is None:
        dialect, shape = _settle_commas(name, lines, shape, rows, separator is not None)
        if dialect.decimal == ",":
            return Pattern(dialect, shape, {0: ""})
    elif decimal is None and not any("." in cell for cell in cells):
        marked = [cell for cell in cells if "," in cell]
        if marked and all(map(_THOUSANDS.fullmatch, marked)):
            raise FileError(
                f"{name}: the comma in {marked[0]} may be a decimal mark or a thousands mark. "
                f"Say which with {option('decimal')} comma or {option('decimal')} point."
            )
    symbols = {}
    for k in columns:
        glued = (row[k] + row[k + 1] if shape[k + 1 : k + 2] == UNIT else row[k] for row in rows)
        seen = Counter(read[1] for cell in glued if (read := dialect.number(cell)))
        symbols[k] = seen.most_common(1)[0][0] if seen else ""
    return Pattern(dialect, shape, symbols)


def _shortened(line: str) -> str:
    return line if len(line) < WIDEST else re.sub(r"[^\s;,|]*$", "", line[:WIDEST])


@lru_cache
def _dialects(separator: str | None, decimal: str | None) -> list[Dialect]:
    """The candidates, the likelier first."""
    separators = [separator] if separator else [",", ";", "\t", "|", SPACE, PAIRS]
    marks = [decimal] if decimal else [".", ","]
    if decimal == "," and not separator:
        separators = [";", "\t", "|", SPACE, ","]
    return [Dialect(each, mark) for each in separators for mark in marks]


def _score(dialect: Dialect, sample: list[str]) -> tuple[float, str, list[list[str]]]:
    scores: dict[str, float] = {}
    rows: dict[str, list[list[str]]] = {}
    for line in sample:
        cells = dialect.split(line)
        shape = dialect.shape(cells)
        numbers = [cell for cell, kind in zip(cells, shape, strict=False) if kind == NUMBER]
        if dialect.separator == PAIRS and not all("." in cell for cell in numbers):
            continue
        digits = sum(len(cell) - len(cell.translate(_NO_DIGITS)) for cell in numbers)
        # A row that opens with a word is more likely one of many settings than one of data.
        weight = 0.02 if shape.lstrip(EMPTY).startswith(TEXT) else 1.0
        scores[shape] = scores.get(shape, 0.0) + weight * digits
        rows.setdefault(shape, []).append(cells)
    if not scores:
        return 0.0, "", []
    shape = max(scores, key=lambda each: scores[each])
    return scores[shape], shape, rows[shape]


def _settle_commas(
    name: str, lines: list[str], shape: str, rows: list[list[str]], separates: bool
) -> tuple[Dialect, str]:
    """Rows such as 0,25 hold two whole numbers, or one with a decimal comma."""
    plain = Dialect(",", "."), shape
    if set(shape) != {NUMBER} or len(shape) % 2 or any('"' in line for line in lines[-3:]):
        return plain
    wholes = [cell for row in rows for cell in row[: len(shape) : 2]]
    fractions = [cell for row in rows for cell in row[1 : len(shape) : 2]]
    if not all(re.fullmatch(r"[+-]?\d+", cell) for cell in wholes) or not all(
        re.fullmatch(r"\d+(?:[eE][+-]?\d+)?", cell) for cell in fractions
    ):
        return plain
    padded = any(re.match(r"0\d", cell) for cell in fractions)
    firsts = [int(row[0][:18]) for row in rows]
    if firsts == sorted(set(firsts)) and not padded:
        return plain
    if len(shape) == 2 and padded and not separates:
        return Dialect(";", ","), NUMBER
    named = any(
        Dialect(",", ".").shape(line.split(",")) == TEXT * len(shape) for line in lines[:50]
    )
    if not padded and (named or separates):
        return plain
    raise FileError(
        f"{name}: in rows such as {','.join(rows[0])[:60]}, a comma may be a separator or a "
        f"decimal mark. If these are whole numbers, add {option('decimal')} point; if "
        "each row is one number, "
        f"{option('decimal')} comma; otherwise export the file again with semicolons or "
        "decimal points."
    )
