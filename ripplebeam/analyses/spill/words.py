"""A spill's answer in words, for its report and for the terminal."""

import math
from typing import Any

import numpy as np

from ripplebeam.analyses.run.words import NOTABLE_LOSS
from ripplebeam.analyses.spill.case import Fate, SpillCase
from ripplebeam.analyses.spill.faults import LOSSES, loss_in_words, scraping, too_short
from ripplebeam.analyses.spill.result import SpillResult
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.masks.rows import Terms
from ripplebeam.masks.words import loop_words, present_verdict
from ripplebeam.statistics import Estimate
from ripplebeam.study.assumed import assumed_warning, is_invented
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.model import Study
from ripplebeam.terminal.console import filled_columns, indented
from ripplebeam.units import degrees, in_decibels, listed, percent, ppm, show

_MOSTLY = 0.5  # of the beam: a spill that takes less out is told first
_LEADING = 3  # lines beside the answer
_LINEAR = 1.0  # the modulation up to which a spill follows its ripple


def plain(estimate: Estimate) -> str:
    """A ratio with the digits that its error supports."""
    if estimate.mean is None:
        return "undefined"
    return with_error(estimate.mean, estimate.error or 0.0)


def with_error(value: float, error: float) -> str:
    places = min(max(1 - math.floor(math.log10(error)), 0), 4) if error > 0 else 3
    return f"{value:.{places}f} ± {error:.{places}f}"


def headline(result: SpillResult) -> str:
    """A spill that is none says only why. Else a beam that is lost with no ripple comes first."""
    if fault := result.arrays.get("no_spill"):
        return f"{fault} This extraction gets no masks and no specification."
    return " ".join(
        filter(None, (beam_not_extracted(result.baseline), _duty(result), _worst(result)))
    )


def answer_rows(result: SpillResult) -> list[list[str]]:
    """With their header."""
    cases = {"With ripple": result.ripple, "Without": result.baseline}
    cases |= {f"Cure {number}": case for number, case in enumerate(result.cures.values(), 1)}
    rows = [["", "Duty factor", "Max / mean", "Extracted", "Costliest line"]]
    for label, case in cases.items():
        figures = plain(case.duty_factor()), plain(case.max_over_mean)
        line = _line(case) if result.cures and case is not result.baseline else ""
        rows.append([label, *figures, str(case.share(Fate.EXTRACTED)), line])
    return filled_columns(rows)


def answer_caption(result: SpillResult) -> str:
    cures = "".join(f"Cure {number}: {name}. " for number, name in enumerate(result.cures, 1))
    return f"{cures}± is the standard error, within which a duty factor can come out above 1."


def line_rows(result: SpillResult) -> list[list[str]]:
    """With their header: the costliest lines, each beside its mask. If none stands out of the
    counting noise, it is the one that should be largest."""
    if not (lines := result.modulations) or result.arrays.get("no_spill"):
        return []
    resolved = [line for line in lines if line["resolved"]][:_LEADING]
    rows = [["Line", "Mainly in", "Modulation", "Phase", "ΔI/I", "At most", "In volts", "Margin"]]
    for line in resolved or [max(lines, key=lambda line: line["expected"])]:
        cells = [show(line["frequency_hz"], "Hz", 4), loop_label(result.study, line["family"])]
        cells.append(_modulation(line) if line["resolved"] else "not resolved")
        cells.append("" if line["phase_deg"] is None else degrees(line["phase_deg"], 0))
        rows.append(cells + _allowance(result, line["frequency_hz"], line["family"]))
    return filled_columns(rows)


def line_caption(result: SpillResult) -> str:
    return (
        f"“At most” is the peak that one line alone may have for {aim(result)}. "
        + "Volts are peak values before the supply's filter. " * result.study.has("circuit")
        + "`ripplebeam tones` finds the tones that cancel lines."
    )


def method(result: SpillResult) -> str:
    text = (
        "The figures are measured against the spill's slow envelope, with the macroparticles' "
        "counting noise taken out"
        + ", and what the feedback makes of that noise" * bool(result.study.feedback.spill)
        + "."
    )
    if result.study.spill.drive == "knock_out" and result.study.seeds == 1:
        text += " With one seed, ± leaves out how the exciter's noise differs from spill to spill."
    return text if result.arrays.get("no_spill") else f"{text} {_tracking(result, 'limits')}"


