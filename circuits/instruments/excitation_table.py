"""A magnet's field against its current, from a table in any format that sweeps have."""

import re
from pathlib import Path

import numpy as np

from circuits.errors import CircuitError
from circuits.excitation import ExcitationCurve
from circuits.instruments.formats import read_tables
from circuits.instruments.table import Column, Layout, filled_rows, note_unread
from circuits.instruments.text import FileError

_CURRENT = re.compile(r"current|strom|courant|corrente|^\W*i(?![a-z])", re.IGNORECASE)
# A column with the field over the current, which would be read as a field that hardly rises.
_PER_AMPERE = re.compile(r"(?:/|per)\W*[km]?(?:a|i|amp\w*)(?![a-z])|transfer", re.IGNORECASE)


def read_excitation(path: str | Path, notes: list[str]) -> ExcitationCurve:
    """From two columns: the current, and the field, gradient or strength in any unit.

    Of a curve that goes up and down again, the way up is read. Of one with both polarities, the
    positive currents are. What the reader assumed is added to `notes`.
    """
    file = str(path)
    (table, *others), _ = read_tables(path, Layout(), lambda x: len(x.columns) == 2, notes)
    columns = [x for x in table.columns if not np.isnan(x.values).all()]
    if len(columns) != 2 or others:
        raise FileError(
            f"{file} should hold one table of two columns, the current and the field. It has "
            f"{', '.join(x.title for each in (table, *others) for x in each.columns)}. Keep those."
        )
    note_unread(file, table.others, notes)
    rows = filled_rows(file, columns, notes)
    current, field = sorted((x.rows(rows) for x in columns), key=_is_current, reverse=True)
    for column in current, field:
        column.check(file, "Remove the line.")
    if _is_current(field) or _PER_AMPERE.search(field.label):
        raise FileError(f"{file}: {field.title} should be the field itself. Label it so.")
    if current.unit and current.unit.symbol != "A":
        raise FileError(f"{file}: {current.title} should be the current, in A. Label it so.")
    if not current.unit:
        notes.append(f"{file}: {current.title} is read as the current, in A.")
    amperes = current.values * (current.unit.factor if current.unit else 1.0)
    amperes = amperes if amperes.max() > 0 else -amperes
    top = int(amperes.argmax())
    start = top - int(amperes[top::-1].argmin())
    branch = np.arange(start, top + 1) if top else np.arange(amperes.argmin(), -1, -1)
    branch = branch[amperes[branch] >= 0]
    if len(branch) < len(amperes):
        lines = sorted(current.lines[branch[[0, -1]]])
        notes.append(f"{file}: only one branch is read, from line {lines[0]} to line {lines[1]}.")
    try:
        signed = field.values[branch] * np.sign(field.values[top])
        return ExcitationCurve.through(amperes[branch], signed)
    except CircuitError as error:
        raise FileError(f"{file}: {error}.") from None


def _is_current(column: Column) -> bool:
    return column.unit.symbol == "A" if column.unit else bool(_CURRENT.search(column.name))
