"""The report of a diagnosis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from beam.lattice.names import listing
from ripplebeam.analyses.diagnose import RECORD, words
from ripplebeam.analyses.diagnose.stored import ROUNDING, SCATTER, DiagnosedLine, lines_of
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import (
    Block,
    Chapter,
    Notice,
    Page,
    Plot,
    Table,
    assumed_chapter,
    heading,
)
from ripplebeam.report.style import PALETTE, legend_above, new_figure, styled
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_MEASURED, _MODEL, _FAINT = PALETTE[0], PALETTE[1], PALETTE[-1]
_SCALES = {"x": (1e6, "x (µm)"), "y": (1e6, "y (µm)"), "spill": (100.0, "Modulation (%)")}
_DRAWN, _LISTED, _UNSEEN = 4, 12, 8  # lines with a figure; candidates; lines of the study alone


def stored_page(study: Study, stored: StoredArrays) -> Page:
    lines = lines_of(stored)
    answer: list[Block] = [
        words.headline(stored, lines),
        *filter(None, [words.duty_factor(stored)]),
    ]
    if lines:
        header, *rows = words.line_rows(lines)
        answer += map(Notice, words.caveats(lines[0]))
        if tied := words.tied_first(lines[0]):
            labels, *candidates = words.candidate_rows(tied)
            answer += [Table(labels, candidates), words.deciding(lines[0])]
        if len(lines) > 1 or not tied:
            answer.append(Table(header, rows, words.assumptions(stored, lines)))
        else:
            answer.append(words.assumptions(stored, lines))
    answer += stored["notes"].tolist()
    each = [x for k, line in enumerate(lines, 1) for x in _line_blocks(stored, line, k)]
    compared = _comparison(stored, lines)
    chapters = [
        Chapter(
            "Measured beside predicted" if compared else "The spectrum",
            [*_spectra(stored, lines), *compared],
        ),
        Chapter("Line by line", each),
        Chapter("Method", _method(stored)),
        assumed_chapter(study, *RECORD.rests_on),
    ]
    return Page(f"The lines in {stored['file']}", heading(study), answer, chapters)


def _spectra(stored: StoredArrays, lines: list[DiagnosedLine]) -> list[Block]:
    if not (lines or stored["duration"]):
        return []
    caption = "Each line's peak."
    if stored["spill"]:
        caption = "The spill's modulation, with the mean counting noise removed."
    elif stored["duration"]:
        caption = (
            "The peak that a line would have at each frequency, and the lines that were found."
        )
    if len(stored["signals"]["kind"]) > len(stored["kinds"]):
        caption += " Positions are the rms over the monitors."
    if any(np.isfinite(line.ratios).any() for line in lines):
        caption += " Beside a line stands its ratio to the predicted one."
    return [Plot("spectrum", spectrum_figure(stored, lines), caption)]


def _comparison(stored: StoredArrays, lines: list[DiagnosedLine]) -> list[Block]:
    """Nothing if the study has no ripple that these signals show."""
    predicted, kinds = stored["predicted"], stored["kinds"]
    if not predicted or not len(predicted["frequency"]):
        has_noise = predicted and predicted["density"].max(initial=0) > ROUNDING
        return ["The study has noise, and no line in this range."] if has_noise else []
    rows: words.Rows = []
    for line in lines:
        for k in np.flatnonzero(np.isfinite(line.peaks)):
            expected, ratio = "no line", ""
            if line.predicted is not None and np.isfinite(line.ratios[k]):
                expected = words.in_unit(line.predicted[k], kinds[k])
                ratio = show(line.ratios[k], digits=2)
            measured = words.in_unit(line.peaks[k], kinds[k])
            rows.append((words.hertz(line.frequency), kinds[k], measured, expected, ratio))
    rows += _unseen(stored, lines)
    caption = "The measured peaks, and those that the study's own ripple gives."
    if stored["offset"]:
        caption += (
            " The latter are the rms over the beam's offsets in the magnets, which are assumed to "
            f"be {show(stored['offset'], 'm')}."
        )
    return [Table(("Frequency", "Signal", "Measured", "Predicted", "Ratio"), rows, caption)]


def _unseen(stored: StoredArrays, lines: list[DiagnosedLine]) -> list[tuple[str, ...]]:
    """The study's lines that should have stood out of the noise, and did not."""
    predicted, spectrum, rows = stored["predicted"], stored["spectrum"], words.Rows()
    if not stored["duration"]:
        return []
    seen, at = np.array([line.seen_at for line in lines]), predicted["seen_at"]
    reach = np.maximum(0.01 * at, 2 / stored["duration"])
    is_absent = ~(np.abs(at[:, None] - seen) < reach[:, None]).any(axis=1)
    for kind, peaks, level in zip(
        stored["kinds"], predicted["peaks"], spectrum["threshold"], strict=True
    ):
        limits = np.interp(at, spectrum["frequency"], level)
        for k in np.argsort(-peaks * is_absent)[:_UNSEEN]:
            if is_absent[k] and peaks[k] > limits[k]:
                sizes = f"under {words.in_unit(limits[k], kind)}", words.in_unit(peaks[k], kind)
                ratio = f"under {show(limits[k] / peaks[k], digits=2)}"
                rows.append((words.hertz(predicted["frequency"][k]), kind, *sizes, ratio))
    return rows


