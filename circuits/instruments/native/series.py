"""What the readers of binary formats share: tables made of arrays and their settings."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from circuits.instruments.cells import CLOCK, Dialect
from circuits.instruments.heading import Setting, setting_of
from circuits.instruments.labels import split_label
from circuits.instruments.scan import MAX_NUMBERS
from circuits.instruments.stated import counts_records, with_calibration
from circuits.instruments.table import Column, NumberTable
from circuits.instruments.text import FileError
from circuits.instruments.timebase import is_time, stated_interval
from circuits.units import Unit, parse_unit

_DIALECT = Dialect(",", ".")
_MOST_COLUMNS = 1000
SEGMENT = re.compile(r"[\W_]*seg(?:ment)?[\W_]*(\d+)", re.IGNORECASE)  # in an array's name


@dataclass(frozen=True, eq=False)
class Series:
    """An array as a file holds it, with what the file says of it. `group` is its folder.

    `settings` may be of the whole file or the folder, and `own` are attached to this array alone.
    """

    name: str
    values: Any
    unit: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    group: str = ""
    own: Mapping[str, Any] = field(default_factory=dict)


def check_size(path: Path, numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise FileError(
            f"{path} holds more than the limit of {MAX_NUMBERS:,} numbers. "
            "Export fewer points or channels."
        )


def text_of(value: Any) -> str:
    """A single number or string as text, and "" for anything larger."""
    array = np.asarray(bytes(memoryview(value)) if isinstance(value, bytes) else value)
    if array.size != 1 or array.dtype.kind not in "biufSUO":
        return ""
    item = array.item()
    if isinstance(item, bytes):
        item = item.split(b"\x00")[0].decode("latin-1")
    return str(item).strip()


def settings_of(stated: Mapping[str, Any]) -> list[Setting]:
    """Several numbers under one name, as a polynomial's are, become one text."""
    settings = []
    for key, value in stated.items():
        several = isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "iuf"
        if text := " ".join(map(str, value.ravel()[:8])) if several else text_of(value):
            settings.append(setting_of(key, text, 0))
    return settings


def tables_of(path: Path, series: Iterable[Series]) -> list[NumberTable]:
    """One table for each set of arrays that share a group, a segment, a length and an interval."""
    tables: dict[tuple[str, int, float | None], NumberTable] = {}
    others = []
    for each in series:
        own, group, title = settings_of(each.own), each.group, each.name
        settings = own + settings_of(each.settings)
        if segment := SEGMENT.search(title):
            group, title = f"{group} segment {segment[1]}".strip(), SEGMENT.sub("", title)
            settings = [x for x in settings if not counts_records(x)]
        interval = stated_interval(NumberTable([], settings, _DIALECT))
        values = np.asarray(each.values)
        if not (found := _columns(path, title, values)) and values.size > 1:
            others.append((title, f"{values.dtype.name} {values.shape}"))
        for label, array in found:
            table = tables.setdefault(
                (group, len(array), interval), NumberTable([], settings, _DIALECT, group or label)
            )
            name, unit = split_label(label)
            if each.unit:
                name, unit = label, parse_unit(each.unit) or Unit(each.unit, known=False)
            if array.dtype.kind in "mM":
                dated = array.dtype.kind == "M"
                name, unit = "time", Unit(CLOCK if dated else "s")
                since = array - array[0].astype("datetime64[D]") if dated else array
                array = since / np.timedelta64(1, "s")
            rows = table.columns[0].lines if table.columns else np.arange(1, len(array) + 1)
            column = Column(
                name, unit, np.require(array, float, ["C", "W", "E"]), len(table.columns), rows
            )
            column = replace(column, label=f"{label} {each.unit}".strip(), settings=settings)
            table.columns.append(with_calibration(column, own, array.dtype.kind in "iu"))
    if not tables:
        raise FileError(f"{path} holds no series of numbers. Save the trace's data in it.")
    for table in tables.values():
        table.columns.sort(key=lambda column: not is_time(column))
    return [replace(table, others=others) for table in tables.values()]


def _columns(path: Path, name: str, array: Any) -> list[tuple[str, Any]]:
    """A record's fields, a matrix's columns, and the two parts of complex numbers."""
    array = array.squeeze()
    if array.dtype.names:
        return [x for key in array.dtype.names for x in _columns(path, key, array[key])]
    if array.dtype.kind not in "iufcmM" or array.ndim not in (1, 2) or array.size < 2:
        return []
    if array.ndim == 2:
        rows = array if array.shape[0] < array.shape[1] else array.T
        if len(rows) > _MOST_COLUMNS:
            raise FileError(
                f"{path}: {name or 'the array'} is a matrix of {array.shape[0]:,} by "
                f"{array.shape[1]:,}. Save one trace to a column, and {_MOST_COLUMNS:,} at most."
            )
        names = [f"{name} {k + 1}" if name else "" for k in range(len(rows))]
        return [x for pair in zip(names, rows, strict=True) for x in _columns(path, *pair)]
    if array.dtype.kind == "c":
        parts = ("real", array.real), ("imag", array.imag)
        return [(f"{name} {part}", values.astype(float)) for part, values in parts]
    return [(name, array)]
