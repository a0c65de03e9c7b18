"""The report of a run: the answer in words, then the chain from the supplies to the halo."""

from typing import Any

import numpy as np

from beam.diagnostics.record import turns_of
from ripplebeam.analyses.optics.report import chapters as ring_chapters
from ripplebeam.analyses.ripple.report import supply_chapters
from ripplebeam.analyses.run import figures as draw
from ripplebeam.analyses.run.beam_report import beam_chapter, diagnostics_chapters
from ripplebeam.analyses.run.chain_figure import chain_plots
from ripplebeam.analyses.run.figures import CASE_LABELS, EFFECT_LABELS, Panel
from ripplebeam.analyses.run.result import RunResult
from ripplebeam.analyses.run.square_law import TOLERANCE
from ripplebeam.analyses.run.words import (
    answer_caption,
    answer_rows,
    caveats,
    exponent_in_words,
    gains_in_words,
    headline,
    main_assumption,
    seeds_in_words,
)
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
from ripplebeam.report.ripple_figures import lines_in_the_beam
from ripplebeam.statistics import CONFIDENCE, EFFECTS
from ripplebeam.study.model import Study
from ripplebeam.units import percent, ppm, show

_BANDS = "Lines are means over the seeds, and bands reach from the lowest seed to the highest."
_FULL_SIZE = 330_000  # macroparticles in the presets `booster` and `paper`
_SOURCES = {
    "noise_dipole": "Noise, through the dipole fields",
    "noise_gradient": "Noise, through the gradients",
    "lines": "Lines near a resonance",
    "total": "All three, after injection",
    "injection": "Once, at injection beside a moved orbit",
}


def stored_page(study: Study, stored: StoredArrays) -> Page:
    result = RunResult("run", study, dict(stored))
    rows = answer_rows(result)
    table = [Table(rows[0], rows[1:], answer_caption(result))] if rows else []
    first: list[Block] = [headline(result), *table, *filter(None, [main_assumption(result)])]
    return Page(
        heading(study),
        _size(study, stored["beam"]["macroparticles"]),
        [*first, *map(Notice, caveats(result)), *chain_plots(study, stored)],
        [
            Chapter("How the answer comes about", [*_method(result), *_effects(result)]),
            _theory(stored["theory"]),
            *supply_chapters(study, stored["supply"]),
            *ring_chapters(study, stored["ring"]),
            beam_chapter(study, stored["beam"]),
            _lines(stored["theory"]),
            gains_chapter(result),
            _emittances(result),
            *_other_diagnostics(result),
            *diagnostics_chapters(study, stored["beam"], stored["turns"], stored["snapshots"]),
            assumed_chapter(study),
        ],
    )


def _size(study: Study, macroparticles: int) -> str:
    counts = {"macroparticle": macroparticles, "turn": study.tracking.turns, "seed": study.seeds}
    return " · ".join(f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items())


def _method(result: RunResult) -> list[Block]:
    study, stored, texts = result.study, result.arrays.get("answer"), []
    if stored and stored["gain"] > 1:
        text = (
            "The effect is too small to track directly. We tracked about "
            f"{stored['gain']:.2g} times the ripple, and divided the result by the square of that."
        )
        if "lowest_gain" not in stored:
            text += " The release that did so did not test that law well."
        else:
            text += f" Gains down to {stored['lowest_gain']:.2g} show that law."
            for plane in sorted(set("xy") - set(stored["scaled_planes"])):
                text += f" In {plane} they cannot, so that answer is the true level's."
        texts.append(text)
    if stored and result.arrays["theory"]["ripple_rms"]["total"]:
        texts.append(
            f"Linear theory was applied to {stored['draws']:,} realisations of the ripple, and the "
            "answer is corrected for how far the tracked ones lie from their mean. The plain "
            "differences in the table below have no such help, and so scatter more."
        )
    is_noisy = "space_charge" in study.cases and study.space_charge.model == "pic"
    if is_noisy and result.arrays["beam"]["macroparticles"] < _FULL_SIZE:
        texts.append(
            "So few macroparticles heat themselves through the noise of their own field: the "
            "cases with space charge overstate their growth, and the halo is poorly sampled."
        )
    return [*filter(None, (*texts, gains_in_words(result), seeds_in_words(result)))]


