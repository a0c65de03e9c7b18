"""Which of a file's columns are signals, what they are called, and which column times each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from circuits.instruments import timebase
from circuits.instruments.cells import CLOCK
from circuits.instruments.epochs import as_log
from circuits.instruments.formats import choose, is_binary, read_tables
from circuits.instruments.heading import key_of
from circuits.instruments.sidecar import with_settings_beside
from circuits.instruments.stated import check_record, named, refusal_for, unapplied_in_text
from circuits.instruments.table import Column, Layout, NumberTable, are_counts, note_unread
from circuits.instruments.text import FileError
from circuits.options import option
from circuits.units import Unit, parse_unit

_NAME = re.compile(
    r"(?:trace|channel|signal|waveform|variable|pv)name|source|channel(?:data)?|trace|variable|pv"
)
_UNIT = re.compile(r"(?:v|y|yaxis|vertical|channel|base)?units?(?:label)?|egu")
# Control systems name a signal by its quantity and its role: I_MEAS, V.REF, Iout.
_ROLE = r"[_. -]?(?:meas|ref|set|out|err|load|mon|rb|dcct|ist|soll)(?:ured|erence|point)?(?![a-z])"
_BY_NAME = {
    "A": re.compile(rf"(?:^|[\W_])(?:current|strom|courant|i{_ROLE})|^i$", re.IGNORECASE),
    "V": re.compile(rf"(?:^|[\W_])[uv]{_ROLE}", re.IGNORECASE),
}


@dataclass(frozen=True, eq=False)
class Trace:
    """A channel that is found but not yet checked, with the column that gives its times."""

    file: str
    table: NumberTable
    column: Column
    axis: Column | None
    counted: bool  # the axis is an index
    timing: timebase.Timing


def find_traces(
    paths: Sequence[str | Path], layout: Layout, interval: float | None, notes: list[str]
) -> list[Trace]:
    """The signals of every file. A file that only holds another's settings has none."""
    traces: list[Trace] = []
    beside: set[Path] = set()
    for path in sorted(paths, key=lambda each: _may_be_settings(each, paths)):
        if Path(path) in beside or (is_binary(path) and _may_be_settings(path, paths, ".wfm")):
            continue
        tables, settled = read_tables(path, layout, is_against_time, notes)
        if layout.table is not None and not settled:
            tables = [tables[choose(str(path), [x.name for x in tables], layout.table)]]
        for table in tables:
            table = replace(table, settings=table.settings or tables[0].settings)
            if not (is_against_time(table) or timebase.states_frequency(table)):
                table, other = with_settings_beside(Path(path), table)
                if other:
                    beside.add(other)
                    notes.append(f"{path}: its settings are read from {other.name}.")
            traces += traces_of(str(path), table, interval, bool(layout.columns), notes)
    return traces


def _may_be_settings(path: str | Path, paths: Sequence[str | Path], ending: str = ".") -> bool:
    """Whether another file's name extends this one's, as run.Wfm.csv does run.csv."""
    return any(
        Path(other).stem.lower().startswith(Path(path).stem.lower() + ending) for other in paths
    )


def is_against_time(table: NumberTable) -> bool:
    if timebase.states_frequency(table) or any(
        column.unit and column.unit.symbol == "Hz" for column in table.columns[:3]
    ):
        return False
    return any(map(timebase.is_time, table.columns)) or bool(timebase.stated_interval(table))


def traces_of(
    file: str, table: NumberTable, interval: float | None, as_given: bool, notes: list[str]
) -> list[Trace]:
    """Each column that is a signal, with the nearest axis to its left.

    With `as_given`, the user has named the columns, and vouches for their numbers.
    """
    if len(table.columns[0].values) < 2:
        raise FileError(f"{file} holds only one row of numbers. A capture needs two or more.")
    if timebase.states_frequency(table):
        raise _spectrum(file, "is a table against frequency")
    note_unread(file, table.others, notes)
    table = as_log(file, table, notes)
    columns = list(table.columns)
    index = columns.pop(0) if len(columns) > 1 and timebase.is_index(columns[0]) else None
    axes = [column for column in columns if timebase.is_time(column)]
    guessed = not axes and len(columns) > 1
    if guessed and timebase.passes_for_time(file, table, columns[0], interval, notes):
        axes = [columns[0]]
    if axes:  # blocks side by side repeat the times, often with no label
        axes += [column for column in columns if column not in axes and _repeats(column, axes[0])]
    signals = [column for column in columns if column not in axes]
    if not signals:
        raise FileError(
            f"{file} holds times and no signal. Export the channel's data with them, or name the "
            f"columns with {option('columns')}."
        )
    axes.sort(key=lambda column: column.position)
    elapsed = [axis for axis in axes if not (axis.unit and axis.unit.symbol == CLOCK)]
    axes = elapsed or axes
    traces: list[Trace] = []
    by_name = []
    for k, column in enumerate(signals):
        before = [axis for axis in axes if axis.position < column.position] or axes[:1]
        own = _settings_of(table, column, signals)
        check_record(file, own.settings, len(column.values))
        name, unit = _name_and_unit(own if column.settings else table, column, k, signals)
        if unit is None and (symbol := next((x for x in _BY_NAME if _BY_NAME[x].search(name)), "")):
            unit = Unit(symbol)
            by_name.append(f"{name} in {symbol}")
        if guessed and axes and unit and unit.symbol.lower().startswith("db"):
            raise _spectrum(file, f"holds levels in {unit.symbol}, so it may be against frequency")
        column, axis = replace(column, name=name, unit=unit), before[-1] if before else index
        counts = (not unit or unit.factor == 1) and are_counts(column.values)
        unapplied = unapplied_in_text((x for x in own.settings if x not in column.settings), counts)
        timing = timebase.stated_timing(own)
        if before and any(x.axis is axis and not _is_alike(x.timing, timing) for x in traces):
            unapplied, counts = [x for x in own.settings if timebase.is_timing(x.key)], True
        if unapplied and counts and not as_given:
            column = replace(column, refusal=refusal_for(unapplied))
        elif unapplied:
            notes.append(f"{file} states {named(unapplied)}, which is taken to be applied already.")
        traces.append(Trace(file, own, column, axis, not before, timing))
    if by_name:
        notes.append(f"{file}: units are taken from the names: {', '.join(by_name)}.")
    return traces


