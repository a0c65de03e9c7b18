"""The report of a budget: the verdict and the mask, then the tables that a supply is built to."""

import math
from collections import Counter

import numpy as np

from ripplebeam.analyses.budget import RECORD, words
from ripplebeam.analyses.budget.cycle_report import cycle_chapter
from ripplebeam.analyses.budget.figures import MaskPanel, masks
from ripplebeam.analyses.budget.labels import (
    LIMIT_NAMES,
    QUANTITY_NAMES,
    amount,
    level,
    limit_values,
    where,
)
from ripplebeam.analyses.budget.motion_report import motion_chapter
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.files.storage import StoredArrays
from ripplebeam.linear.correction import CONFIDENCE
from ripplebeam.linear.loops import QUANTITIES
from ripplebeam.masks.rows import Row
from ripplebeam.masks.sheet import conditions, specification_tables
from ripplebeam.masks.words import capitalised, loop_words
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
from ripplebeam.statistics import Estimate
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.model import Study
from ripplebeam.units import decibels, in_decibels, percent, show

_AXES = {
    "current": "ΔI/I, peak",
    "common_mode_v": "Common mode (V, peak)",
    "differential_mode_v": "Differential mode (V, peak)",
}
_LINES = 12
_HARMONICS = (1, 2, 3, 6, 12, 24, 36, 48)


def stored_page(study: Study, stored: StoredArrays) -> Page:
    result = BudgetResult("budget", study, dict(stored))
    first, *others = words.detailed(result)
    margins, lowest = words.margin_rows(result), words.mask_rows(result)
    chapters = [_masks(result, first, [])]
    chapters += [_masks(result, name, [_plot(result, name)]) for name in others]
    method = [words.purpose(result), *words.method(result), *_tracking(result)]
    aim = f"{percent(study.budget.growth)} growth in {result.turns:,} turns"
    return Page(
        heading(study),
        f"Ripple budget · {'orbit stability' if study.budget.stability else aim}",
        [
            words.headline(result),
            *([Table(margins[0], margins[1:], words.margin_caption(result))] if margins else []),
            *words.findings(result),
            *map(Notice, words.caveats(result)),
            _plot(result, first),
            Table(lowest[0], lowest[1:], words.mask_caption(result)),
        ],
        [
            motion_chapter(result),
            _all_strings(result) if len(others) + 1 < len(result.families) else Chapter("", []),
            cycle_chapter(result),
            _shared_out(result, [first, *others]),
            *chapters,
            _sensitivity(result),
            _noise(result),
            Chapter("Theory and tracking", method),
            _space_charge(result),
            _sweeps(result),
            assumed_chapter(study, *RECORD.rests_on),
        ],
    )


def _panel(result: BudgetResult, family: str, quantity: str) -> MaskPanel:
    circuit = result.arrays["circuits"][family]
    mask = {name: np.asarray(values) for name, values in circuit[quantity].items()}
    tracked = [t for t in result.tracked if (t["family"], t["quantity"]) == (family, quantity)]
    return MaskPanel(
        _AXES[quantity],
        np.asarray(circuit["frequency"]),
        mask["level"],
        mask["by_limit"].argmin(axis=1),
        np.array([(probe["frequency_hz"], probe["allowed"]) for probe in tracked]),
        mask["line_frequency"],
        mask["line_level"],
        result.margins(quantity, family)[1],
        result.uncertainty(circuit["frequency"], quantity, family),
        result.without_feedback(circuit["frequency"], quantity, family)
        if result.study.feedback.orbit
        else None,
    )


def _legend(result: BudgetResult) -> list[str]:
    return [f"Limited by {LIMIT_NAMES[name]}" for name in limit_values(result)]


def _file_name(result: BudgetResult, stem: str, family: str) -> str:
    return f"{stem}_{result.families.index(family) + 1}" if family else stem