def _effects(result: RunResult) -> list[Block]:
    rows = [[CASE_LABELS[case], *row.values()] for case, row in result.cases.items()]
    rows += [
        [f"Effect: {EFFECT_LABELS[e].lower()}", *r.values()] for e, r in result.effects.items()
    ]
    table = Table(
        ("Case", "Growth in x", "Growth in y", "Lost"),
        rows,
        f"Growth of the normalised rms emittances from turn {result.arrays['growth_from']:,}, at "
        f"the ripple's true level{', with standard errors' * (result.study.seeds > 1)}. The "
        "cases share each seed's particles and noise, and an effect is their paired difference.",
    )
    if not any(e.mean is not None for row in result.effects.values() for e in (row["x"], row["y"])):
        return [table]
    expected = dict(zip("xy", result.arrays["theory"]["growth"]["total"], strict=True))
    shown = {"answer": {p: result.answer[f"emittance_{p}"] for p in "xy"}} | result.effects
    caption = "What ripple adds to the rms emittance after injection, and the plain differences."
    if result.study.seeds > 1:
        caption += f" Bars are {percent(CONFIDENCE)} intervals: one that holds zero is unresolved."
    return [table, Plot("effects", draw.effects(shown, expected), caption)]


def _lines(theory: StoredArrays) -> Chapter:
    title, lines = "The lines in the orbit and the tunes", theory.get("lines")
    if not (lines and (lines["orbit"].any() or lines["tune"].any())):
        return Chapter(title, [])
    caption = (
        "The peak of each line in the orbit, where that is largest round the ring, and in the "
        "tunes. Both are in steady state, so a line near a betatron sideband stands out."
    )
    return Chapter(title, [Plot("lines_in_the_beam", lines_in_the_beam(**lines), caption)])


def _theory(theory: StoredArrays) -> Chapter:
    if not (rms := theory["ripple_rms"])["total"]:
        return Chapter("Linear theory", [])
    rows = [
        ["Orbit, rms", *(show(x if x > 1e-12 else 0, "m", 2) for x in theory["orbit_rms"])],
        ["Tune, rms", *(show(x, digits=2) for x in theory["tune_rms"])],
    ]
    caption = (
        f"What the ripple moves. The worst magnet's ΔI/I is {ppm(rms['total'])} rms: "
        f"{ppm(rms['noise'])} of noise, and {ppm(rms['lines'])} of lines."
    )
    blocks: list[Block] = [Table(("Largest motion", "In x", "In y"), rows, caption)]
    if not np.isfinite(theory["growth"]["total"]).all():
        text = "Linear theory gives no relative growth for a beam with no emittance."
        return Chapter("Linear theory", [*blocks, text])
    sources = [[text, *map(percent, theory["growth"][name])] for name, text in _SOURCES.items()]
    planes = ("Growth in x", "Growth in y")
    caption = (
        "The growth of the mean action, normalised on a ramp, and without space charge. After "
        "injection, only ripple at the betatron and synchrotron sidebands heats a linear beam."
    )
    blocks.append(Table(("Source", *planes), sources, caption))
    if theory["cut_off"]["growth"].any():
        cut_offs = [
            [show(f, "Hz") if np.isfinite(f) else "None", *map(percent, growth)]
            for f, growth in zip(*map(theory["cut_off"].get, ("frequency", "growth")), strict=True)
        ]
        caption = (
            "How the noise's growth after injection depends on the frequency up to which the field "
            "follows the current. Where the sidebands lie above the band in which the noise was "
            "measured, the figure with no cut-off is an extrapolation."
        )
        blocks.append(Table(("Field cut-off", *planes), cut_offs, caption))
    return Chapter("Linear theory", blocks)


