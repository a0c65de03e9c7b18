"""The report on a capture, with its figures."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from circuits.arrays import FloatArray
from ripplebeam.analyses.bench.keys import keys_chapter
from ripplebeam.analyses.scope.words import (
    analysed_signals,
    extent_sentence,
    lead_sentences,
    overview,
    ripple_unit,
    signal_doubts,
    signal_sentences,
)
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import Block, Chapter, Notice, Page, Plot, Table
from ripplebeam.report.style import PALETTE, new_figure, plain, styled
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_MOST_DRAWN = 10  # signals
_AXES = {"V": "Voltage (V)", "A": "Current (A)", "": "Value"}
_COLUMNS = 2000  # of a trace: more than a page can show
_TIME_UNITS = {0: "s", -3: "ms", -6: "µs", -9: "ns"}


def stored_page(study: Study | None, stored: StoredArrays) -> Page:
    signals = analysed_signals(stored)[:_MOST_DRAWN]
    answer: list[Block] = []
    if stored["leads"]:
        sentence, caveats = lead_sentences(stored["leads"])
        answer += [sentence, *map(Notice, caveats)]
    analysed = dict(analysed_signals(stored))
    if analysed and not stored["leads"]:
        answer.append(signal_sentences(*signals[0])[0])
    if analysed:
        (header, *rows), caption = overview(analysed)
        answer.append(Table(header, rows, caption))
    for name, signal in stored["channels"].items():
        if name not in dict(signals):  # it has no chapter
            answer.append(" ".join(signal_sentences(name, signal)))
        if signal["unit"] == "A" or not stored["leads"]:
            answer += [Notice(f"{name}: {text}") for text in signal_doubts(signal)]
    answer += [Notice(str(note)) for note in (*stored.get("warnings", ()), *stored["notes"])]
    chapters = [
        _capture(stored),
        _leads(stored),
        *(_signal(k, name, x, _start(stored)) for k, (name, x) in enumerate(signals, 1)),
        keys_chapter(stored["study"]),
    ]
    return Page(f"Capture {', '.join(stored['files'])}", extent_sentence(stored), answer, chapters)


def _start(stored: StoredArrays) -> float:
    """On the axis by which a stretch is chosen."""
    return float(stored["start"] - stored.get("origin", 0.0))


def _capture(stored: StoredArrays) -> Chapter:
    panels: dict[str, dict[str, np.ndarray]] = {}
    rows: list[tuple[str, ...]] = []
    for name, signal in stored["channels"].items():
        unit, step = signal["unit"], signal["series"]["step"]
        if len(rows) < _MOST_DRAWN:
            panels.setdefault(_AXES.get(unit, unit), {})[name] = signal["series"]["values"]
        keys = ("first", "last", "mean", "rms", "peak_to_peak")
        rows.append((name, *(show(signal[key], unit, 5) for key in keys)))
    plot = Plot("capture", waveforms(panels, _start(stored), step), "The channels, after scaling.")
    header = ("Channel", "First", "Last", "Mean", "rms", "Peak to peak")
    return Chapter("The capture", [plot, Table(header, rows)])


def _leads(stored: StoredArrays) -> Chapter:
    if not (leads := stored["leads"]):
        return Chapter("Common and differential mode", [])
    plus, minus = (stored["channels"][leads[lead]] for lead in ("plus", "minus"))
    step, unit = plus["series"]["step"], plus["unit"]
    shown = slice(max(int(3 * leads["period"] / step), 50) if leads["period"] else None)
    first, second = (np.asarray(x["series"]["values"]) - x["mean"] for x in (plus, minus))
    suffix = f" ({unit})" if unit else ""
    panels = {f"Less the mean{suffix}": {"V₊G": first[shown], "−V₋G": -second[shown]}}
    panels |= {
        f"{name}{suffix}": {name: mode["series"]["values"][shown]}
        for name, mode in stored["modes"].items()
    }
    caption = (
        "V_CM = V₊G + V₋G and V_DM = V₊G − V₋G. In a balanced supply the first two curves "
        "coincide, and V_CM is constant."
    )
    row = [show(x["peak_to_peak"], unit, 4) for x in (plus, minus, *stored["modes"].values())]
    row += [
        percent(leads["mismatch"], 3),
        "none" if leads["lag"] is None else show(leads["lag"], "s"),
    ]
    table = Table(
        ("V₊G", "V₋G", "V_CM", "V_DM", "Mismatch", "Lag"),
        [row],
        "Voltages are peak to peak. The mismatch compares rms values, which noise disturbs less.",
    )
    plot = Plot("leads", waveforms(panels, _start(stored), step), caption)
    return Chapter("Common and differential mode", [table, plot])


def _signal(number: int, name: str, signal: StoredArrays, start: float) -> Chapter:
    unit, relative = ripple_unit(signal), signal["lowest"] is not None
    spectrum, noise, lines = signal["spectrum"], signal["noise"], signal["lines"]
    label = "ΔI/I" if relative else f"Ripple ({unit})" if unit else "Ripple"
    figure = ripple_and_spectrum(
        signal["series"]["ripple"],
        (start, signal["series"]["step"]),
        (label, f"Power density ({unit + '²' if unit else '1'}/Hz)"),
        (spectrum["frequency"], spectrum["density"], spectrum["fitted"]),
        noise["floor"] if noise else 0.0,
        lines["frequency"],
    )
    caption = f"{name} without its programme, and its one-sided spectrum (Welch, Hann window)."
    if spectrum["fitted"] is not None:
        caption += " The fit is Ornstein-Uhlenbeck noise, with its aliases, on a white floor."
    blocks: list[Block] = [
        " ".join(signal_sentences(name, signal)),
        *map(Notice, signal_doubts(signal)),
        Plot(f"spectrum_{number}", figure, caption),
    ]
    rows = [
        (
            show(f, "Hz", 5),
            show(a, signal["unit"]),
            *([show(a / signal["lowest"])] if relative else []),
        )
        for f, a in zip(lines["frequency"], lines["amplitude"], strict=True)
    ]
    if rows:
        header = ("Line", "Peak amplitude", *(["ΔI/I"] if relative else []))
        where = f"At a current of {show(signal['lowest'], 'A', 4)}." if relative else ""
        blocks.append(Table(header, rows, where))
    return Chapter(f"Lines and noise of {name}", blocks)


@styled
def waveforms(panels: Mapping[str, Mapping[str, FloatArray]], start: float, step: float) -> Figure:
    """One panel for each axis label, with its traces by name."""
    figure, axes = new_figure(len(panels), 1, 0.9 + 1.7 * len(panels), sharex=True)
    colour = 0
    for panel, (label, traces) in zip(axes, panels.items(), strict=True):
        for name, values in traces.items():
            time_label = _trace(panel, values, start, step, plain(name), PALETTE[colour % 7])
            colour += 1
        panel.set_ylabel(plain(label))
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel(time_label)
    return figure


@styled
def ripple_and_spectrum(
    ripple: FloatArray,
    times: tuple[float, float],
    labels: tuple[str, str],
    spectrum: tuple[FloatArray, FloatArray, FloatArray | None],
    floor: float,
    lines: FloatArray,
) -> Figure:
    """`times` is the start and the step; `spectrum` is frequency, measured and fitted density."""
    figure, (left, right) = new_figure(1, 2, width_ratios=(2, 3))
    left.set(xlabel=_trace(left, ripple, *times, "", PALETTE[0]), ylabel=plain(labels[0]))
    frequency, density, fitted = spectrum
    right.set(xlabel="Frequency (Hz)", ylabel=plain(labels[1]))
    if not np.any(density > 0):
        return figure
    right.loglog(frequency, density, color=PALETTE[0], linewidth=0.7, label="Measured")
    lowest = float(np.percentile(density[density > 0], 0.5)) / 5
    if fitted is not None:
        right.loglog(frequency, fitted, color=PALETTE[1], linewidth=1.8, label="Fitted noise")
    if floor > lowest:
        right.axhline(floor, color=PALETTE[6], linestyle=":", label="Its white floor")
    if len(lines):
        heights = np.interp(lines, frequency, np.maximum(density, np.roll(density, 1)))
        right.plot(lines, 2.2 * heights, "v", color=PALETTE[2], markersize=4, label="Lines")
    right.set_ylim(lowest, 8 * density.max())
    figure.legend(loc="outside upper right", ncols=4)
    return figure


def _trace(
    axes: Axes, values: FloatArray, start: float, step: float, name: str, colour: str
) -> str:
    """Draw a series, a long one by its envelope, and return the time axis's label."""
    exponent = min(max(3 * math.floor(math.log10(len(values) * step / 2) / 3), -9), 0)
    times = (start + step * np.arange(len(values))) / 10.0**exponent
    if (group := len(values) // _COLUMNS) > 2:
        blocks = np.asarray(values)[: len(values) // group * group].reshape(-1, group)
        values = np.column_stack([blocks.min(axis=1), blocks.max(axis=1)]).ravel()
        times = np.repeat(times[group // 2 :: group][: len(blocks)], 2)
    axes.plot(times, values, color=colour, linewidth=0.7, label=name)
    return f"Time ({_TIME_UNITS[exponent]})"