def _plot(result: BudgetResult, family: str) -> Plot:
    has_volts = result.study.has("circuit") or "motion" not in result.arrays
    panels = [_panel(result, family, x) for x in (QUANTITIES if has_volts else QUANTITIES[:1])]
    figure = masks(panels, _legend(result))
    caption = (
        f"The masks of {loop_words(result.study, family)}. The shaded side is forbidden, and its "
        "colour is the limit that binds."
    )
    caption += " The voltages are V₊G + V₋G, and V₊G − V₋G before the output filter." * has_volts
    if any(axes.texts and axes.lines for axes in figure.axes):  # stems have margins beside them
        caption += (
            " Stems are the closest present lines, some with margins. A present ΔI/I is the mean "
            "over a supply's magnets."
        )
    return Plot(_file_name(result, "mask", family), figure, caption)


def _masks(result: BudgetResult, family: str, lead: list[Block]) -> Chapter:
    blocks, (qx, qy, qs) = [*lead], result.arrays["tunes"]
    if lines := result.lines(family)[:_LINES]:
        rows = [
            [
                show(x["frequency_hz"], "Hz", 4),
                QUANTITY_NAMES[x["quantity"]],
                level(x["level"], x["quantity"]),
                level(x["allowed"], x["quantity"]),
                in_decibels(x["margin_db"]),
                LIMIT_NAMES[x["binding"]],
            ]
            for x in lines
        ]
        header = ("Line", "Quantity", "Present peak", "At most", "Margin", "Limit")
        caption = "The present peaks with the least margin, each in the supply that has the most."
        blocks.append(Table(header, rows, caption))
    harmonics = [
        [show(frequency, "Hz", 4), *(_allowed(result, frequency, q, family) for q in QUANTITIES)]
        for frequency in result.study.supply.line_frequency * np.array(_HARMONICS)
        if np.isfinite(result.allowed(frequency, "current", family))
    ]
    if harmonics:
        caption = "Allowed peaks at the harmonics of the mains. mask.csv has every frequency."
        blocks.append(Table(("Frequency", *map(_titled, QUANTITIES)), harmonics, caption))
    bands = [
        [
            QUANTITY_NAMES[x["quantity"]],
            show(x["from_hz"], "Hz", 4),
            show(x["to_hz"], "Hz", 4),
            LIMIT_NAMES[x["binding"]],
            level(x["lowest"], x["quantity"]),
            in_decibels(x["margin_db"]),
        ]
        for x in result.bands(family)
    ]
    header = ("Quantity", "From", "To", "Limit", "Lowest peak", "Least margin")
    caption = (
        f"ΔI/I on a linear axis. The notches are where a line meets the tunes Qx = {qx:.3f}, "
        f"Qy = {qy:.3f} and Qs = {qs:.3g}, and move with them; the revolution frequency is "
        f"{show(result.arrays['revolution_frequency'], 'Hz', 4)}. Eddy currents may shield the "
        "beam from so fast a ripple (circuit.field_cutoff)."
    )
    linear = masks([_panel(result, family, "current")], _legend(result), logarithmic=False)
    blocks += [
        Table(header, bands, "The limit that binds in each band."),
        Plot(_file_name(result, "notches", family), linear, caption),
    ]
    named = f" of {loop_label(result.study, family)}" * (len(result.families) > 1)
    return Chapter(f"Masks{named}", blocks)


def _all_strings(result: BudgetResult) -> Chapter:
    rows = []
    failed = Counter(row["family"] for row in result.specification if row["present_fails"])
    for family in words.by_margin(result):
        closest = ["", ""]
        for line in result.lines(family)[:1]:
            place = f"{show(line['frequency_hz'], 'Hz', 4)}, {QUANTITY_NAMES[line['quantity']]}"
            closest = [place, in_decibels(line["margin_db"])]
        lowest = [
            min((x["lowest"] for x in result.bands(family) if x["quantity"] == q), default=None)
            for q in QUANTITIES
        ]
        levels = (level(x, q) if x else "" for x, q in zip(lowest, QUANTITIES, strict=True))
        rows.append([loop_label(result.study, family), *closest, failed[family] or "", *levels])
    header = ("String", "Closest line", "Margin", "Rows failed", *map(_titled, QUANTITIES))
    caption = (
        "Every string, from the least margin: its present line that comes closest to a mask, the "
        "rows of the specification that its present supply fails, and each mask's lowest peak. "
        "The chapters below describe the first string of the study, and the worst others."
    )
    return Chapter("All strings", [Table(header, rows, caption)])


