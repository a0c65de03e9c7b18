"""A control room's file, as signals of the beam against time or as a list of lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from beam.lattice.names import listing
from circuits.instruments.capture import Capture, capture_of
from circuits.instruments.cells import LENGTHS
from circuits.instruments.formats import choose, read_tables
from circuits.instruments.line_table import LineColumn, line_columns, lists_lines
from circuits.instruments.table import OVERFLOW, Column, Layout, NumberTable, note_unread
from circuits.instruments.text import FileError
from circuits.instruments.timebase import is_index, is_time
from circuits.instruments.traces import Trace, is_against_time, traces_of
from circuits.units import Unit
from ripplebeam.analyses.diagnose.lines import FEWEST_SAMPLES, MeasuredLine
from ripplebeam.analyses.diagnose.signals import (
    POSITIONS,
    SPILL,
    BeamSignal,
    LabelReader,
    SignalLabel,
    to_peak,
)
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.frequencies import aliased
from ripplebeam.power.captures import install_lines, stretch_of

MOST_SIGNALS = 2000
_TURNS = re.compile(r"\W*(?:n[_ ]?)?turns?(?:[\W_]*(?:number|index|no|nr|n|id|count))?\W*", re.I)
_COUNTED = re.compile(r"[^(\[]*(?:[(\[](?:counts?|particles|hits|events|#|1|-|.*bin)[)\]]\s*)?")
_SUFFIX = re.compile(r"[\d.]\s*([^\W\d]+)$")
_LOOKED_AT = 50  # rows
_MISSING = 0.02  # of a column: more, even at its ends, is a monitor that failed
_SAME_LINE = 1e-3  # frequencies in a table that differ by a smaller share
_TABLE_NOISE = 0.01  # of a line's rms, where a table gives no errors
_NEAR_TUNE = 0.05


class ReadOptions(NamedTuple):
    """The arguments of `diagnose` that say how a file is read."""

    channels: Sequence[str] = ()
    without: Sequence[str] = ()
    unit: str | None = None
    levels: str | None = None
    interval: float | None = None
    stretch: str | None = None
    layout: Layout = Layout()


class SpillRecord(NamedTuple):
    """Arrival times in s or, with `counts`, the starts of bins."""

    times: FloatArray
    counts: FloatArray | None = None
    is_counted: bool = True  # or else an analogue signal


@dataclass(frozen=True, eq=False)
class Measurement:
    """It has `values` against time, `lines` from a table, or a `spill`."""

    signals: tuple[BeamSignal, ...]
    values: np.ndarray | None = None  # (signals, samples) in single precision, less their means
    interval: float = 0.0  # s
    by_turn: bool = False  # each row is one passage of the beam round the ring, and no one instant
    delays: FloatArray | float = 0.0  # s, of each signal after the times of the rows
    lines: Sequence[MeasuredLine] = ()
    spill: SpillRecord | None = None
    dead: list[str] = field(default_factory=list)  # the signals that are left out


def read_measurement(
    path: str | Path, chain: Chain, options: ReadOptions, notes: list[str]
) -> Measurement:
    """What the reader assumed or left out is added to `notes`."""
    file, layout = str(path), options.layout
    with install_lines():
        tables, settled = read_tables(path, layout, _suits, notes)
    if layout.table is not None and not settled:
        tables = [tables[choose(file, [x.name for x in tables], layout.table)]]
    try:
        return _of_tables(file, tables, settled, chain, options, notes)
    except (StudyError, FileError) as error:  # a column that was not read may be the cause
        note_unread(file, tables[0].others, said := [str(error)])
        raise type(error)(" ".join(said)) from None


def _of_tables(
    file: str,
    tables: list[NumberTable],
    settled: bool,
    chain: Chain,
    options: ReadOptions,
    notes: list[str],
) -> Measurement:
    layout = options.layout
    reader = LabelReader(file, chain.bunch.rf.at_injection, options.unit, notes)
    if any(map(lists_lines, tables)):
        if options.stretch or options.interval:
            raise StudyError(f"{file} is a table of lines, which has no --stretch or --interval.")
        columns = line_columns(file, tables, settled, layout, notes, phases=True)
        return _of_table(file, tables, [*columns], reader, options, notes)
    if times := _arrival_times(file, tables[0], notes):
        if len(tables) > 1:
            notes.append(f"{file} holds {len(tables)} records, and the first is read. See --table.")
        return _of_arrivals(file, times, options)
    period, traces, by_turn = chain.bunch.lattice.revolution_period, list[Trace](), False
    for table in tables:
        by_turn |= any(map(_counts_turns, table.columns))
        table = _with_times(table, tables[0], period)
        traces += traces_of(file, table, options.interval, bool(layout.columns), notes)
    labels = _labels(file, [_label(x.column) for x in traces], reader, options, notes)
    _refuse_other_units(file, tables, [x.column for x in traces], labels)
    signals, factors = _signals(file, traces, labels, chain, notes)
    dead = _drop_broken(file, signals, notes)
    named = {signal.name: trace for signal, trace in signals.items()}
    capture = stretch_of(capture_of(named, options.interval, notes), options.stretch)
    notes[:] = capture.notes
    if capture.samples < FEWEST_SAMPLES:
        raise StudyError(
            f"{file} has {capture.samples} samples, and a spectrum needs {FEWEST_SAMPLES} or more."
        )
    if (first := next(iter(signals))).kind == SPILL:
        return _of_counts(capture, signals[first].column.label)
    by_turn |= abs(capture.interval / period - 1) < 0.01
    return _of_capture(file, capture, {x: factors[x] for x in signals}, by_turn, dead, notes)


def _suits(table: NumberTable) -> bool:
    return is_against_time(table) or lists_lines(table) or any(map(_counts_turns, table.columns))


def _counts_turns(column: Column) -> bool:
    return bool(_TURNS.fullmatch(column.label or column.name))


def _with_times(table: NumberTable, first: NumberTable, period: float) -> NumberTable:
    """With its turns as times, unless it has both. Its row of labels is no row of settings."""
    has_time, columns = any(map(is_time, table.columns)), []
    for column in table.columns:
        if not _counts_turns(column):
            columns.append(column)
        elif not has_time:
            seconds = period * column.values
            columns.append(replace(column, name="time", unit=Unit("s"), values=seconds))
    labels = {column.label for column in table.columns}
    settings = [x for x in table.settings or first.settings if x.value not in labels]
    return replace(table, columns=columns, settings=settings)


def _label(column: Column) -> str:
    """With a name or a unit that the file states apart from its row of labels."""
    label = column.label if column.name in column.label else column.name
    stated = column.unit.symbol if column.unit and not column.unit.known else ""
    return _with_unit(label, stated)


def _with_unit(label: str, unit: str) -> str:
    is_there = re.search(rf"(?<![a-z]){re.escape(unit)}(?![a-z])", label, re.IGNORECASE)
    return label if is_there or not unit else f"{label} ({unit})"


def _refuse_other_units(
    file: str, tables: list[NumberTable], columns: list[Column], labels: list[SignalLabel | None]
) -> None:
    """In a position's cells. The reader would take 0.5 m for 0.5 milli, as instruments mean it."""
    pairs = zip(columns, labels, strict=True)
    positions = {
        x.position: x for x, y in pairs if y and y.signal.kind in POSITIONS and y.role != "phase"
    }
    for table in tables:
        for line in table.columns[0].lines[:_LOOKED_AT].tolist():
            for k, cell in enumerate(table.cells(line)):
                unit = k in positions and cell[-1:].isalpha() and _SUFFIX.search(cell)
                if unit and unit[1] not in LENGTHS and table.dialect.number(cell):
                    raise StudyError(
                        f"{file}, line {line}: {positions[k].label} holds {cell!r}. Write a "
                        "position's cells in nm, um or mm, or as plain numbers under a label with "
                        "their unit."
                    )