def _line_blocks(stored: StoredArrays, line: DiagnosedLine, number: int) -> list[Block]:
    if not line.verdict:
        return []
    at = words.hertz(line.frequency)
    sentences = f"{at}, {words.size(line)}.", words.finding(line), *words.caveats(line)
    blocks: list[Block] = [" ".join(sentences)]
    if line.candidates:
        tied = words.by_family([x for x in line.candidates if x.fits])
        shown = [*tied, *(x for x in line.candidates if not x.fits)][:_LISTED]
        header, *rows = words.candidate_rows(shown, line)
        caption = f"The candidates at {at}."
        if shown[0].magnets != shown[0].supply:
            caption += f" The first feeds the magnets {listing(shown[0].magnets.splitlines())}."
        if len(line.sources) > 1:
            caption += " Each is a candidate for source 1, the stronger, or for source 2."
        if any(x.by_offset and not x.fits and x.share > 0.9 for x in shown):
            caption += " One with ≈ explains so much only with offsets that are chosen to suit."
        if len(tied) > _LISTED:
            caption += f" candidates.csv has all {len(tied):,} that fit."
        blocks += [Table(header, rows, caption), *filter(None, [words.deciding(line)])]
    if number <= _DRAWN and np.isin(stored["signals"]["kind"], ("x", "y")).sum() > 2:
        caption = (
            f"The line at {at} round the ring, at the moment when it is largest. What it has a "
            "quarter of a period from that, in quadrature, is drawn if it is over the noise."
        )
        caption = caption if line.has_phase else f"The line's size at {at} round the ring."
        blocks.append(Plot(f"pattern_{number}", pattern_figure(stored, line), caption))
    return blocks


def _method(stored: StoredArrays) -> list[Block]:
    blocks: list[Block] = []
    if duration := stored["duration"]:
        blocks.append(
            f"The record lasts {show(duration, 's')}, so lines under {show(2 / duration, 'Hz')} "
            "apart count as one. They were sought in each signal's spectrum against its own noise, "
            "and fitted together with a drift. A phase is that of a cosine at the record's start."
        )
    if stored["by_turn"]:
        blocks.append(
            f"The rows are {show(1 / stored['interval'], 'Hz', 5)} apart in turns, so a line at "
            "any multiple of that, plus or minus f, shows at f. A string's pattern can tell these "
            "apart. One magnet's cannot, and the lowest is then given."
        )
    elif duration and not stored["spill"]:
        blocks.append(
            f"A line above {show(0.5 / stored['interval'], 'Hz')} would show at a lower frequency. "
            "The monitors are taken to filter those out, and to have a flat response below."
        )
    if stored["candidates"]:
        errors = stored["errors"]
        blocks += [
            f"Each line was fitted with {stored['candidates']:,} candidates, alone and in pairs, "
            "by the study's linear model with any orbit feedback closed. The errors are the noise "
            f"beside the line, an assumed {percent(errors['gain'])} in each monitor's gain, and "
            f"the kicks from gradient errors that give an assumed β beat of "
            f"{percent(errors['optics'])}. An error that all monitors share, or one in a magnet's "
            "calibration, comes on top.",
            "A candidate fits unless the data make it 100 times less likely than the best. Among "
            "those that fit, the chances favour the one that needs less ripple. ΔI/I is the peak "
            "in the magnet that has the most, before any shielding by its chamber.",
        ]
    return blocks


