"""A budget's answer in words, as its report and the terminal give it."""

import math

import numpy as np

from ripplebeam.analyses.budget import RECORD, motion_words
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.analyses.spill.words import duty_factor_terms
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.linear.observables import BUDGETED
from ripplebeam.masks.result import NO_LIMIT
from ripplebeam.masks.rows import Row, Terms
from ripplebeam.masks.words import assumed_warning, capitalised, loop_words, present_verdict
from ripplebeam.statistics import Estimate
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.sections.budget import MOST_PARTS, CyclePart
from ripplebeam.units import SMALLEST_SHARE, decibels, in_decibels, listed, percent, ppm, show

QUANTITY_NAMES = {
    "current": "ΔI/I",
    "common_mode_v": "common mode",
    "differential_mode_v": "differential mode",
}
LIMIT_NAMES = {
    "growth_x": "growth in x",
    "growth_y": "growth in y",
    "growth_z": "growth in z",
    "orbit": "orbit ripple",
    "tune": "tune ripple",
    "range": "largest ΔI/I",
    "loss": "loss",
    "duty_factor": "spill ripple",
    **motion_words.MOTION_LIMITS,
}
LIMIT_NAMES |= {
    f"{x.name}_in_part_{n}": f"{LIMIT_NAMES[x.name]} {'in' if x.is_rms else 'after'} part {n}"
    for x in BUDGETED
    for n in range(1, MOST_PARTS + 1)
}
_SLACK = 1.25  # of a limit, or 1 dB of a growth's level: about the mask's own error
_DETAILED = 4  # families besides the first
_FELT = 0.05  # dB


def in_words(result: BudgetResult) -> list[str]:
    return [*paragraphs(result), *(f"Note: {text}" for text in caveats(result))]


def paragraphs(result: BudgetResult) -> list[str]:
    """The verdict comes first."""
    masks = [_mask(result, family) for family in detailed(result)]
    if rest := len(result.families) - len(masks):
        masks.append(
            f"The other {rest:,} strings have more margin, or higher masks. The report tabulates "
            "them, and mask.csv has their masks."
        )
    texts = [
        " ".join([_together(result), _lines(result), _noise(result)]).rstrip(),
        *motion_words.motion_paragraphs(result),
        _over_the_cycle(result),
        _asked(result),
        present_verdict(result.study, result.specification),
        _damping(result),
        *masks,
        space_charge(result),
        _tracking(result),
        _first_to_measure(result),
    ]
    return [*filter(None, texts)]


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
        _space_charge_part(result),
        " ".join(filter(None, (_tracking(result), _damping(result)))),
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
    if unsettled := [show(t["frequency_hz"], "Hz") for t in result.tracked if not t["settled"]]:
        texts.append(
            f"At {', '.join(unsettled)} the tracked effect did not settle at the limit, so the "
            "mask is uncertain there. Raise budget.macroparticles."
        )
    limits = limit_values(result)
    if blurred := [x for x in result.sweeps if not x["harms"] and x["ratio"] < 1 / _SLACK**0.5]:
        worst = min(blurred, key=lambda sweep: sweep["ratio"])
        texts.append(
            f"The slow line at {where(result, worst)} shows no harm, but its scatter could hide "
            "some, so "
            f"the mask is lowered by {-decibels(worst['ratio']):.1f} dB there. To win that back, "
            "raise budget.tracked_turns or budget.space_charge_macroparticles."
        )
    unlowered = [x for x in result.sweeps if x["error_db"] < _FELT]
    if hidden := [x for x in unlowered if x["unseen"] * x["ratio"] ** 2 > study.budget.growth]:
        worst = max(hidden, key=lambda sweep: sweep["unseen"])
        texts.append(
            f"The slow line at {where(result, worst)} does not test the limit: its scatter could "
            "hide "
            f"{percent(worst['unseen'] * worst['ratio'] ** 2)} of growth over the store. Raise "
            "budget.tracked_turns or budget.space_charge_macroparticles."
        )
    for check in result.checks:
        if not check["resolved"]:
            texts.append(
                f"The check with space charge at {where(result, check)} scatters too much to test "
                "the allowed growth. Raise budget.space_charge_macroparticles."
            )
        # Only a result of an earlier release has failed a check and kept its mask.
        for name, effect in check["effects"].items() if check["ratio"] == 1 else ():
            if (added := Estimate(**effect)).half_width is None or added.mean is None:
                continue
            if added.mean - added.half_width > _SLACK * limits[name]:
                texts.append(
                    f"With space charge the mask may be too high at {where(result, check)}: a line "
                    f"at its level gives {added.mean / limits[name]:.2g} times the allowed "
                    f"{LIMIT_NAMES[name]}. Look at that line with `ripplebeam run` at full size."
                )
    return texts + motion_words.motion_caveats(result) + assumed_warning(study, *RECORD.rests_on)