def _labels(
    file: str, texts: list[str], reader: LabelReader, options: ReadOptions, notes: list[str]
) -> list[SignalLabel | None]:
    """None for each column that is left out."""

    def chosen(flag: str, patterns: Sequence[str]) -> set[int]:
        fitting: set[int] = set()
        for pattern in patterns:
            start = pattern.strip().casefold().replace("[", "[[]")
            forms = start, f"{start}[ _:.(/[]*", f"* | {start}", f"* | {start} *"
            fits = {k for k, x in enumerate(texts) for y in forms if fnmatchcase(x.casefold(), y)}
            if not fits:
                raise StudyError(f"{flag} {pattern} fits no column of {file}: {listing(texts)}.")
            fitting |= fits
        return fitting

    wanted = chosen("--channel", options.channels) or set(range(len(texts)))
    kept = sorted(wanted - chosen("--without", options.without))
    labels = dict(zip(kept, reader.read_all([texts[k] for k in kept]), strict=True))
    if not any(labels.values()):
        raise StudyError(
            f"{file} has no column of the beam among {listing(x or '(no label)' for x in texts)}. "
            'Label them in the file or with --columns, as in "BPM3 y (um)", "Qx", "counts" or '
            '"arrival time (us)".'
        )
    if others := [texts[k] or "(no label)" for k, label in labels.items() if not label]:
        notes.append(f"{file}: no position, tune or spill, and so not read: {listing(others)}.")
    return [labels.get(k) for k in range(len(texts))]


