"""The report of a slow extraction: the duty factor first, then the spill, the limits, the ring."""

import math

import numpy as np

from ripplebeam.analyses.spill import figures as draw
from ripplebeam.analyses.spill.case import Fate
from ripplebeam.analyses.spill.counting import EDGE
from ripplebeam.analyses.spill.faults import LOSSES
from ripplebeam.analyses.spill.result import SpillResult
from ripplebeam.analyses.spill.words import (
    aim,
    answer_caption,
    answer_rows,
    caveats,
    error_bar,
    has_error_bars,
    headline,
    line_caption,
    line_rows,
    method,
    with_error,
)
from ripplebeam.files.storage import StoredArrays
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.linear.loops import QUANTITIES
from ripplebeam.masks.sheet import conditions, specification_tables
from ripplebeam.masks.words import present_verdict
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
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.model import Study
from ripplebeam.units import in_decibels, percent, ppm, show

_DRIVES = {"tune": "tune sweep", "momentum": "momentum sweep", "knock_out": "RF knock-out"}
_FATES = {Fate.EXTRACTED: "is extracted", Fate.STAYED: "stays in the ring", **LOSSES}
_LISTED = 8  # lines


def stored_page(study: Study, stored: StoredArrays) -> Page:
    result = SpillResult("spill", study, dict(stored))
    header, *rows = answer_rows(result)
    ring, particles = stored["ring"], len(result.ripple.seeds[0]["fate"])
    facts = (
        f"{study.spill.shape.capitalize()} {_DRIVES[study.spill.drive]} of a "
        f"{'bunched' if ring['bunched'] else 'coasting'} beam"
        + ", with feedback"
        * bool(study.feedback.spill),
        f"{show(study.spill.duration, 's')}, {ring['turns']:,} turns",
        f"{particles:,} macroparticles",
        f"{study.seeds:,} seed{'s' * (study.seeds > 1)}",
    )
    answer: list[Block] = [headline(result), Table(header, rows, answer_caption(result))]
    if lines := line_rows(result):
        answer.append(Table(lines[0], lines[1:], line_caption(result)))
    return Page(
        heading(study),
        " · ".join(facts),
        [*answer, *map(Notice, caveats(result))],
        [
            Chapter("The spill", _spill(result) if result.ripple.arrivals else []),
            Chapter(
                "The ripple that is allowed", [] if stored.get("no_spill") else _limits(result)
            ),
            Chapter("Specification", _specification(result)),
            Chapter("At the septum", _septum(result)),
            Chapter("Method", [method(result)]),
            assumed_chapter(study),
        ],
    )


def _spill(result: SpillResult) -> list[Block]:
    bin_width = show(result.study.spill.bin, "s")
    blocks: list[Block] = [
        Plot(
            "spill",
            draw.in_time(result),
            "Above, the first seed's macroparticles with their counting errors, and the envelope "
            f"that is fitted between the first and the last {percent(EDGE)} of them. Below, a "
            f"stretch of the spill in bins of {bin_width}, rebuilt without the counting noise.",
        ),
        Plot(
            "spectrum",
            draw.spectrum(result),
            f"{'Above, the' if result.modulations else 'The'} spill's modulation, with the mean "
            "counting noise taken out: what remains of that noise stays below the dashed line."
            + " Below, what the supplies' lines do to Qx."
            * bool(result.modulations),
        ),
    ]
    if lines := result.modulations[:_LISTED]:
        header = "Line", "Mainly in", "Peak ΔB/B", "Peak ΔQx", "Modulation", "Expected", "Alone"
        rows = [
            (
                show(line["frequency_hz"], "Hz", 4),
                loop_label(result.study, line["family"]),
                ppm(line["field"]),
                show(line["tune_depth"], digits=2),
                with_error(line["modulation"], line["modulation_error"]),
                f"{line['expected']:.3f}",
                f"{1 / (1 + line['variance']):.3f}" if line["resolved"] else "not resolved",
            )
            for line in lines
        ]
        caption = (
            "A modulation m makes the rate go as 1 + m cos 2πft. The expected one is from the "
            "transfer function. The last column is the duty factor that the line alone would give."
        )
        blocks.append(Table(header, rows, caption))
    caption = (
        "The duty factor against the time over which a detector counts, with one standard error. "
        "It is that of the rate itself. A detector's reading also has the counting limit "
        "1 / (1 + 1/N), for N particles in a bin: drawn here for the real beam, and for the "
        "macroparticles, whose noise has been taken out."
    )
    return [*blocks, Plot("duty_factor", draw.duty_factors(result), caption)]