def _shared_out(result: BudgetResult, families: list[str]) -> Chapter:
    lead = (
        "A mask holds for one line alone. Here the limits are shared out, so that supplies which "
        "meet every row meet the budget together. `specification.html` has every string, to print; "
        "`ripplebeam check` sets a measurement against it."
    )
    if not (rows := [row for row in result.specification if row["family"] in families]):
        return Chapter("Specification", [])
    tables = specification_tables(result.study, rows)
    return Chapter("Specification", [lead, *tables, *conditions(rows)])


def _sensitivity(result: BudgetResult) -> Chapter:
    rows = [
        [
            x["key"],
            "assumed" if x["assumed"] else "",
            f"{x['rms_db']:.2f} dB",
            f"{x['largest_db']:.1f} dB",
            where(result, x),
        ]
        for x in result.sensitivity[:_LINES]
    ]
    caption = (
        f"How far linear theory's masks move if one value is "
        f"{percent(result.study.budget.uncertainty)} off: the rms over all masks and frequencies, "
        "and the most. The band about a mask adds the assumed values and the tolerances in "
        "squares. It has 20 points in a decade, and so may miss a narrow notch that moves."
    )
    table = Table(("Key", "", "Rms", "Most", "At"), rows, caption)
    return Chapter("What to measure first", [table] if rows else [])


def _titled(quantity: str) -> str:
    return capitalised(QUANTITY_NAMES[quantity])


def _allowed(result: BudgetResult, frequency: float, quantity: str, family: str) -> str:
    value = float(result.allowed(frequency, quantity, family))
    return "" if math.isnan(value) else level(value, quantity)


def _noise(result: BudgetResult) -> Chapter:
    noise, limits = result.study.noise, limit_values(result)
    rows = [
        [LIMIT_NAMES[name], amount(limit, name), level(allowed, "current")]
        for (name, limit), allowed in zip(limits.items(), result.arrays["noise"], strict=True)
        if name in result.present and math.isfinite(limit) and allowed < 1
    ]
    if not (noise.correlation_time and rows):
        return Chapter("Noise", [])
    lead = (
        f"This is for noise with a correlation time of {show(noise.correlation_time, 's')}"
        f"{', rectified,' if noise.rectified else ''} on every supply at once, each its own. It is "
        "linear theory with any corrections by tracking, and counts the growth of a beam that is "
        "injected beside a moved orbit."
    )
    return Chapter("Noise", [lead, Table(("Limit", "Value", "Noise that reaches it, rms"), rows)])


def _tracking(result: BudgetResult) -> list[Block]:
    if result.cycle:
        return []
    if not result.study.budget.points:
        return ["None of the masks' notches was tracked: budget.points is 0."]
    tracked, notches = result.tracked, result.arrays.get("notches")
    lead = f"Tracking set the depth of {len(tracked):,} of the notches in linear theory's masks"
    if notches is not None:  # format 1 did not always store their number
        lead += f", which have {notches:,} at synchrotron, betatron and circuit resonances"
        lead += "; raise budget.points for the rest" * (len(tracked) < notches)
    if not tracked:
        return [f"{lead}."]
    rows = [
        [
            where(result, probe) + ", with space charge" * bool(probe["space_charge"]),
            probe["name"]
            if probe["kind"] == "synchrotron"
            else f"{probe['kind']}: {probe['name']}",
            level(probe["theory"], probe["quantity"]),
            level(probe["allowed"], probe["quantity"]),
            in_decibels(decibels(probe["allowed"] / probe["theory"])),
            f"{probe['error_db']:.1f} dB",
            _largest(result, probe),
        ]
        for probe in sorted(tracked, key=lambda x: (x["family"], x["quantity"], x["frequency_hz"]))
    ]
    header = ("Notch", "Resonance", "Theory", "Mask", "Change", "Error bar", "Last tracked")
    caption = (
        f"Each is tracked with up to {max(x['macroparticles'] for x in tracked):,} macroparticles, "
        "at three phases of the line, beside a control run. Errors are standard errors over the "
        "seeds, shown as no less than a hundredth of the value. Tracking may lower a notch by any "
        "amount, and raise it by 6 dB at most. The mask, and so the change, is on the safe side of "
        f"the one-sided {percent(CONFIDENCE)} error bar."
    )
    return [f"{lead}.", Table(header, rows, caption)]