@styled
def spectrum_figure(stored: StoredArrays, lines: list[DiagnosedLine]) -> Figure:
    kinds, spectrum, predicted = stored["kinds"], stored["spectrum"], stored["predicted"]
    figure, axes = new_figure(len(kinds), height=1.2 + 2.2 * len(kinds), sharex=True)
    for k, (kind, ax) in enumerate(zip(kinds, axes, strict=True)):
        scale, label = _SCALES.get(kind, (1.0, kind))
        peaks = scale * np.array([line.peaks[k] for line in lines])
        lowest = peaks[peaks > 0].min(initial=np.inf) / 30
        if stored["duration"]:
            frequency, threshold = spectrum["frequency"], scale * spectrum["threshold"][k]
            lowest = max(threshold.min() / 30, 1e-6 * np.nanmax([0, *peaks]))
            level = np.maximum(scale * spectrum["peaks"][k], lowest / 2)
            ax.plot(frequency, level, color=_MEASURED, lw=0.7, label="Measured")
            ax.plot(frequency, threshold, ":", color=_FAINT, lw=0.9, label="Threshold")
        if lines:
            ax.plot([x.seen_at for x in lines], peaks, "o", color=_MEASURED, label="Lines found")
        for line, peak in zip(lines, peaks, strict=True):
            if np.isfinite(line.ratios[k]):
                text, at = f"× {show(line.ratios[k], digits=2)}", (line.seen_at, peak)
                ax.annotate(text, at, (6, 0), textcoords="offset points", va="center")
        if predicted:
            _draw_predicted(ax, predicted, k, scale, spectrum["bandwidth"])
        ax.set(xscale="log", yscale="log", ylabel=label)
        if ax.get_ylim()[0] < lowest < ax.get_ylim()[1]:
            ax.set_ylim(lowest, 2 * ax.dataLim.ymax)
    axes[-1].set_xlabel("Frequency")
    axes[-1].xaxis.set_major_formatter(EngFormatter("Hz"))
    legend_above(figure, max(axes, key=lambda ax: len(ax.lines)))
    return figure


def _draw_predicted(
    ax: Axes, predicted: StoredArrays, kind: int, scale: float, bandwidth: float
) -> None:
    peaks, noise = predicted["peaks"][kind], predicted["density"][kind] * np.sqrt(2 * bandwidth)
    if (shown := peaks > ROUNDING).any():
        at, peaks = predicted["seen_at"][shown], scale * peaks[shown]
        ax.plot(at, peaks, "D", color=_MODEL, mfc="none", label="Predicted lines")
    if (shown := noise > ROUNDING).any():
        nodes = predicted["nodes"][shown]
        ax.plot(nodes, scale * noise[shown], "--", color=_MODEL, label="Predicted noise")


@styled
def pattern_figure(stored: StoredArrays, line: DiagnosedLine) -> Figure:
    signals, known = stored["signals"], np.isfinite(line.amplitude)
    planes = [x for x in "xy" if x in stored["kinds"]]
    squares = line.amplitude[known & np.isin(signals["kind"], planes)] ** 2
    turn = 1e6 * np.exp(-0.5j * np.angle(squares.sum()))
    parts = {"in phase": np.real, "in quadrature": np.imag} if line.has_phase else {"peak": np.abs}
    # Only the panels in which the line stands out of the noise and the largest one's gain errors.
    each = {plane: known & (signals["kind"] == plane) for plane in planes}
    power = {
        (plane, name): np.sum(part(turn * line.amplitude[its]) ** 2)
        - 3e12 * np.sum(line.error[its] ** 2)
        for plane, its in each.items()
        for name, part in parts.items()
    }
    most = max(power.values())
    rows = [key for key, its in power.items() if its > 1e-3 * most or its == most]
    figure, axes = new_figure(len(rows), height=1.2 + 1.6 * len(rows), sharex=True, sharey=True)
    is_out = np.isin(signals["name"], line.left_out)
    for (plane, name), ax in zip(rows, axes, strict=True):
        shown = np.flatnonzero(each[plane])
        shown, part = shown[np.argsort(signals["s"][shown])], parts[name]
        place, measured = signals["s"][shown], part(turn * line.amplitude[shown])
        if line.fitted is not None and line.cause != SCATTER and line.fitted.any():
            ax.plot(place, part(turn * line.fitted[shown]), color=_MODEL, lw=1, label="Fit")
        size = 4 if len(shown) < 100 else 2.5
        ax.plot(place, measured, "o", color=_MEASURED, ms=size, label="Measured")
        if (out := is_out[shown]).any():
            ax.plot(place[out], measured[out], "x", color="black", ms=9, label="Disagrees")
        ax.set_ylabel(f"{plane}, {name} (µm)")
    axes[-1].set_xlabel("Place in the ring (m)")
    legend_above(figure, max(axes, key=lambda ax: len(ax.lines)))
    return figure