def _space_charge_part(result: BudgetResult) -> str:
    if not result.study.beam.intensity:
        return "The beam's intensity is zero, so space charge has no part in the mask."
    return {
        "off": "Space charge has no part in the mask, and nothing was tracked with it.",
        "check": "Space charge only checks the mask: the theory and the tracked notches leave it "
        "out.",
        "track": "Space charge sets the mask: the resonances stand where it has moved them."
        if result.arrays.get("store", {}).get("moved")
        else "Space charge is in the mask only at the lines that were tracked with it.",
    }[result.space_charge_part]


def space_charge(result: BudgetResult) -> str:
    part, shift = result.space_charge_part, result.arrays["tune_shift"]
    text = _space_charge_part(result)
    if not result.study.beam.intensity:
        return text
    if np.isfinite(shift).all():
        text += (
            f" It shifts the central tunes by {show(shift[0], digits=2)} and "
            f"{show(shift[1], digits=2)}"
        )
        if part != "track":
            text += (
                ", which moves the resonances at twice the tunes away from their notches, and lets "
                "a tune ripple sweep particles across others"
            )
        text += "."
    text += _swept(result)
    for check in result.checks:
        growth = [
            f"{Estimate(**check['effects'][f'growth_{plane}']).words()} in {plane}"
            for plane in "xyz"
            if abs(check["effects"].get(f"growth_{plane}", {}).get("mean") or 0) > SMALLEST_SHARE
        ]
        outcome = f"adds {listed(growth)}" if growth else "adds no growth"
        outcome = outcome if "growth_x" in check["effects"] else "loses the beam"
        place = where(result, check)
        text += f" Tracked with space charge, a line at the mask's level at {place} {outcome}."
        if (cut := -decibels(check["ratio"])) > _FELT:
            text += f" So the masks are lowered by {cut:.1f} dB within a decade of it."
    return text


def _swept(result: BudgetResult) -> str:
    if not (sweeps := result.sweeps):
        return ""
    if not (harmful := [sweep for sweep in sweeps if sweep["harms"]]):
        at = " and ".join(dict.fromkeys(show(sweep["frequency_hz"], "Hz") for sweep in sweeps))
        cut = -decibels(min(sweep["ratio"] for sweep in sweeps))
        return f" Slow lines at {at} do no harm beyond linear theory that tracking resolves." + (
            f" For what their scatter could hide, the mask is lowered by up to {cut:.1f} dB."
        ) * bool(cut > _FELT)
    worst = min(harmful, key=lambda sweep: sweep["ratio"])
    resonance = f"the resonance {worst['resonance']}" if worst["resonance"] else "resonances"
    outcome = f"lowers the mask by {-decibels(worst['ratio']):.1f} dB, error bar included"
    return (
        f" A slow line at {where(result, worst)} sweeps the beam across {resonance}, which "
        f"{outcome if worst['ratio'] < 1 else 'stays within the limits'}."
    )


def _tracking(result: BudgetResult) -> str:
    """The part that it had, and its error bar."""
    counts = {
        "notch": len(result.tracked),
        "slow line": len(result.sweeps),
        "check": len(result.checks) * _is_corrected(result),
        "spill": result.arrays.get("spill", {}).get("probes", 0),
    }
    plural = {"notch": "notches"}
    done = [f"{n:,} {x if n == 1 else plural.get(x, f'{x}s')}" for x, n in counts.items() if n]
    if not (done or _is_corrected(result)):
        return "Tracking has no part in the masks, which are linear theory's."
    text = f"Tracking corrected the masks{f', with {listed(done)}' if done else ''}."
    if (turns := result.store["tracked_turns"]) < result.study.tracking.turns and (
        result.tracked or result.checks
    ):
        text += f" It lasts {turns:,} turns, and theory scales it to the store."
    errors = (
        (error, row["frequency_hz"], quantity, family)
        for family in result.families
        for row in result.limits(family)
        for quantity, error in row["error_db"].items()
        if error
    )
    if not (largest := max(errors, default=None)):
        return text
    place = dict(zip(("frequency_hz", "quantity", "family"), largest[1:], strict=True))
    return (
        f"{text} The masks are lowered by its one-sided {percent(CONFIDENCE)} error bar, which is "
        f"{largest[0]:.1f} dB at most, at {where(result, place)}."
    )


def _is_corrected(result: BudgetResult) -> bool:
    circuits = result.arrays["circuits"].values()
    return any(x[quantity]["tracked"].any() for x in circuits for quantity in QUANTITY_NAMES)


def _damping(result: BudgetResult) -> str:
    store, study, parts = result.store, result.study, []
    if any(rates := store["radiation_damping"]):
        x, y, z = (f"{1 / rate:,.0f}" if rate else "no number of" for rate in rates)
        parts.append(f"Radiation damps the amplitudes in {x} (x), {y} (y) and {z} (z) turns.")
    if has_damper := any(study.budget.damper_gain) and not result.cycle:
        x, y = map(percent, store["damper_share"])
        parts.append(f"The damper leaves {x} (x) and {y} (y) of the growth from dipole noise.")
    if any(rates) or has_damper:
        parts.append("Theory counts that damping. Tracking leaves it out, here and in `run`.")
    return " ".join(parts)


