"""What tracking, space charge, damping and the assumed values do to a budget's masks, in words."""

import numpy as np

from ripplebeam.analyses.budget.labels import LIMIT_NAMES, QUANTITY_NAMES, limit_values, where
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.statistics import Estimate
from ripplebeam.units import SMALLEST_SHARE, decibels, listed, percent, show

_SLACK = 1.25  # of a limit, or 1 dB of a growth's level: about the mask's own error
_FELT = 0.05  # dB


def space_charge_part(result: BudgetResult) -> str:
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
    text = space_charge_part(result)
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


def tracking_words(result: BudgetResult) -> str:
    """The part that it had, and its error bar."""
    counts = {
        "notch": len(result.tracked),
        "slow line": len(result.sweeps),
        "check": len(result.checks) * is_corrected(result),
        "spill": result.arrays.get("spill", {}).get("probes", 0),
    }
    plural = {"notch": "notches"}
    done = [f"{n:,} {x if n == 1 else plural.get(x, f'{x}s')}" for x, n in counts.items() if n]
    if not (done or is_corrected(result)):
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


def is_corrected(result: BudgetResult) -> bool:
    circuits = result.arrays["circuits"].values()
    return any(x[quantity]["tracked"].any() for x in circuits for quantity in QUANTITY_NAMES)


def damping_words(result: BudgetResult) -> str:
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


def first_to_measure(result: BudgetResult) -> str:
    ranked = [x for x in result.sensitivity if x["assumed"]] or result.sensitivity
    if not (first := [f"{x['key']} ({x['rms_db']:.2g} dB)" for x in ranked[:3]]):
        return ""
    lead = "Of the assumed values, measure" if ranked[0]["assumed"] else "Be surest of"
    return (
        f"{lead} {listed(first)}{' first' * ranked[0]['assumed']}: an error of "
        f"{percent(result.study.budget.uncertainty)} moves the masks by so much, rms."
    )


def tracking_caveats(result: BudgetResult) -> list[str]:
    """Where tracking leaves the masks in doubt."""
    texts, study = [], result.study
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
    return texts