def _largest(result: BudgetResult, probe: Row) -> str:
    limits, effects = limit_values(result), probe["effects"]
    name = max(effects, key=lambda name: effects[name]["mean"] / limits[name])
    size = _effect(probe, name)
    return f"{size} {LIMIT_NAMES[name]} at {level(probe['level'], probe['quantity'])}"


def _effect(probe: Row, name: str) -> str:
    if not (effect := probe["effects"].get(name)):
        return ""
    if name == "orbit" or abs(effect["mean"]) < 1e-7:
        return amount(effect["mean"], name)
    error = effect["error"] and max(effect["error"], 0.0101 * abs(effect["mean"]))
    return str(Estimate(effect["mean"], error, effect["n"]))


def _space_charge(result: BudgetResult) -> Chapter:
    if not (checks := result.checks):
        return Chapter("Space charge", [])
    names, study = ("growth_x", "growth_y", "growth_z", "loss", "orbit"), result.study
    rows = [
        [
            f"{x['name']}: {where(result, x)}",
            level(x["level"], x["quantity"]),
            *(_effect(x, n) for n in names),
        ]
        for x in checks
    ]
    kicks = min(study.tracking.kicks_per_turn, study.budget.kicks_per_turn)
    first = checks[0]
    caption = (
        "What a line at the mask's level adds, with space charge: "
        f"{first['space_charge'] or study.space_charge.model} model, {first['macroparticles']:,} "
        f"macroparticles, {kicks:,} kicks a turn, and standard errors over the seeds."
    )
    if first["space_charge"]:
        caption += (
            " The line is raised above the beam's own scatter, and its effects are scaled back. "
            "The sum of the growths in x and y is shared out as theory has it."
        )
    header = ("Line", "Level", *(LIMIT_NAMES[name].capitalize() for name in names))
    return Chapter("Space charge", [Table(header, rows, caption)])


def _sweeps(result: BudgetResult) -> Chapter:
    if not (sweeps := result.sweeps):
        return Chapter("Slow lines", [])
    names = "growth_x", "growth_y", "halo", "loss"
    rows = [
        [
            where(result, probe),
            show(probe["tune_rms"] * probe["gain"], digits=2),
            *(str(Estimate(**probe["raised"][name])) for name in names),
            probe["resonance"] or ("" if probe["harms"] else "none resolved"),
            in_decibels(decibels(probe["ratio"])),
            f"{probe['error_db']:.1f} dB",
        ]
        for probe in sweeps
    ]
    header = (
        "Line",
        "Tune, rms",
        "Growth in x",
        "Growth in y",
        "Halo",
        "Loss",
        "Resonance",
        "Mask",
        "Error bar",
    )
    caption = (
        f"What a raised line adds in {result.store['tracked_turns']:,} turns, with space charge "
        "and the lattice's errors. Growth is that beyond linear theory, and halo is the share of "
        "the beam beyond three rms sizes. Harm that the seeds resolve is scaled to the store in "
        "proportion to the turns, and to the mask by its measured power of the level. The "
        f"mask's change includes the one-sided {percent(CONFIDENCE)} error bar, so scatter that "
        "could hide harm lowers it too."
    )
    blocks: list[Block] = [Table(header, rows, caption)]
    if not result.study.lattice.errors:
        blocks.append(
            "The study has no `lattice.errors`, so only the resonances of the lattice as it is "
            "written, and of space charge itself, can do harm here."
        )
    return Chapter("Slow lines", blocks)