def has_error_bars(result: SpillResult) -> bool:
    """Whether its limits are on the safe side of their error, as those of format 1 were not."""
    return "kinetic_energy" in result.arrays["ring"]


def error_bar(result: SpillResult, frequency: float, family: str) -> float:
    """In dB: by how much the mask of ΔI/I is lowered, in its row nearest to a frequency."""
    row = min(result.limits(family), key=lambda row: abs(row["frequency_hz"] - frequency))
    return row["error_db"]["current"] or 0.0


def aim(result: SpillResult) -> str:
    required = f"a duty factor of {result.study.spill.duty_factor:g}"
    has_room = result.arrays["transfer"]["has_room"]
    return required if has_room else f"ripple's own part to be that of {required}"


def duty_factor_terms(study: Study, has_room: bool, quiet: Estimate) -> str:
    """What limits on ripple can do for the duty factor, which is `quiet` with no ripple."""
    required, bins = study.spill.duty_factor, f"in bins of {show(study.spill.bin, 's')}"
    if has_room:
        return (
            f"The spill is to have a duty factor of {required:g} {bins}. With no ripple it has "
            f"{plain(quiet)}."
        )
    return (
        f"With no ripple at all the spill has a duty factor of {plain(quiet)} {bins}, so no supply "
        f"can assure the {required:g} that the study asks for. The rows only keep ripple's own "
        f"part to {percent(math.sqrt(1 / required - 1))} rms of the rate, which would take the "
        f"duty factor down to about {min(quiet.mean or 0, 1) * required:.2f}."
    )


def terms_of(result: SpillResult) -> Terms:
    ring, has_room = result.arrays["ring"], result.arrays["transfer"]["has_room"]
    return Terms(
        duty_factor_terms(result.study, has_room, result.baseline.duty_factor()),
        f"Under the conditions below, {'ripple leaves it' if has_room else 'ripple keeps to'} "
        f"{'the required duty factor' if has_room else 'that part'} if every supply meets every "
        "row, in whatever phases.",
        [float(ring["tune"][0]), *filter(None, [ring.get("qy")])],
        ring["turns"],
        "Space charge has no part in the spill.",
        f"Those tunes are at the start, and the beam leaves at Qx = {ring['resonance']:.5g}. "
        + _tracking(result, "rows"),
        (
            "space charge",
            "a ramp",
            "wake fields",
            "damping",
            *["feedback on the spill"] * (not result.study.feedback.spill),
            "the stored beam's growth, loss and orbit, which `budget` limits",
        ),
        [*filter(None, [beam_not_extracted(result.baseline)]), *caveats(result)],
    )


def transfer_notes(has_room: bool, probes: int) -> list[str]:
    """What weakens the masks that a duty factor gives."""
    texts = []
    if not has_room:
        texts.append(
            "The extraction's drive alone leaves no room for the duty factor that is required. The "
            "masks are for ripple alone, as if the drive gave an even spill."
        )
    if not probes:
        texts.append(
            "No line was tracked alone, so the spill's transfer function and masks are theory's "
            "estimate, which can be off by a factor of two or more where transit times matter."
        )
    return texts


def feedback_terms(study: Study) -> str:
    """What limits on ripple need of the spill feedback, if there is one."""
    if not (table := study.feedback.spill):
        return ""
    actuator = "exciter" if study.spill.drive == "knock_out" else "quadrupoles"
    return (
        f"The limits hold only with the spill feedback on the {actuator}, with a bandwidth of "
        f"{show(table.bandwidth, 'Hz')} and a delay of {show(table.delay, 's')}. That delay must "
        "include any lag of its detector, its supply and the chamber."
    )


def caveats(result: SpillResult) -> list[str]:
    texts = list(map(str, result.arrays["notes"]))
    if not result.arrays.get("no_spill"):
        texts += filter(None, [feedback_terms(result.study)])
        texts += transfer_notes(result.arrays["transfer"]["has_room"], len(result.probes))
        edges = [portrait["edge"] for portrait in result.arrays["separatrix"].values()]
        texts += filter(None, [scraping(result.study.spill, edges)])
    if strong := [x for x in result.modulations if x["expected"] > _LINEAR]:
        at = listed([show(line["frequency_hz"], "Hz", 4) for line in strong[:3]])
        texts.append(
            f"The ripple at {at} is strong enough to stop the spill in each of its periods. The "
            "spill then has harmonics that the supplies do not, and less modulation than expected."
        )
    if is_invented(result.study):
        texts.append(
            "This study rests on the preset `medical`, an invented machine. Its values are assumed."
        )
    return texts + assumed_warning(result.study)


