"""Text files that hold tables of different kinds, one after another."""

import io
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from circuits.instruments.table import Layout, NumberTable, tables_in
from circuits.instruments.text import FileError, first_bytes, open_text

_ROW = re.compile(r'[\s",;|(]*[-+−]?[.,]?\d')
_LEAST_ROWS = 4
_MOST_TABLES = 50
_MAX_BYTES = 10_000_000


def unlike_tables(
    path: str | Path, layout: Layout, suits: Callable[[NumberTable], bool]
) -> list[NumberTable]:
    """The file's tables, if their labelled columns differ in number or in axis, and one `suits`.

    Otherwise nothing: traces on one axis, and a table that is merely damaged, are read as a whole.
    """
    # A pipe can be read only once, and a long record is not worth reading twice.
    if not first_bytes(Path(path)) or Path(path).stat().st_size > _MAX_BYTES:
        return []
    with open_text(path) as stream:
        lines = list(itertools.islice(stream, layout.skip, None))
    ends = [0]
    rows = (line for line in enumerate(lines, 1) if line[1].strip())
    for numeric, run in itertools.groupby(rows, lambda line: bool(_ROW.match(line[1]))):
        numbers = [number for number, _ in run]
        if numeric and len(numbers) >= _LEAST_ROWS:
            ends.append(numbers[-1])
    if not 2 < len(ends) <= _MOST_TABLES:
        return []
    tables = []
    for start, stop in itertools.pairwise(ends):
        skip = layout.skip + start
        text = io.StringIO("\n" * skip + "".join(lines[start:stop]))
        notes: list[str] = []
        try:
            table, *others = tables_in(str(path), text, replace(layout, skip=skip), notes)
        except FileError:
            return []
        if others or notes or not all(column.name or column.unit for column in table.columns):
            return []
        tables.append(replace(table, name=f"from line {table.columns[0].lines[0]}"))
    kinds = {(len(x.columns), x.columns[0].name.casefold()) for x in tables}
    return tables if len(kinds) > 1 and any(map(suits, tables)) else []