def _signals(
    file: str, traces: list[Trace], labels: list[SignalLabel | None], chain: Chain, notes: list[str]
) -> tuple[dict[BeamSignal, Trace], dict[BeamSignal, float]]:
    """Each with its column, and the factor to SI units. A spill is read only if it stands alone."""
    pairs = [(x, label) for x, label in zip(traces, labels, strict=True) if label]
    steady = [pair for pair in pairs if pair[1].signal.kind != SPILL and pair[1].role == "level"]
    if steady and (others := [x.column.label for x, y in pairs if (x, y) not in steady]):
        notes.append(f"{file}: not read beside the positions and tunes: {listing(others)}.")
    signals, factors = dict[BeamSignal, Trace](), dict[BeamSignal, float]()
    for trace, (signal, factor, *_) in steady or pairs:
        if signal.kind.startswith("Q"):
            signal, sign = _tune(file, trace.column, signal, chain, notes)
            factor *= sign
        if signal in signals:
            raise StudyError(
                f"{file} has {signal.name} twice: {signals[signal].column.label} and "
                f"{trace.column.label}. Choose with --channel or --without."
            )
        column = replace(trace.column, unit=None, calibrated=False)
        signals[signal], factors[signal] = replace(trace, column=column), factor
    _refuse_too_many(file, len(signals))
    return signals, factors


def _refuse_too_many(file: str, count: int) -> None:
    if count > MOST_SIGNALS:
        raise StudyError(
            f"{file} has {count:,} signals, and the limit is {MOST_SIGNALS:,}. Choose some with "
            "--channel."
        )


def _tune(
    file: str, column: Column, signal: BeamSignal, chain: Chain, notes: list[str]
) -> tuple[BeamSignal, int]:
    """With its plane. A spectrum shows a tune above the half integer mirrored, and so negated."""
    optics, values = chain.bunch.optics, column.values[np.abs(column.values) < OVERFLOW]
    tunes, mean = {"Qx": optics.qx, "Qy": optics.qy}, float(values.mean()) if len(values) else 0.0
    if signal.kind == "Q":
        apart = {x: float(abs(aliased(mean) - aliased(tune))) for x, tune in tunes.items()}
        near, far = sorted(apart, key=apart.__getitem__)
        if apart[near] > min(_NEAR_TUNE, apart[far] / 2):
            raise _no_plane(file, column.label)
        notes.append(f"{file}: by its mean, {column.label} is taken for {near}.")
        signal = BeamSignal(near, near)
    tune = tunes[signal.kind]
    is_mirrored = aliased(mean + tune) < np.minimum(_NEAR_TUNE, aliased(mean - tune))
    return signal, -1 if is_mirrored and mean > 0.01 else 1