def _limits(result: SpillResult) -> list[Block]:
    section, stored = result.study.spill, result.arrays["transfer"]
    has_errors = bool(result.probes) and has_error_bars(result)
    slow = (
        "as √f, in a beam that diffuses" if section.drive == "knock_out" else "as 2πf ΔQ / |dQ/dt|"
    )
    blocks: list[Block] = [
        f"A slow line modulates the spill {slow}. A fast one is smoothed by the time that "
        f"particles take to leave, from about {show(stored['corner'], 'Hz', 2)} on.",
        Plot(
            "transfer",
            draw.transfer(result),
            "The modulation for 1 ppm of peak ΔB/B in each family, with one standard error"
            + (", and with the feedback off. " if stored.get("feedback") else ". ")
            + (
                "Each point is a spill that was tracked with that one line, and corrects theory."
                if result.probes
                else "The curves are theory's, and their error is assumed: no line was tracked."
            ),
        ),
        *_feedback(result),
        Plot(
            "masks",
            draw.masks(result),
            f"The peak that one line alone may have for {aim(result)}, in bins of "
            f"{show(section.bin, 's')}"
            + ", and the supplies' present lines as points" * bool(result.modulations)
            + ". Lines add as squares: n of them may each have 1/√n of the mask."
            + f" It is lowered by the tracking's one-sided {percent(CONFIDENCE)} error bar."
            * has_errors,
        ),
    ]
    rows = []
    for family in result.families:
        frequency, margin = result.margins("current", family)
        if np.isfinite(margin).any():
            at = float(frequency[np.nanargmin(margin)])
            levels = [result.allowed(at, name, family) for name in QUANTITIES]
            volts = (show(x, "V", 2) if np.isfinite(x) else "no limit" for x in levels[1:])
            spare, error = in_decibels(np.nanmin(margin)), error_bar(result, at, family)
            rows.append(
                (
                    loop_label(result.study, family),
                    show(at, "Hz", 4),
                    ppm(levels[0]),
                    *volts,
                    spare,
                    f"{error:.1f} dB" if has_errors else "",
                )
            )
    header: tuple[str, ...] = (
        "Family",
        "Closest line",
        "ΔI/I",
        "Common mode",
        "Differential mode",
        "Margin",
    )
    header += ("Error bar" if has_errors else "",)
    caption = "The peak that is allowed where each family comes closest to its mask of ΔI/I."
    return blocks + [Table(header, rows, caption)] * bool(rows)


def _feedback(result: SpillResult) -> list[Block]:
    if not result.arrays["transfer"].get("feedback"):
        return []
    caption = (
        "The share of a line's modulation that the feedback leaves. Above 1 it does harm. The "
        "masks take the worst of the loops that it may be, and keep within its actuator's reach."
    )
    return [Plot("feedback", draw.feedback(result), caption)]


def _specification(result: SpillResult) -> list[Block]:
    if not (rows := result.specification):
        return []
    lead = (
        "A mask holds for one line alone. Here it is shared out among all lines, noise and "
        "supplies. `specification.html` is the page to print, and `ripplebeam check` sets a "
        f"measurement against it. {present_verdict(result.study, rows)}"
    )
    return [lead, *specification_tables(result.study, rows), *conditions(rows)]


def _septum(result: SpillResult) -> list[Block]:
    ring, portraits = result.arrays["ring"], list(result.arrays["separatrix"].values())
    shares = [
        (text.capitalize(), *(str(case.share(fate)) for case in (result.ripple, result.baseline)))
        for fate, text in _FATES.items()
    ]
    blocks: list[Block] = [
        f"The beam starts at Qx = {ring['tune'][0]:.4f} and leaves on the resonance 3 Qx = "
        f"{3 * ring['resonance']:.0f}, which the sextupoles drive with S = "
        f"{show(ring['sextupole'])} /√m.",
        Table(("The share of the beam that", "With ripple", "Without"), shares, _where(result)),
        Plot(
            "separatrix",
            draw.phase_space(result),
            "First, the tracked separatrix at the septum as the spill goes on, for the momentum "
            "that leaves then, and the way out from the middle one. Then, the first seed's "
            "particles as they enter the septum."
            if portraits
            else "The first seed's particles as they enter the septum.",
        ),
    ]
    times = result.transit_times
    told = "No particle from the separatrix reached the septum in the time that it was given."
    if times["median"] is not None:
        median, low, high = (show(times[name], "s") for name in ("median", "low", "high"))
        told = (
            f"Then, the time from the separatrix to the septum: {median} in the median, or "
            f"{times['median'] / ring['period']:,.0f} turns, and {low} to {high} for 68 %."
        )
    drive = "drive, before the feedback changes it" if result.study.feedback.spill else "drive"
    blocks.append(Plot("transit", draw.transit(result), f"First, the {drive}. {told}"))
    rows = [
        (
            show(portrait["time"], "s"),
            f"{portrait['distance']:.5f}",
            *(f"{1e6 * portrait[name] / math.pi:.3g} π µm" for name in ("area", "formula")),
        )
        for portrait in portraits
    ]
    caption = "The stable area. The formula, 48 √3 π² δQ² / S², is of first order in δQ."
    header = "Time", "δQ from the resonance", "Tracked", "Formula"
    return blocks + [Table(header, rows, caption)] * bool(rows)


def _where(result: SpillResult) -> str:
    """The aperture that takes most, if any takes some."""
    lost = np.concatenate([x["element"][x["fate"] == Fate.APERTURE] for x in result.ripple.seeds])
    if not (lost := lost[lost >= 0]).size:
        return ""
    name = result.arrays["ring"]["element_names"][np.bincount(lost).argmax()]
    return f"Of the apertures, {name} takes most."