def in_words(result: SpillResult) -> list[str]:
    texts = [headline(result), indented(answer_rows(result)), answer_caption(result)]
    if lines := line_rows(result):
        texts += [indented(lines), line_caption(result)]
    texts += [present_verdict(result.study, result.specification), method(result)]
    return [*filter(None, texts), *(f"Note: {text}" for text in caveats(result))]


def beam_not_extracted(quiet: SpillCase) -> str:
    """What a run with no ripple loses or keeps, if that is much."""
    if (quiet.share(*LOSSES).mean or 0.0) > NOTABLE_LOSS:
        return loss_in_words(quiet)
    if (stayed := quiet.share(Fate.STAYED).mean or 0.0) > _MOSTLY:
        return f"{percent(stayed)} of the beam is still in the ring when the spill ends."
    return ""


def _duty(result: SpillResult) -> str:
    section, duty = result.study.spill, result.duty_factor
    if not result.ripple.arrivals:
        return "Too few macroparticles are extracted for a duty factor."
    if duty.mean is None or duty.error is None:
        return too_short(section, result.ripple)
    quiet = f" With no ripple at all it is {plain(result.baseline.duty_factor())}."
    sure = abs(duty.mean - section.duty_factor) > 2 * duty.error
    is_met = duty.mean > section.duty_factor
    sure |= not is_met and _lines_exceed(result.ripple, 1 / section.duty_factor - 1)
    verdict = ("above" if is_met else "below") if sure else "too near"
    return (
        f"The duty factor is {plain(duty)} in bins of {show(section.bin, 's')}, {verdict} the "
        f"{section.duty_factor:g} that is required{'' if sure else ' to tell whether it is met'}."
    ) + ("" if result.arrays["transfer"]["has_room"] else quiet)


def _lines_exceed(case: SpillCase, allowed: float) -> bool:
    """Whether the lines alone surely add more variance. They are measured better than the whole."""
    lines = [line for line in case.lines if line["resolved"]]
    errors = (2 * x["variance"] * x["modulation_error"] / x["modulation"] for x in lines)
    return bool(sum(line["variance"] for line in lines) - 2 * math.hypot(*errors) > allowed)


def _worst(result: SpillResult) -> str:
    if not result.ripple.arrivals:
        return ""
    if not (line := result.ripple.worst_line):
        known = len(result.arrays["expected"]["frequency"])
        return "No line of the supplies stands out in the spill." if known else ""
    return (
        f"The line that costs most is at {show(line['frequency_hz'], 'Hz', 4)}, mainly in "
        f"{loop_words(result.study, line['family'])}."
    )


def _allowance(result: SpillResult, frequency: float, family: str) -> list[str]:
    """A line's present and allowed ΔI/I, the allowed volts, and its margin."""
    current, volts = (
        float(result.allowed(frequency, x, family)) for x in ("current", "differential_mode_v")
    )
    at, margins = result.margins("current", family)
    if not (math.isfinite(current) and np.isclose(at, frequency).any()):
        return [""] * 4
    margin = float(margins[np.abs(at - frequency).argmin()])
    in_volts = show(volts, "V") if math.isfinite(volts) else ""
    return [ppm(current / 10 ** (margin / 20)), ppm(current), in_volts, in_decibels(margin)]


def _tracking(result: SpillResult, limits: str) -> str:
    tracking, margin = "No line was tracked alone.", "allow for the assumed error of theory"
    if probes := len(result.probes):
        tracking = (
            f"Tracking corrected theory, with {probes:,} spill{'s' * (probes > 1)} of one line."
        )
        margin = f"are lowered by its one-sided {percent(CONFIDENCE)} error bar"
    margin = margin if has_error_bars(result) else "have no margin for error"
    return f"{tracking} The {limits} {margin}."


def _line(case: SpillCase) -> str:
    line = case.worst_line
    return f"{show(line['frequency_hz'], 'Hz', 4)}, by {_modulation(line)}" if line else "none"


def _modulation(line: dict[str, Any]) -> str:
    return str(Estimate(line["modulation"], line["modulation_error"], 1))