def _no_plane(file: str, label: str) -> StudyError:
    return StudyError(f'{file}: {label} names no plane. Label it "Qx" or "Qy".')


def _drop_broken(file: str, signals: dict[BeamSignal, Trace], notes: list[str]) -> list[str]:
    """Leave out those with gaps or overflows of their own. The reader judges rows that fail."""
    bad = {x: ~(np.abs(trace.column.values) < OVERFLOW) for x, trace in signals.items()}
    broken = {
        x: int(signals[x].column.lines[rows.argmax()])
        for x, rows in bad.items()
        if rows.mean() > _MISSING or rows[rows.argmin() : len(rows) - rows[::-1].argmin()].any()
    }
    if not 0 < 2 * len(broken) <= len(signals):
        return []
    for signal in broken:
        del signals[signal]
    named = listing(f"{signal.name} (line {line})" for signal, line in broken.items())
    notes.append(f"{file}: left out, for a gap or a cell that is no number: {named}.")
    return [signal.name for signal in broken]


def _of_capture(
    file: str,
    capture: Capture,
    signals: dict[BeamSignal, float],
    by_turn: bool,
    dead: list[str],
    notes: list[str],
) -> Measurement:
    channels = dict(zip(signals, capture.channels, strict=True))
    alive = {signal: x for signal, x in channels.items() if np.ptp(x.values)}
    if not alive:
        raise StudyError(f"{file}: every signal is constant. Check that the beam was there.")
    if flat := [signal.name for signal in signals if signal not in alive]:
        notes.append(f"Left out as dead, since they never change: {listing(flat)}.")
    values = np.empty((len(alive), capture.samples), np.float32)
    for row, (signal, channel) in zip(values, alive.items(), strict=True):
        row[:] = signals[signal] * (channel.values - channel.values.mean())
    delays = np.array([channel.delay for channel in alive.values()])
    return Measurement(tuple(alive), values, capture.interval, by_turn, delays, dead=dead + flat)


def _of_counts(capture: Capture, label: str) -> Measurement:
    values = capture.channels[0].values
    is_whole = bool(np.all((values >= 0) & (values == np.round(values))))
    is_counted = is_whole and bool(_COUNTED.fullmatch(label.casefold()))
    spill = SpillRecord(capture.times - capture.start, values, is_counted)
    return Measurement((BeamSignal(SPILL, SPILL),), interval=capture.interval, spill=spill)


def _arrival_times(file: str, table: NumberTable, notes: list[str]) -> Column | None:
    """The column of a table that says so, or that holds nothing but times."""
    columns = [x for x in table.columns if not is_index(x)]
    arrivals = [x for x in columns if re.search("arriv", x.label, re.IGNORECASE)]
    if not (arrivals or (len(columns) == 1 and is_time(columns[0]))):
        return None
    column = (arrivals or columns)[0]
    column.check(file, "Mend or remove the line.")
    if not (column.unit and column.unit.symbol == "s"):
        raise StudyError(f'{file}: {column.title} has no unit. Label it as in "arrival time (us)".')
    note_unread(file, table.others, notes)
    if others := [x.label or x.title for x in columns if x is not column]:
        notes.append(f"{file}: each row is one particle. Not read: {listing(others)}.")
    return replace(column, values=column.values * column.unit.factor)


def _of_arrivals(file: str, column: Column, options: ReadOptions) -> Measurement:
    if options.stretch:
        raise StudyError(f"{file} holds arrival times, which have no --stretch. Cut the file.")
    times = np.sort(column.values)
    if len(steps := np.diff(times)) and steps.std() < 0.1 * steps.mean():
        raise StudyError(f"{file} holds even times and no signal. Export the data with them.")
    is_dated = times[0] > 10 * np.ptp(times)
    spill = SpillRecord(times - times[0] * is_dated)
    return Measurement((BeamSignal(SPILL, SPILL),), interval=options.interval or 0.0, spill=spill)


