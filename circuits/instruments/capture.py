"""Oscilloscope captures: channels on one even time axis, from one file or several."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from circuits.arrays import FloatArray
from circuits.instruments import timebase
from circuits.instruments.cells import Dialect
from circuits.instruments.stated import RECORD_LENGTH
from circuits.instruments.table import Column, Layout, NumberTable, are_counts, filled_rows
from circuits.instruments.text import FileError
from circuits.instruments.timebase import Timebase, Timing
from circuits.instruments.traces import Trace, distinct_names, find_traces
from circuits.options import option
from circuits.units import Unit, parse_unit

MAX_CHANNELS = 64
MAX_INTERPOLATED = 20_000_000  # samples


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal of a capture, under the `name` that its file gives it.

    `values` (samples,) are in `unit`, with no prefix: "V", "A", another that the file names, or "".
    They follow the capture's times by `delay` (s), which is under half a step. A channel is not
    `calibrated` if it may hold a converter's counts or fractions of its range, and has no scale.
    """

    name: str
    unit: str
    values: FloatArray
    delay: float = 0.0
    calibrated: bool = True


@dataclass(frozen=True, eq=False)
class Capture:
    """The `channels` of one acquisition, sampled every `interval` from `start`, in s.

    `notes` say what the reader assumed or left out. `dated` says whether `start` is a time of day,
    or counts from an epoch. If uneven times were interpolated, `longest_step` (s) is their longest.
    """

    start: float
    interval: float
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()
    dated: bool = False
    longest_step: float = 0.0

    @property
    def samples(self) -> int:
        """The number of samples in each channel."""
        return len(self.channels[0].values)

    @property
    def times(self) -> FloatArray:
        """The time of each sample, in s."""
        return self.start + self.interval * np.arange(self.samples)

    def channel(self, name: str | int) -> Channel:
        """A channel by its name, in any letter case, or else by its number from 1."""
        return self.channels[_choose([channel.name for channel in self.channels], name)]

    @property
    def origin(self) -> float:
        """The time, in s, from which `between` counts: 0, or in a dated log the first sample's."""
        return self.start if self.dated else 0.0

    def between(self, start: float, stop: float) -> "Capture":
        """The samples from `start` to `stop`, in s after `origin`. Either may be infinite."""
        first = self.start - self.origin
        ends = np.clip((np.array([start, stop]) - first) / self.interval, -1, self.samples)
        rows = slice(max(math.ceil(ends[0] - 1e-6), 0), math.floor(ends[1] + 1e-6) + 1)
        if len(range(self.samples)[rows]) < 2:
            raise FileError(
                f"the capture runs from {first:g} to {first + (self.samples - 1) * self.interval:g}"
                f" s, and holds under two samples from {start:g} to {stop:g} s. "
                f"Change {option('stretch')}."
            )
        channels = tuple(replace(x, values=x.values[rows]) for x in self.channels)
        return replace(self, start=self.start + rows.start * self.interval, channels=channels)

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
                values = channel.values * factor
                channel = Channel(channel.name, unit or channel.unit, values, channel.delay)
            channels.append(channel)
        return replace(self, channels=tuple(channels))


def read_capture(
    paths: str | Path | Sequence[str | Path],
    layout: Layout | None = None,
    *,
    interval: float | None = None,
    channels: Sequence[str | int] = (),
) -> Capture:
    """Read one acquisition from the file or files at `paths`.

    A file may be text, a spreadsheet, TDMS, HDF5, MAT, WAV, NumPy, SPICE raw or an oscilloscope's
    own waveform. `layout` settles what it leaves open. `interval` (s) is the sample interval of a
    file with no times, or the step to which uneven times are interpolated. `channels` chooses some
    by name or by number from 1; by default all are read.
    """
    if interval is not None and not 0 < interval < math.inf:
        raise FileError(
            f"a sample interval of {interval:g} s is not possible. Give one above zero."
        )
    notes: list[str] = []
    files = [paths] if isinstance(paths, str | Path) else paths
    traces = find_traces(files, layout or Layout(), interval, notes)
    names = distinct_names(traces)
    chosen = list(dict.fromkeys(_choose(names, name) for name in channels)) or range(len(traces))
    if not 0 < len(chosen) <= MAX_CHANNELS:
        raise FileError(
            f"the capture has {len(chosen)} channels; 1 to {MAX_CHANNELS} can be read. "
            f"Choose some with {option('channel')}."
        )
    return capture_of({names[k]: traces[k] for k in chosen}, interval, notes)


def capture_of(traces: dict[str, Trace], interval: float | None, notes: list[str]) -> Capture:
    """Some traces by their names, on one even time axis."""
    groups: dict[tuple[int, Timing], dict[str, Trace]] = {}
    for name, trace in traces.items():
        groups.setdefault((id(trace.axis or trace.table.columns), trace.timing), {})[name] = trace
    earliest = min((timing.clock for _, timing in groups if timing.clock), default=0.0)
    parts = []
    for (_, timing), group in groups.items():
        part = _checked(group, interval, notes)
        late = timing.clock - earliest if timing.clock and not part.dated else 0.0
        parts.append(replace(part, start=part.start + round(late, 10)))
    capture = _merged(parts, notes)
    ordered = tuple(map({x.name: x for x in capture.channels}.__getitem__, traces))
    return replace(capture, channels=ordered, notes=tuple(dict.fromkeys(notes)))


def _choose(names: list[str], wanted: str | int) -> int:
    text = str(wanted).strip()
    for fold in (str, lambda name: name.casefold().replace(" ", "")):
        if isinstance(wanted, str) and fold(text) in (folded := list(map(fold, names))):
            return folded.index(fold(text))
    if text.isdecimal() and 1 <= int(text[:9]) <= len(names):
        return int(text) - 1
    raise FileError(f"there is no channel {text}. The capture has {', '.join(names[:20])}.")


def _checked(group: dict[str, Trace], interval: float | None, notes: list[str]) -> Capture:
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
    longest = 0.0 if base.uneven is None else float(np.diff(base.uneven).max())
    return Capture(base.start, float(f"{base.interval:.14g}"), channels, (), base.dated, longest)


def _compare_length(file: str, table: NumberTable, notes: list[str]) -> None:
    rows = len(table.columns[0].values)
    for setting in table.settings:
        read = table.dialect.number(setting.value.split(":")[-1])
        if RECORD_LENGTH.fullmatch(setting.key) and read and rows + 2 < read[0] < 1e12:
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
    if counted := column.calibrated and unit.factor == 1 and are_counts(values):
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
        times = base.interval * np.arange(int(steps + 1e-6) + 1)
        values = np.interp(times, base.uneven - base.start, values)
    return Channel(column.name, unit.symbol, values, calibrated=column.calibrated and not counted)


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
    longest = max(part.longest_step for part in parts)
    return Capture(start, first.interval, tuple(channels), (), first.dated, longest)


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