def limit_values(result: BudgetResult) -> dict[str, float]:
    limits = result.arrays["limits"]
    return dict(zip(limits["name"].tolist(), limits["value"].tolist(), strict=True))


def level(value: float, quantity: str) -> str:
    if value == math.inf:
        return "no limit"
    if quantity != "current":
        return show(value, "V")
    return percent(value, 3) if value >= 0.01 else ppm(value)


def amount(value: float, limit: str) -> str:
    """Of an effect, in the unit of its limit."""
    if limit.startswith(("orbit", "tune")):
        return show(value, "m" if limit.startswith("orbit") else "", 2)
    if limit == "duty_factor":  # the variance of the spill's rate
        return f"{percent(math.sqrt(value))} rms"
    return percent(value if abs(value) > 1e-9 else 0)


def where(result: BudgetResult, row: Row) -> str:
    is_named = row["family"] or len(result.families) > 1
    family = f" of {loop_label(result.study, row['family'])}" if is_named else ""
    return f"{show(row['frequency_hz'], 'Hz')} ({QUANTITY_NAMES[row['quantity']]}{family})"


def _together(result: BudgetResult) -> str:
    limits = limit_values(result)
    shares = {name: value / limits[name] for name, value in result.present.items()}
    if not shares[name := max(shares, key=shares.__getitem__)]:
        return "The study has no ripple at present."
    given, allowed = (amount(values[name], name) for values in (result.present, limits))
    is_over, what = shares[name] > 1, LIMIT_NAMES[name]
    outcome = f"{given} of {what}, where {allowed} is allowed"
    if given == allowed:
        outcome = f"just {'over' if is_over else 'under'} the allowed {allowed} of {what}"
    method = "theory as tracking corrects it" if _is_corrected(result) else "linear theory"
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


def _lines(result: BudgetResult) -> str:
    lines: list[Row]
    lines = [x | {"family": family} for family in result.families for x in result.lines(family)]
    if not lines:
        return "There are no lines to set against the mask."
    worst = min(lines, key=lambda line: line["margin_db"])
    over = {
        (family, frequency)
        for family in result.families
        for quantity in QUANTITY_NAMES
        for frequency, margin in zip(*result.margins(quantity, family), strict=True)
        if margin < 0
    }
    count = f"{len(over):,} lines exceed" if len(over) > 1 else "One line exceeds"
    lead = f"{count} the mask, worst" if over else "Each line lies under the mask, most narrowly"
    return (
        f"{lead} at {where(result, worst)}: a peak of {level(worst['level'], worst['quantity'])} "
        f"against {level(worst['allowed'], worst['quantity'])}, a margin of "
        f"{in_decibels(worst['margin_db'])}."
    )


def _noise(result: BudgetResult) -> str:
    allowed, present = result.noise_rms, result.study.noise.largest_rms
    if math.isnan(allowed):
        return ""
    text = f"Noise alone may have {level(allowed, 'current')} rms"
    if not present:
        return f"{text}."
    margin = in_decibels(decibels(allowed / present))
    return f"{text}, and has {level(present, 'current')}: a margin of {margin}."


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


def _asked(result: BudgetResult) -> str:
    return (
        f"{purpose(result)} The mask is the peak of one line that uses up a limit alone, with "
        f"every supply carrying it {motion_words.mask_phases(result)}. Growth counts from "
        "injection: slow ripple makes it by moving the orbit away from where the beam comes in."
    )


def _first_to_measure(result: BudgetResult) -> str:
    ranked = [x for x in result.sensitivity if x["assumed"]] or result.sensitivity
    if not (first := [f"{x['key']} ({x['rms_db']:.2g} dB)" for x in ranked[:3]]):
        return ""
    lead = "Of the assumed values, measure" if ranked[0]["assumed"] else "Be surest of"
    return (
        f"{lead} {listed(first)}{' first' * ranked[0]['assumed']}: an error of "
        f"{percent(result.study.budget.uncertainty)} moves the masks by so much, rms."
    )


def _mask(result: BudgetResult, family: str) -> str:
    rows, parts = result.limits(family), []
    for quantity, name in QUANTITY_NAMES.items():
        if known := [row for row in rows if row[quantity] is not None]:
            lowest = min(known, key=lambda row: row[quantity])
            at = show(lowest["frequency_hz"], "Hz")
            parts.append(f"{level(lowest[quantity], quantity)} of {name} at {at}")
    subject = capitalised(loop_words(result.study, family))
    subject = subject if len(result.families) > 1 else "The supply"
    first = level(rows[0]["current"] or math.inf, "current")
    if {row["binding"]["current"] for row in rows} == {"range"}:
        return (
            f"{subject} reaches no limit of the beam with a ΔI/I of {first}, the most in any mask."
        )
    at = show(rows[0]["frequency_hz"], "Hz")
    text = f"{subject} may have a peak ΔI/I of {first} at {at}."
    return f"{text} The lowest peaks are: {'; '.join(parts)}." + "".join(
        f" It has no limit on {name}, which has no path to the beam."
        for quantity, name in QUANTITY_NAMES.items()
        if {row["binding"][quantity] for row in rows} - {None} == {NO_LIMIT}
    )