def _settings_of(table: NumberTable, column: Column, signals: list[Column]) -> NumberTable:
    """With one signal's settings: an array's own, or its number in a row that has one for each."""
    if column.settings:
        beside = [x for x in table.settings if not any(x in y.settings for y in table.columns)]
        return replace(table, settings=[*column.settings, *beside])
    places = {signal.position for signal in signals}
    cells = {(x.key, x.position): x for x in table.settings if re.match(r"[-+.]?\d", x.value)}
    each = {key for key, _ in cells if len(places) > 1 and all((key, k) in cells for k in places)}
    # A time of day is a start only if each signal has its own.
    own = [
        replace(cells[key, column.position], key=re.sub("^time$", "starttime", key))
        for key in sorted(each)
    ]
    return replace(table, settings=own + [x for x in table.settings if x.key not in each])


def _is_alike(first: timebase.Timing, second: timebase.Timing) -> bool:
    """Whether two signals can share a column of times. A difference of clocks is applied."""
    return (first.interval, first.start) == (second.interval, second.start)


def _spectrum(file: str, cause: str) -> FileError:
    return FileError(
        f"{file} {cause}, not time. For an impedance sweep, use `ripplebeam fit`; for a spectrum, "
        "export the waveform instead."
    )


def _repeats(column: Column, axis: Column) -> bool:
    if column.unit and column.unit.known:
        return False
    times, other = axis.values[:1000], column.values[:1000]
    if not np.all(np.abs(times) < 1e30) or not np.all(np.abs(other) < 1e30):
        return False
    step = abs(times[-1] - times[0]) / (len(times) - 1)
    return bool(np.ptp(other - times) < 0.5 * step) and len(times) > 3


def _name_and_unit(
    table: NumberTable, column: Column, number: int, signals: list[Column]
) -> tuple[str, Unit | None]:
    def stated(keys: re.Pattern[str]) -> str:
        found = [setting for setting in table.settings if keys.fullmatch(setting.key)]
        found = [setting for setting in found if setting.key == found[0].key]
        # Several channels in one cell: "CH1:V CH2:A".
        listed = re.findall(r"(?:^|\s)\w+:\s*(\S+)", found[0].value) if found else []
        if len(listed) == len(signals):
            return str(listed[number])
        if len(found) == len(signals):
            return found[number].value
        above = {setting.position: setting.value for setting in found}
        if len(above) > 1 and set(above) < {signal.position for signal in signals}:
            return above.get(column.position, "")
        before = [setting for setting in found if setting.position <= column.position]
        return (before or found)[-1].value.split(":")[-1] if found else ""

    name = column.name
    if key_of(name) in ("", "value", "val") or sum(other.name == name for other in signals) > 1:
        name = stated(_NAME) or name
    unit = column.unit if column.unit and column.unit.known else None
    written = stated(_UNIT)
    unknown = Unit(written, known=False) if written[:1].isalpha() and len(written) < 13 else None
    return name, unit or parse_unit(written) or column.unit or unknown


def distinct_names(traces: list[Trace]) -> list[str]:
    names = [trace.column.name or f"CH{k}" for k, trace in enumerate(traces, 1)]
    count = Counter(names)
    if len({trace.file for trace in traces}) > 1:
        names = [
            f"{Path(trace.file).stem}:{name}" if count[name] > 1 else name
            for name, trace in zip(names, traces, strict=True)
        ]
    count = Counter(names)
    return [f"{name} {k}" if count[name] > 1 else name for k, name in enumerate(names, 1)]
