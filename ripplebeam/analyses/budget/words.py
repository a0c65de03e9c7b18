"""A budget's answer in words, as its report and the terminal give it."""

import math

import numpy as np

from ripplebeam.analyses.budget import RECORD, motion_words
from ripplebeam.analyses.budget.labels import (
    LIMIT_NAMES,
    QUANTITY_NAMES,
    amount,
    level,
    limit_values,
    where,
)
from ripplebeam.analyses.budget.method_words import (
    damping_words,
    first_to_measure,
    is_corrected,
    space_charge,
    space_charge_part,
    tracking_caveats,
    tracking_words,
)
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.analyses.spill.words import duty_factor_terms
from ripplebeam.masks.result import NO_LIMIT
from ripplebeam.masks.rows import Row, Terms
from ripplebeam.masks.words import capitalised, loop_words, present_verdict
from ripplebeam.statistics import Estimate
from ripplebeam.study.assumed import assumed_warning
from ripplebeam.study.sections.budget import CyclePart
from ripplebeam.terminal.console import indented
from ripplebeam.units import decibels, in_decibels, listed, percent, show

_UNTOUCHED = 1e-4  # of a limit, which then gets no row
_MOSTLY = 0.8  # of a growth: a cut-off that leaves more is not worth a sentence
_DETAILED = 4  # families besides the first


def in_words(result: BudgetResult) -> list[str]:
    """The verdict and its tables, then how the masks come about, and caveats."""
    texts = [
        headline(result),
        indented(margin_rows(result)),
        margin_caption(result),
        *findings(result),
        indented(mask_rows(result)),
        mask_caption(result),
        " ".join(method(result)),
        *(f"Note: {text}" for text in caveats(result)),
    ]
    return [*filter(None, texts)]


def headline(result: BudgetResult) -> str:
    return " ".join(filter(None, (_together(result), _lines(result), _noise(result))))


def findings(result: BudgetResult) -> list[str]:
    """What the harm hangs on, where it arises, whether the supplies pass, and what to measure."""
    texts = [
        _cut_off(result),
        *motion_words.motion_paragraphs(result),
        _over_the_cycle(result),
        present_verdict(result.study, result.specification),
        first_to_measure(result),
    ]
    return [*filter(None, texts)]


def method(result: BudgetResult) -> list[str]:
    return [*filter(None, (space_charge(result), tracking_words(result), damping_words(result)))]


def margin_rows(result: BudgetResult) -> list[list[str]]:
    """With their header: each limit that ripple touches, the closest line, and the noise."""
    rows, present = [["What", "Present", "At most", "Margin"]], result.present
    for name, limit in limit_values(result).items():
        if name != "range" and present.get(name, 0) > _UNTOUCHED * limit:
            label = capitalised(LIMIT_NAMES[name]) + ", rms" * name.startswith(("orbit", "tune"))
            verdict = "over" if present[name] > limit else "within"
            rows.append([label, amount(present[name], name), amount(limit, name), verdict])
    if line := _closest_line(result):
        levels = (level(line[x], line["quantity"]) for x in ("level", "allowed"))
        rows.append([f"{where(result, line)} alone, peak", *levels, in_decibels(line["margin_db"])])
    if not math.isnan(allowed := result.noise_rms):
        noise = result.study.noise.largest_rms
        levels = (level(x, "current") for x in (noise, allowed))
        margin = in_decibels(decibels(allowed / noise)) if noise else ""
        rows.append(["Noise alone, rms", *levels, margin])
    return rows if len(rows) > 1 else []


def margin_caption(result: BudgetResult) -> str:
    has_terms = result.study.budget.stability or "duty_factor" in limit_values(result)
    return f"{purpose(result)} " * bool(has_terms) + (
        f"Growth is that of {result.turns:,} turns, and counts from injection: slow ripple makes "
        "it by moving the orbit away from where the beam comes in."
    )


def by_margin(result: BudgetResult) -> list[str]:
    """The families, from that whose present lines have the least margin. Those with no lines
    follow, from the lowest mask of ΔI/I."""

    def rank(family: str) -> tuple[float, float]:
        margin = min((line["margin_db"] for line in result.lines(family)[:1]), default=math.inf)
        return margin, np.nanmin(result.arrays["circuits"][family]["current"]["level"])

    return sorted(result.families, key=rank)


def detailed(result: BudgetResult) -> list[str]:
    """The families that an answer describes in full, in the study's order."""
    first, *others = result.families
    if len(others) <= _DETAILED + 1:
        return result.families
    worst = [family for family in by_margin(result) if family != first][:_DETAILED]
    return [first, *(family for family in others if family in worst)]