def _of_table(
    file: str,
    tables: list[NumberTable],
    columns: list[LineColumn],
    reader: LabelReader,
    options: ReadOptions,
    notes: list[str],
) -> Measurement:
    labels = _labels(file, _with_phases_named(columns), reader, options, notes)
    _refuse_other_units(file, tables, [x.column for x in columns], labels)
    pairs = [(x, label) for x, label in zip(columns, labels, strict=True) if label]
    entries: dict[float, dict[tuple[BeamSignal, str], float]] = {}
    for column, (signal, factor, role, level) in pairs:
        if signal.kind == "Q":
            raise _no_plane(file, column.name)
        if role != "phase":
            factor *= to_peak(options.levels or level or "peak")
        for line, frequency, value in zip(*column[3:], strict=True):
            if frequency <= 0:
                raise StudyError(f"{file}, line {line}: a line needs a frequency above zero.")
            same = (x for x in entries if abs(x / frequency - 1) < _SAME_LINE)
            entry = entries.setdefault(next(same, float(frequency)), {})
            if (signal, role) in entry:
                raise StudyError(
                    f"{file}, line {line}: {signal.name} has a line at {frequency:g} Hz already. "
                    "Give each line once; for a whole spectrum, give the record against time."
                )
            entry[signal, role] = factor * value
    if not options.levels and any(x.role == "level" and not x.level for _, x in pairs):
        notes.append(f"{file}: the levels are taken as peaks. If they are not, give --levels.")
    signals = tuple(dict.fromkeys(x.signal for _, x in pairs if x.role == "level"))
    _refuse_too_many(file, len(signals))
    if bare := [x.name for x, label in pairs if label.signal not in signals]:
        raise StudyError(f"{file}: {bare[0]} has no column of levels. Add one, or see --without.")
    lines = [_listed_line(frequency, entry, signals) for frequency, entry in entries.items()]
    for line, entry in zip(lines, entries.values(), strict=True):
        lacking = [x for x in signals if entry.get((x, "level")) and (x, "phase") not in entry]
        if lacking and any(role == "phase" for _, role in entry):
            is_out = np.isinf(line.noise[signals.index(lacking[0])])
            notes.append(
                f"{file}: at {line.frequency:g} Hz there is no phase for "
                f"{listing(x.name for x in lacking)}, so "
                f"{'those levels are left out' if is_out else 'no phase is used'}."
            )
    return Measurement(signals, lines=[line for line in lines if line.amplitude.any()])


def _with_phases_named(columns: list[LineColumn]) -> list[str]:
    """Their names. A column that is labelled only "Phase (deg)" belongs to the one before it."""
    names = [_with_unit(x.name, x.symbol) for x in columns]
    return [
        f"{before} {name}" if re.fullmatch(r"(?i)phase\W*(?:deg\w*|rad)?\W*", name) else name
        for before, name in zip(["", *names], names, strict=False)
    ]


def _listed_line(
    frequency: float, entry: dict[tuple[BeamSignal, str], float], signals: tuple[BeamSignal, ...]
) -> MeasuredLine:
    """A signal is not known if it lacks the line, or a phase that most have. A sign is a phase."""
    level, phase, error = (
        np.array([entry.get((x, role), np.nan) for x in signals])
        for role in ("level", "phase", "error")
    )
    is_known = ~np.isnan(level)
    units = np.array(["m" if x.kind in POSITIONS else x.kind for x in signals])
    if has_phase := bool(np.isfinite(phase[is_known]).sum() > is_known.sum() / 2):
        is_known &= np.isfinite(phase) | (level == 0)
    phase *= has_phase
    has_phase |= bool((level < 0).any())
    amplitude = np.nan_to_num(level * np.exp(1j * np.nan_to_num(phase)))
    power = {x: np.mean(np.abs(amplitude[units == x]) ** 2) for x in np.unique(units)}
    assumed = _TABLE_NOISE**2 * np.array([power[x] for x in units]) + 1e-30
    noise = np.where(is_known, np.where(error > 0, 2 * error**2, assumed), np.inf)
    return MeasuredLine(frequency, amplitude, noise, np.zeros((len(signals), 0)), has_phase)
