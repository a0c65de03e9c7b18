"""Oscilloscope captures: channels on one even time axis, from one file or several."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from circuits.arrays import FloatArray
from circuits.instruments import timebase
from circuits.instruments.cells import CLOCK, Dialect
from circuits.instruments.heading import key_of
from circuits.instruments.table import Column, Layout, NumberTable, filled_rows, read_tables
from circuits.instruments.text import FileError
from circuits.instruments.timebase import Timebase
from circuits.instruments.units import Unit, parse_unit
from circuits.options import option

MAX_CHANNELS = 64
MAX_INTERPOLATED = 20_000_000  # samples

_NAME = re.compile(r"(?:trace|channel|signal|waveform)name|source|channel(?:data)?|trace")
_UNIT = re.compile(r"(?:v|y|vertical|channel)?units?(?:label)?")
_LENGTH = re.compile(r"(?:record|memory)length|numberof(?:data)?points|points|samples|blocksize")
_CURRENT = re.compile(r"(?:^|[\W_])(?:current|strom|courant)|^i$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Channel:
    """`values` are in `unit`, with no prefix: "V", "A", another that the file names, or ""."""

    name: str
    unit: str
    values: FloatArray
    delay: float = 0.0  # s by which its samples follow the capture's times: under half a step


@dataclass(frozen=True, eq=False)
class Capture:
    start: float  # s
    interval: float  # s
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()  # what the reader assumed or left out

    @property
    def samples(self) -> int:
        return len(self.channels[0].values)

    @property
    def times(self) -> FloatArray:
        return self.start + self.interval * np.arange(self.samples)

    def channel(self, name: str | int) -> Channel:
        """A channel by its name, in any letter case, or else by its number from 1."""
        return self.channels[_choose([channel.name for channel in self.channels], name)]

    def scaled(self, scale: str) -> "Capture":
        """With a probe's or a transductor's scale: "10", "CH1=100 A/V" or "CH2=10 mV/A"."""
        name, _, text = scale.rpartition("=")
        factor, unit = _parse_scale(text)
        chosen = [self.channel(name)] if name.strip() else self.channels
        channels = []
        for channel in self.channels:
            if channel in chosen:
                if unit and channel.unit not in ("V", ""):
                    raise FileError(
                        f"{channel.name} is in {channel.unit} already, so the scale {text} does "
                        "not apply. Name the channel that is in volts, or give a plain factor."
                    )
                channel = replace(
                    channel, values=channel.values * factor, unit=unit or channel.unit
                )
            channels.append(channel)
        return replace(self, channels=tuple(channels))


@dataclass(frozen=True, eq=False)
class _Trace:
    """A channel that is found but not yet checked, with the column that gives its times."""

    file: str
    table: NumberTable
    column: Column
    axis: Column | None
    counted: bool  # the axis is an index


def read_capture(
    paths: str | Path | Sequence[str | Path],
    layout: Layout | None = None,
    *,
    interval: float | None = None,
    channels: Sequence[str | int] = (),
) -> Capture:
    """Read the channels of one acquisition, or only those named.

    `interval` (s) is the sample interval of a file with no times, or the step to which uneven
    times are interpolated.
    """
    if interval is not None and not 0 < interval < math.inf:
        raise FileError(
            f"a sample interval of {interval:g} s is not possible. Give one above zero."
        )
    notes: list[str] = []
    traces: list[_Trace] = []
    for path in [paths] if isinstance(paths, str | Path) else paths:
        tables, more = read_tables(path, layout)
        notes += more
        for table in tables:
            traces += _traces(str(path), table, tables[0], interval)
    names = _distinct_names(traces)
    chosen = list(dict.fromkeys(_choose(names, name) for name in channels)) or range(len(traces))
    if not 0 < len(chosen) <= MAX_CHANNELS:
        raise FileError(
            f"the capture has {len(chosen)} channels; 1 to {MAX_CHANNELS} can be read. "
            f"Choose some with {option('channel')}."
        )
    groups: dict[int, dict[str, _Trace]] = {}
    for k in chosen:
        groups.setdefault(id(traces[k].axis or traces[k].table), {})[names[k]] = traces[k]
    parts = [_checked(group, interval, notes) for group in groups.values()]
    capture = _merged(parts, notes)
    ordered = tuple(capture.channel(names[k]) for k in chosen)
    return replace(capture, channels=ordered, notes=tuple(dict.fromkeys(notes)))


def _choose(names: list[str], wanted: str | int) -> int:
    text = str(wanted).strip()
    for fold in (str, lambda name: name.casefold().replace(" ", "")):
        if isinstance(wanted, str) and fold(text) in (folded := list(map(fold, names))):
            return folded.index(fold(text))
    if text.isdecimal() and 1 <= int(text[:9]) <= len(names):
        return int(text) - 1
    raise FileError(f"there is no channel {text}. The capture has {', '.join(names[:20])}.")


def _traces(
    file: str, table: NumberTable, first: NumberTable, interval: float | None
) -> list[_Trace]:
    """Each column that is a signal, with the nearest axis to its left."""
    if len(table.columns[0].values) < 2:
        raise FileError(f"{file} holds only one row of numbers. A capture needs two or more.")
    if timebase.states_frequency(table):
        raise FileError(
            f"{file} is a table against frequency, not time. For an impedance sweep, use "
            "`ripplebeam fit`; for a spectrum, export the waveform instead."
        )
    if table is not first:
        table = replace(table, settings=table.settings or first.settings)
    columns = list(table.columns)
    known = (interval or timebase.stated_interval(table)) is not None
    index = columns.pop(0) if len(columns) > 1 and timebase.is_index(columns[0]) else None
    axes = [column for column in columns if timebase.is_time(column)]
    if not axes and len(columns) > 1:
        signal = columns[0].unit is not None and columns[0].unit.known
        if not signal and timebase.is_ramp(columns[0], strictly=known and interval is None):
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
    traces = []
    for k, column in enumerate(signals):
        before = [axis for axis in axes if axis.position < column.position] or axes[:1]
        name, unit = _name_and_unit(table, column, k, signals)
        labelled = replace(column, name=name, unit=unit)
        traces.append(_Trace(file, table, labelled, before[-1] if before else index, not before))
    return traces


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
        if found and len(listed := re.findall(r"\w+:\s*(\S+)", found[0].value)) == len(signals):
            return str(listed[number])
        if len(found) == len(signals):
            return found[number].value
        before = [setting for setting in found if setting.position <= column.position]
        return (before or found)[-1].value.split(":")[-1] if found else ""

    name = column.name
    if key_of(name) in ("", "value") or sum(other.name == name for other in signals) > 1:
        name = stated(_NAME) or name
    unit = column.unit if column.unit and column.unit.known else None
    unit = unit or parse_unit(stated(_UNIT)) or column.unit
    if unit is None and _CURRENT.search(name):
        unit = Unit("A")
    return name, unit


def _distinct_names(traces: list[_Trace]) -> list[str]:
    names = [trace.column.name or f"CH{k}" for k, trace in enumerate(traces, 1)]
    count = Counter(names)
    if len({trace.file for trace in traces}) > 1:
        names = [
            f"{Path(trace.file).stem}:{name}" if count[name] > 1 else name
            for name, trace in zip(names, traces, strict=True)
        ]
    count = Counter(names)
    return [f"{name} {k}" if count[name] > 1 else name for k, name in enumerate(names, 1)]


def _checked(group: dict[str, _Trace], interval: float | None, notes: list[str]) -> Capture:
    """Channels that share an axis, with every value and every step in time checked."""
    first = next(iter(group.values()))
    file, table = first.file, first.table
    rows = filled_rows(file, [trace.column for trace in group.values()], notes)
    columns = {name: replace(trace.column, name=name).rows(rows) for name, trace in group.items()}
    for column in columns.values():
        column.check(
            file,
            "Capture again within the instrument's range, cut the file there, or choose other "
            f"channels with {option('channel')}.",
        )
        if len(column.values) < 2:
            raise FileError(f"{file} holds only one whole row. A capture needs two or more.")
    axis = first.axis.rows(rows) if first.axis else None
    if axis and not first.counted:
        base = timebase.from_times(file, table, axis, interval, notes)
    else:
        base = timebase.from_index(file, table, axis, interval, notes)
        if axis is None:
            base = replace(base, start=base.start + (rows.start or 0) * base.interval)
    if not 1e-18 < base.interval < 1e9:
        raise FileError(f"{file}: a sample interval of {base.interval:g} s cannot be right.")
    _compare_length(file, table, notes)
    channels = tuple(_channel(file, column, base, notes) for column in columns.values())
    return Capture(base.start, float(f"{base.interval:.14g}"), channels)


def _compare_length(file: str, table: NumberTable, notes: list[str]) -> None:
    rows = len(table.columns[0].values)
    for setting in table.settings:
        read = table.dialect.number(setting.value.split(":")[-1])
        if _LENGTH.fullmatch(setting.key) and read and rows + 2 < read[0] < 1e12:
            notes.append(f"{file} announces {read[0]:,.0f} samples and holds {rows:,}.")
            return


def _channel(file: str, column: Column, base: Timebase, notes: list[str]) -> Channel:
    unit, values = column.unit or Unit(""), column.values
    if not unit.known and re.fullmatch(r".{1,2}[VA]", unit.symbol):
        raise FileError(
            f"{file}: the prefix of {unit.symbol!r}, the unit of {column.name}, cannot be read. "
            f'Name the columns with {option("columns")} "time (s), u (mV), …".'
        )
    if not unit.known:
        notes.append(f"{file}: the unit {unit.symbol!r} of {column.name} is not known here.")
    elif unit.factor == 1 and np.all(values[:1000] == np.round(values[:1000])):  # noqa: SIM102
        if np.ptp(values[:1000]) > 10:
            notes.append(
                f"{file}: {column.name} holds whole numbers only. If they are the converter's "
                f"counts, give their size with {option('scale')}."
            )
    if unit.factor != 1:
        values = values * unit.factor
    if base.uneven is not None:
        steps = float(base.uneven[-1] - base.uneven[0]) / base.interval
        if not 1 <= steps < MAX_INTERPOLATED:
            raise FileError(
                f"{file}: steps of {base.interval:g} s give {steps:,.0f} samples; 2 to "
                f"{MAX_INTERPOLATED:,} are possible. Choose another {option('interval')}."
            )
        times = base.start + base.interval * np.arange(int(steps + 1e-6) + 1)
        values = np.interp(times, base.uneven, values)
    return Channel(column.name, unit.symbol, values)


def _merged(parts: list[Capture], notes: list[str]) -> Capture:
    """Channels with axes of their own, over the time that all of them cover."""
    first = parts[0]
    for part in parts[1:]:
        if abs(part.interval / first.interval - 1) * min(part.samples, first.samples) > 0.5:
            raise FileError(
                f"{first.channels[0].name} is sampled every {first.interval:.7g} s and "
                f"{part.channels[0].name} every {part.interval:.7g} s, so they are not one "
                "acquisition. Analyse them one at a time."
            )
    start = max(part.start for part in parts)
    skips = [round((start - part.start) / first.interval) for part in parts]
    samples = min(part.samples - skip for part, skip in zip(parts, skips, strict=True))
    if samples < 2:
        raise FileError("the channels cover different times. Analyse them one at a time.")
    if any(part.samples > samples for part in parts):
        notes.append(
            f"The channels cover different times; the {samples:,} shared samples are used."
        )
    channels = [
        replace(
            channel,
            values=channel.values[skip : skip + samples],
            delay=part.start + skip * first.interval - start,
        )
        for part, skip in zip(parts, skips, strict=True)
        for channel in part.channels
    ]
    return Capture(start, first.interval, tuple(channels))


def _parse_scale(text: str) -> tuple[float, str]:
    """The factor, and the unit that results if the scale changes it."""
    match = re.fullmatch(r"\s*[x×]?([-+.\deE]+)\s*(?:[xX×]|:1|(\w+)\s*/\s*(\w+))?\s*", text)
    read = Dialect(";", ".").number(match[1]) if match else None
    if match and read and 1e-15 < abs(read[0]) < 1e15:
        if not match[2]:
            return read[0], ""
        above, below = parse_unit(match[2]), parse_unit(match[3])
        if above and below:
            factor = read[0] * above.factor / below.factor
            results = {("A", "V"): (factor, "A"), ("V", "A"): (1 / factor, "A")}
            results[("V", "V")] = (factor, "V")
            if result := results.get((above.symbol, below.symbol)):
                return result
    raise FileError(
        f"{text!r} is not a scale. Write a probe's factor as 10, and a transductor's as "
        '"100 A/V" or "10 mV/A"; put CHANNEL= before it for one channel.'
    )