def terms_of(result: BudgetResult) -> Terms:
    resonances = "resonances of higher order than the rippling magnets' own multipoles"
    left_out = [
        *(_cycle_leaves_out(result) if result.cycle else ["a ramp"]),
        "wake fields",
        resonances + ", except as the tracked slow lines find them" * bool(result.sweeps),
        *["damping, in tracking"] * bool(result.tracked or result.checks or result.sweeps),
    ]
    if result.study.beam.intensity and result.space_charge_part != "track":
        left_out.insert(0, "space charge")
    terms = Terms(
        purpose(result),
        "Under the conditions below, ripple stays within these limits if every supply meets every "
        "row, in whatever phases"
        + (", at every moment of the cycle." if result.cycle else ".")
        + " Growth is the mean over the moment of injection, as for pulses that are not locked to "
        "the mains."
        + " That is not assured for this beam: see the warnings."
        * bool(_withheld(result)),
        result.arrays["tunes"].tolist(),
        result.turns,
        space_charge_part(result),
        " ".join(filter(None, (tracking_words(result), damping_words(result)))),
        left_out,
        caveats(result),
    )
    return motion_words.with_motion(result, terms)


def caveats(result: BudgetResult) -> list[str]:
    texts, study = [str(text) for text in result.arrays["notes"]], result.study
    if study.rf.ramp.enabled and study.budget.operating_point == "injection":
        texts.append(
            "The budget is for the injection energy: it leaves out the study's ramp. For the "
            'whole ramp, set budget.operating_point = "cycle".'
        )
    if reasons := _withheld(result):
        texts.append(f"The masks and the specification may be too high. They leave out {reasons}.")
    if any(study.budget.damper_gain) and not (study.budget.tune_spread or result.cycle):
        texts.append(
            "The damper works against no steady spread of the tunes, so the mask may be far too "
            "high at the betatron sidebands. Give budget.tune_spread."
        )
    beyond = sum(
        np.isnan(result.margins(quantity, family)[1]).sum()
        for family in result.families
        for quantity in QUANTITY_NAMES
    )
    if beyond:
        texts.append(
            f"The mask does not reach {beyond:,} of the present lines, which so have no margin. "
            "Widen it with budget.start and budget.stop, as far as the circuit's model reaches."
        )
    texts += [*tracking_caveats(result), *motion_words.motion_caveats(result)]
    return texts + assumed_warning(study, *RECORD.rests_on)


def _shares(result: BudgetResult) -> dict[str, float]:
    """Of each limit, that the present ripple takes."""
    limits = limit_values(result)
    return {name: value / limits[name] for name, value in result.present.items()}


def _cut_off(result: BudgetResult) -> str:
    shares, stored = _shares(result), result.arrays.get("cut_off") or {}
    name = max(shares, key=shares.__getitem__)
    if (left := stored.get("left", {}).get(name, 1)) > _MOSTLY:
        return ""
    return (
        "The answer hangs on the field following the current at all frequencies. With a cut-off at "
        f"{show(stored['frequency_hz'], 'Hz')} (circuit.field_cutoff), {percent(left)} of the "
        f"{LIMIT_NAMES[name]} remains by linear theory."
    )


def _together(result: BudgetResult) -> str:
    limits, shares = limit_values(result), _shares(result)
    if not shares[name := max(shares, key=shares.__getitem__)]:
        return "The study has no ripple at present."
    given, allowed = (amount(values[name], name) for values in (result.present, limits))
    is_over, what = shares[name] > 1, LIMIT_NAMES[name]
    outcome = f"{given} of {what}, where {allowed} is allowed"
    if name in motion_words.MOTION_LIMITS:
        outcome = f"{percent(shares[name], 3)} of the {what}"
    elif given == allowed:
        outcome = f"just {'over' if is_over else 'under'} the allowed {allowed} of {what}"
    method = "theory as tracking corrects it" if is_corrected(result) else "linear theory"
    found = f"by {method}, its lines and noise together give {outcome}."
    if not is_over and (reasons := _withheld(result)):
        return (
            f"The verdict is withheld: the theory of a cycle leaves out {reasons}. But for that, "
            f"{found} Track the cycle with `ripplebeam run`."
        )
    is_alone = result.study.rf.ramp.enabled and result.store["operating_point"] != "cycle"
    scope = f" of the {result.store['operating_point'].replace('_', ' ')} alone" * is_alone
    return f"The present ripple is {'over' if is_over else 'within'} the budget{scope}: {found}"


def _withheld(result: BudgetResult) -> str:
    return ", and ".join(result.cycle["withheld"]) if result.cycle else ""


def when(time: float) -> str:
    """A moment of a cycle."""
    return show(time, "s") if time else "injection"