def gains_chapter(result: RunResult) -> Chapter:
    if not (laws := result.scaled_effects):
        return Chapter("Small effects", [])
    rows = [
        [
            f"{EFFECT_LABELS[effect]}, {plane}",
            law.verdict + (f" to gain {law.gains[-1]:g}" if law.verdict == "holds" else ""),
            exponent_in_words(law.exponent),
            law.measured[1.0],
            law.scaled if law.verdict != "fails" else "",
        ]
        for effect, planes in laws.items()
        for plane, law in planes.items()
    ]
    header = ("Effect", "Square law", "Exponent", "Tracked at the true level", "Scaled down")
    rule = (
        "The law holds where the gains and the true level agree with a square, within their "
        f"errors or within {percent(TOLERANCE)}, and two that differ twofold rule out a straight "
        "line and a cube. Otherwise it fails or is untested, and the scaled figure is not used."
    )
    caption = (
        "Means and standard errors over the seeds. The line is the square law, over the gains that "
        "it was fitted to: solid where it holds, and dotted where it does not or is untested."
    )
    return Chapter(
        "Small effects",
        [Table(header, rows, rule), Plot("gains", draw.against_gain(laws), caption)],
    )


def _emittances(result: RunResult) -> Chapter:
    panels = [
        Panel("normalised_emittance_x", "Normalised $ε_x$ (µm)", 1e6),
        Panel("normalised_emittance_y", "Normalised $ε_y$ (µm)", 1e6),
        Panel("normalised_emittance_z", "Normalised $ε_z$ (mm)", 1e3),
        Panel("lost", "Lost (%)", 100),
    ]
    caption = "Rms emittances, with the dispersive part removed, and losses."
    caption += f" {_BANDS}" * (result.study.seeds > 1)
    blocks = [Plot("emittances", draw.over_turns(result.turns, panels), caption)]
    first = result.arrays["growth_from"]
    differences: dict[str, dict[str, Any]] = {}
    for effect in [name for name in result.effects if name != "synergy"]:
        differences[effect] = {
            plane: sum(
                sign * _ratio(result.turns[case][f"normalised_emittance_{plane}"][:, first:])
                for case, sign in EFFECTS[effect].items()
            )
            for plane in "xy"
        }
    if differences:
        caption = "Growth with ripple less growth without, seed by seed"
        caption += ": mean and standard error." if result.study.seeds > 1 else "."
        turns = turns_of(result.turns[result.study.cases[0]])[first:]
        blocks.append(Plot("paired_growth", draw.paired_differences(differences, turns), caption))
    panels = [Panel(f"sigma_{plane}", f"$σ_{plane}$ (mm)", 1e3) for plane in "xy"]
    panels += [Panel("sigma_z", "$σ_z$ (m)"), Panel("sigma_delta", "$σ_δ$ (10⁻³)", 1e3)]
    caption = "Rms sizes at the start of the ring, bunch length and momentum spread."
    return Chapter(
        "Emittances", [*blocks, Plot("sizes", draw.over_turns(result.turns, panels), caption)]
    )


def _other_diagnostics(result: RunResult) -> list[Chapter]:
    turns, block = result.turns, max(1, result.study.tracking.turns // 60)
    smoothed = f" Averaged over {block:,} turns at a time." if block > 1 else ""
    actions = [Panel(f"action_{plane}", f"⟨$J_{plane}$⟩ (µm)", 1e6) for plane in "xy"]
    actions += [Panel(f"centroid_action_{p}", f"Centroid's $J_{p}$ (µm)", 1e6, True) for p in "xy"]
    couplings = [Panel("xy", "⟨xy⟩ (mm²)", 1e6)]
    couplings += [Panel(f"coupling_{p}", f"{p} coupling (m⁴)", 1, True) for p in ("xy", "xz", "yz")]
    halo = [Panel("halo_2", "$R_{H2}$ (mm)", 1e3), Panel("halo_4", "$R_{H4}$ (√µm)", 1e3)]
    captions = {
        "Actions": "The particles' mean action, and the centroid's part of it.",
        "Couplings": "The cross moment, and |det Σ₄ − det Σ₂ det Σ₂| for each pair of planes. A "
        "finite number of macroparticles gives each a floor.",
        "Halo": "The outermost particle's radius, in real space and in the four-dimensional "
        "normalised phase space.",
    }
    return [
        Chapter(
            title, [Plot(title.lower(), draw.over_turns(turns, panels, block), text + smoothed)]
        )
        for (title, text), panels in zip(captions.items(), (actions, couplings, halo), strict=True)
    ]


def _ratio(series: np.ndarray) -> np.ndarray:
    return series / np.where(series[:, :1] > 0, series[:, :1], np.nan)
