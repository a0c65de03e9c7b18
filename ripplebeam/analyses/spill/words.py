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
from ripplebeam.study.model import Study
from ripplebeam.terminal.console import indented
from ripplebeam.units import listed, percent, ppm, show

_MOSTLY = 0.5  # of the beam: a spill that takes less out is told first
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


def answer_rows(result: SpillResult) -> list[tuple[str, ...]]:
    """With their header."""
    cases = {"With ripple": result.ripple, "Without": result.baseline}
    cases |= {f"Cure {number}": case for number, case in enumerate(result.cures.values(), 1)}
    return [
        ("", "Duty factor", "Max / mean", "Extracted", "Costliest line"),
        *(
            (
                label,
                plain(case.duty_factor()),
                plain(case.max_over_mean),
                str(case.share(Fate.EXTRACTED)),
                "" if case is result.baseline else _line(case),
            )
            for label, case in cases.items()
        ),
    ]


def answer_caption(result: SpillResult) -> str:
    cures = "".join(f"Cure {number}: {name}. " for number, name in enumerate(result.cures, 1))
    return (
        f"{cures}In bins of {show(result.study.spill.bin, 's')}, against the spill's slow "
        "envelope, and with the macroparticles' counting noise taken out. ± is the standard error, "
        "within which a duty factor can come out above 1."
    )


def allowance(result: SpillResult) -> str:
    """The limit at the line that the transfer function finds costliest."""
    if not (lines := result.modulations):
        return ""
    line = result.ripple.worst_line or max(lines, key=lambda line: line["expected"])
    frequency, family = line["frequency_hz"], line["family"]
    current, volts = (
        result.allowed(frequency, q, family) for q in ("current", "differential_mode_v")
    )
    if not np.isfinite(current):
        return ""
    before = f", or {show(volts, 'V', 2)} before its filter" if np.isfinite(volts) else ""
    at, margins = result.margins("current", family)
    margin = float(margins[np.abs(at - frequency).argmin()])
    error = error_bar(result, frequency, family)
    lowered = f", after {error:.1f} dB for the error bar of its tracking" if error else ""
    return (
        f"For {aim(result)}, a line at "
        f"{show(frequency, 'Hz', 4)} alone in {loop_words(result.study, family)} may have a peak "
        f"of {ppm(float(f'{current:.2g}'))}{before}{lowered}. The present one is "
        f"{abs(margin):.1f} dB {'under' if margin > 0 else 'over'} that."
    )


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
    tracking, margin = "No line was tracked alone.", "allow for the assumed error of theory"
    if probes := len(result.probes):
        tracking = (
            f"Tracking corrected theory, with {probes:,} spill{'s' * (probes > 1)} of one line."
        )
        margin = f"are lowered by its one-sided {percent(CONFIDENCE)} error bar"
    tracking += f" The rows {margin if has_error_bars(result) else 'have no margin for error'}."
    return Terms(
        duty_factor_terms(result.study, has_room, result.baseline.duty_factor()),
        f"Under the conditions below, {'ripple leaves it' if has_room else 'ripple keeps to'} "
        f"{'the required duty factor' if has_room else 'that part'} if every supply meets every "
        "row, in whatever phases.",
        [float(ring["tune"][0]), *filter(None, [ring.get("qy")])],
        ring["turns"],
        "Space charge has no part in the spill.",
        f"Those tunes are at the start, and the beam leaves at Qx = {ring['resonance']:.5g}. "
        + tracking,
        (
            "space charge",
            "a ramp",
            "wake fields",
            "damping",
            "feedback on the spill",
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


def caveats(result: SpillResult) -> list[str]:
    texts = list(map(str, result.arrays["notes"]))
    if not result.arrays.get("no_spill"):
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
    table = indented(answer_rows(result))
    notes = (f"Note: {text}" for text in caveats(result))
    limits = allowance(result), present_verdict(result.study, result.specification)
    return [*filter(None, (headline(result), table, answer_caption(result), *limits, *notes))]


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
    verdict = ("above" if duty.mean > section.duty_factor else "below") if sure else "near"
    return (
        f"The duty factor is {plain(duty)} in bins of {show(section.bin, 's')}, {verdict} the "
        f"{section.duty_factor:g} that is required."
    ) + ("" if result.arrays["transfer"]["has_room"] else quiet)


def _worst(result: SpillResult) -> str:
    if not result.ripple.arrivals:
        return ""
    if not (line := result.ripple.worst_line):
        known = len(result.arrays["expected"]["frequency"])
        return "No line of the supplies stands out in the spill." if known else ""
    return (
        f"The line that costs most is at {show(line['frequency_hz'], 'Hz', 4)}, mainly in "
        f"{loop_words(result.study, line['family'])}: {ppm(line['field'])} of its field modulates "
        f"the spill by {_modulation(line)}."
    )


def _line(case: SpillCase) -> str:
    line = case.worst_line
    return f"{show(line['frequency_hz'], 'Hz', 4)}, by {_modulation(line)}" if line else "none"


def _modulation(line: dict[str, Any]) -> str:
    return str(Estimate(line["modulation"], line["modulation_error"], 1))
