"""The words around a table: the labels above its columns, and settings above or beside them."""

import re
from dataclasses import dataclass

from circuits.instruments.cells import NUMBER, PAIRS, SPACE, TEXT, WIDEST, Dialect, Pattern
from circuits.instruments.labels import split_label
from circuits.units import Unit, parse_unit

COMMENT = re.compile(r"\s*(?:[#!%]+|//)\s*")
_ASSIGNMENT = re.compile(r"([^:=]*[^\W\d][^:=]*)[:=]\s*(\S.*)")
_OTHER_UNIT = re.compile(r"\(.*\)|\[.*\]|[nuµμmc]?m")  # in brackets, or a length
_MOST_ROWS_ABOVE = 4  # between the labels and the data


@dataclass(frozen=True)
class Setting:
    """`key` is in lower case, letters and digits only. `position` is the value's column."""

    key: str
    value: str
    position: int
    unit: Unit | None = None  # as in "Time Delay (s) =", or in the cell after the value
    label: str = ""  # the key as written


def key_of(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def settings_in(cells: list[str], dialect: Dialect) -> list[Setting]:
    """Each `key: value` within a cell, and each run of values after a cell that holds a key."""
    found: list[Setting] = []
    label = ""
    cells = [COMMENT.sub("", cell, 1) if COMMENT.match(cell) else cell for cell in cells[:200]]
    for position, cell in enumerate(cells):
        if not cell or cell == label:
            # A row of the channels' units has a blank over each column that has none.
            following = next((text for text in cells[position:] if text), "")
            label = label if "unit" in label.lower() and parse_unit(following) else cell
        elif label:
            after = cells[position + 1] if position + 1 < len(cells) else ""
            unit = parse_unit(after) if dialect.kind(cell) == NUMBER else None
            found.append(setting_of(label, cell, position, unit))
        elif dialect.kind(cell) == TEXT:
            label = cell
        if len(cell) < 300 and (match := _ASSIGNMENT.fullmatch(cell)):
            found.append(setting_of(match[1], match[2], position))
    return found


def settings_above(lines: list[str], pattern: Pattern) -> list[Setting]:
    """The settings in a preamble, with those whose key stands above the value."""
    dialect, found = pattern.dialect, []
    above: list[str] = []
    for line in lines:
        spaced = dialect.separator in (SPACE, PAIRS)
        cells = re.split(r"\s*[\t,;]\s*|(?<![:=\s])\s{2,}", line.strip()) if spaced else None
        cells = cells or dialect.split(line)
        if len(cells) == 1 and len(pattern.symbols) == 1:  # one column shows no separator
            cells = re.split(r"\s*[\t;]\s*|(?<!\d),\s*", line.strip())
        found += settings_in(cells, dialect) + settings_under(above, cells, pattern)
        above = cells
    return found


def settings_under(keys: list[str], cells: list[str], pattern: Pattern) -> list[Setting]:
    """Numbers outside the columns of data, each named by the cell above it."""
    kind = pattern.dialect.kind
    return [
        setting_of(key, cell, position)
        for position, (key, cell) in enumerate(zip(keys, cells, strict=False))
        if position not in pattern.symbols and kind(key) == TEXT and kind(cell) == NUMBER
    ]


def setting_of(label: str, value: str, position: int, unit: Unit | None = None) -> Setting:
    name, own = split_label(label.rstrip(":= \t"))
    return Setting(
        key_of(name or label), value.strip(), position, own or unit, label.strip(":= \t")
    )


def labels_above(lines: list[str], pattern: Pattern) -> list[tuple[str, Unit | None, str]]:
    """Each column's name, unit and whole label, from the nearest rows of names and of units."""
    names: list[str] = []
    units: list[str] = []
    for line in lines[: -_MOST_ROWS_ABOVE - 1 : -1]:
        row = _aligned(line, pattern)
        if row is None:
            if names:
                break
        elif not units and _is_units(row):
            units = row
        elif not names:
            names = row
        else:
            break
    labels = []
    for k in range(len(pattern.symbols)):
        name, unit = split_label(names[k]) if names else ("", None)
        if units and units[k]:
            other, stated = split_label(units[k])
            unknown = Unit(units[k].strip("()[]"), known=False)
            if k == 0 and not stated and not parse_unit(units[k]):
                name = f"{name} {other}".strip()  # "Sequence", under "X"
            unit = parse_unit(units[k]) or stated or unit or (unknown if k else None)
        labels.append((name, unit, " ".join(row[k] for row in (names, units) if row).strip()))
    return labels


def _is_units(row: list[str]) -> bool:
    """Whether the cells are units: all that are filled, or most, or all but the first."""
    filled = [cell for cell in row if cell not in ("", "-")]
    known = [bool(parse_unit(cell) or _OTHER_UNIT.fullmatch(cell)) for cell in filled]
    if not filled or all(known):
        return bool(filled)
    spelled = [is_unit and len(cell) > 1 for cell, is_unit in zip(filled, known, strict=True)]
    counted = filled[0].lower() in ("sequence", "index", "sample", "samples") and all(known[1:])
    return (counted and len(filled) > 1) or (any(spelled) and 2 * sum(known) > len(known))


def _aligned(line: str, pattern: Pattern) -> list[str] | None:
    """The line's cells over the columns of data, if it is a row of labels."""
    dialect, columns = pattern.dialect, list(pattern.symbols)
    if comment := COMMENT.match(line):
        rest = line[comment.end() :]
        # A lone # before a separator is the name of a column of indices.
        line = line if line[comment.start() :].lstrip()[1:2] == dialect.separator != SPACE else rest
    if dialect.separator in (SPACE, PAIRS):
        options = [cells for cells in _spaced(line, True) if len(cells) == len(pattern.shape)]
        if dialect.separator == PAIRS:  # one label stands over both parts of a complex number
            doubled = ([cells[0], *_parts(cells[1:], pattern)] for cells in _spaced(line, True))
            options += [cells for cells in doubled if len(cells) == len(pattern.shape)]
    else:
        options = [dialect.split(line)]
        # A setting may end the row, as in "f, R, X, cycle: 1".
        labels = re.sub(r"[,;\t][^,;\t:=]*[:=][^,;\t]*$", "", line)
        options += [
            cells for cells in _spaced(labels, False) if len(cells) == len(pattern.shape) > 1
        ]
    for cells in options:
        row = [cells[k] if k < len(cells) else "" for k in columns]
        if sum(map(bool, row)) >= min(2, max(len(row) - 1, 1)) and _holds_labels(row, dialect):
            lone = len(row) == 2 and not row[1] and not parse_unit(row[0])
            if not lone or split_label(row[0])[1]:  # or else it is a title
                return row
    return None


def _parts(labels: list[str], pattern: Pattern) -> list[str]:
    parts = ("magnitude", "phase") if any(pattern.symbols.values()) else ("real", "imag")
    return [f"{label} {part}" for label in labels for part in parts]


def _holds_labels(row: list[str], dialect: Dialect) -> bool:
    if row[0].endswith((":", "=")) or re.search(r"[:=]\s*[+-]?\d", row[0]):
        return False
    numbers = [cell for cell in row if re.search(r"\d", cell) and dialect.kind(cell) != TEXT]
    if numbers and key_of(split_label(row[0])[0]) not in ("", "x", "xaxis", "t", "time", "index"):
        return False
    return all(cell.isdigit() and len(cell) < 3 for cell in numbers) and any(
        re.search(r"[^-=*`_\s]", cell) for cell in row
    )


def _spaced(line: str, by_words: bool) -> list[list[str]]:
    """The ways in which a row of labels may be divided, other than as the data is."""
    line = line.strip()[:WIDEST]
    words = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?', line)
    ways = [re.split(r"\s{2,}|\t", line), *map(line.split, "\t;,"), *([words] * by_words)]
    if all(map(parse_unit, line.split())):
        ways.append(line.split())
    return [[cell.strip('" ') for cell in cells] for cells in ways]