def _over_the_cycle(result: BudgetResult) -> str:
    if not (cycle := result.cycle):
        return ""
    text = f"The budget covers the whole cycle of {show(cycle['duration_s'], 's')}"
    if times := cycle["transition_s"]:
        text += f", with transition at {listed([*map(when, times)])}"
    text += "."
    for line in cycle["lines"][:1]:
        cause = f"through the resonance {line['resonance']}, " * bool(line["moment_s"])
        text += (
            f" The line that adds most growth is at {show(line['frequency_hz'], 'Hz', 4)}: "
            f"{percent(line['growth'])} in {line['plane']}, {cause}at {when(line['moment_s'])}."
        )
    return f"{text} A line keeps its amperes, and the mask's ΔI/I is of the current at injection."


def _cycle_leaves_out(result: BudgetResult) -> list[str]:
    parts = ["hysteresis of the iron", "loops of the RF"]
    loops = result.study.circuit, *result.study.circuit.families.values()
    parts += ["saturation, in loops with no excitation"] * (not all(x.excitation for x in loops))
    at_transition = "the mismatch and the loss that transition brings with no ripple"
    return parts + [at_transition] * bool(result.cycle and result.cycle["transition_s"])


def _closest_line(result: BudgetResult) -> Row | None:
    lines = (x | {"family": family} for family in result.families for x in result.lines(family))
    return min(lines, key=lambda line: line["margin_db"], default=None)


def _lines(result: BudgetResult) -> str:
    if not (worst := _closest_line(result)):
        return ""
    over = {
        (family, frequency)
        for family in result.families
        for quantity in QUANTITY_NAMES
        for frequency, margin in zip(*result.margins(quantity, family), strict=True)
        if margin < 0
    }
    if not over:
        return "Each line lies under the mask."
    count = f"{len(over):,} lines exceed" if len(over) > 1 else "One line exceeds"
    return f"{count} the mask, worst at {where(result, worst)}."


def _noise(result: BudgetResult) -> str:
    is_over = result.study.noise.largest_rms > result.noise_rms
    return "The noise alone is more than is allowed." * is_over


def purpose(result: BudgetResult) -> str:
    section, limits = result.study.budget, limit_values(result)
    planes = motion_words.growth_planes(result)
    growth = f"emittance growth in {planes} over {result.turns:,} turns"
    asked = [*motion_words.motion_limits(result), f"{percent(section.growth)} of {growth}"] + [
        f"{amount(limits[name], name)}{'' if name == 'loss' else ' rms'} of {LIMIT_NAMES[name]}"
        for name in ("loss", "tune", "orbit")
        if math.isfinite(limits[name])
    ]
    spill = ""
    if "duty_factor" in limits:
        asked.append(f"{amount(limits['duty_factor'], 'duty_factor')} of spill ripple")
        if stored := result.arrays.get("spill"):
            spill = duty_factor_terms(result.study, stored["has_room"], Estimate(**stored["quiet"]))
    parts = "".join(_part(*x) for x in enumerate(section.parts if result.cycle else (), 1))
    return f"Ripple may add at most: {'; '.join(asked)}. {parts}{spill}".rstrip()


def _part(number: int, part: CyclePart) -> str:
    limits = [
        f"{amount(value, key)} rms of {key.replace('_', ' ')}"
        if key != "growth"
        else f"{percent(value)} of growth by its end"
        for key, value in part.limits.items()
    ]
    stop = show(part.stop, "s") if part.stop else "the end"
    return f"In part {number}, from {when(part.start)} to {stop}: {'; '.join(limits)}. "


def mask_rows(result: BudgetResult) -> list[list[str]]:
    """With their header: the lowest point of each mask, for the families that are `detailed`."""
    table = [["Lowest allowed peak", *map(capitalised, QUANTITY_NAMES.values())]]
    for family in detailed(result):
        rows = result.limits(family)
        cells = [capitalised(loop_words(result.study, family).removeprefix("the "))]
        for quantity in QUANTITY_NAMES:
            if known := [row for row in rows if row[quantity] is not None]:
                lowest = min(known, key=lambda row: row[quantity])
                at = show(lowest["frequency_hz"], "Hz")
                cells.append(f"{level(lowest[quantity], quantity)} at {at}")
            else:
                has_none = {row["binding"][quantity] for row in rows} - {None} == {NO_LIMIT}
                cells.append("no path to the beam" if has_none else "–")
        table.append(cells)
    return table


def mask_caption(result: BudgetResult) -> str:
    texts = [
        "A mask is the peak of one line that uses up a limit alone, with every supply carrying it "
        f"{motion_words.mask_phases(result)}."
    ]
    for family in detailed(result):
        if {row["binding"]["current"] for row in result.limits(family)} == {"range"}:
            subject = capitalised(loop_words(result.study, family))
            texts.append(f"{subject} reaches no limit of the beam with the most ΔI/I in any mask.")
    if rest := len(result.families) - len(detailed(result)):
        texts.append(
            f"The other {rest:,} strings have more margin, or higher masks. The report tabulates "
            "them, and mask.csv has their masks."
        )
    return " ".join(texts)
