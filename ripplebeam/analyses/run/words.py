"""A run's first screen, as its report and the terminal give it: the answer, and its caveats."""

import math
from collections.abc import Mapping

import numpy as np

from ripplebeam.analyses.run.result import RunResult, whole_growth
from ripplebeam.analyses.run.square_law import SquareLaw
from ripplebeam.statistics import CONFIDENCE, Estimate
from ripplebeam.study.assumed import assumed_values
from ripplebeam.terminal.console import indented
from ripplebeam.units import SMALLEST_SHARE, listed, percent, ppm, show

SETTINGS = {"ripple_alone": "without space charge", "ripple_with_space_charge": "with space charge"}
NOTABLE_LOSS = 0.05
NO_RIPPLE = "No ripple reaches the magnets: the noise and the supplies' lines are both off."
_NO_BOUND = 1.0  # of the survivors' growth
_PLANES = {"x": "horizontal", "y": "vertical"}
_MODELS = {"pic": "particle-in-cell", "quasi_frozen": "quasi-frozen", "frozen": "frozen"}
_UNSCALED = {
    "fails": "Raised ripple did not act as its square, so the answer is that of the true level.",
    "untested": "Raised ripple could not show the square law, so the answer is the true level's.",
}
_OFF_GRID = 0.01  # of the beam; more deserves a warning
_LIKELY_CUT_OFFS = 1e4, 1e3  # Hz: the first that halves the noise's growth is quoted


def in_words(result: RunResult) -> list[str]:
    """The answer and its table, what the study's own gains and seeds found, and caveats."""
    first = headline(result), indented(answer_rows(result)), answer_caption(result)
    asked = main_assumption(result), gains_in_words(result), seeds_in_words(result)
    return [*filter(None, (*first, *asked)), *(f"Note: {x}" for x in caveats(result))]


def headline(result: RunResult) -> str:
    """The whole harm in each plane, whether it is within the budget, and its cause."""
    if lost := _lost_beam(result):
        return lost
    if (effect := result.outcome.main_effect) is None:
        return (
            "No case with ripple was tracked beside its control run, so this run does not measure "
            "the ripple's effect."
        )
    if not result.arrays["theory"]["ripple_rms"]["total"]:
        return NO_RIPPLE
    x, y = result.whole_effect.values()
    if x.mean is None and y.mean is None:
        return "Tracking could not measure what the ripple does to the emittances."
    harm = (
        f"Ripple adds {x} to the horizontal emittance and {y} to the vertical, in "
        f"{result.study.tracking.turns:,} turns {SETTINGS[effect]}, injection included."
    )
    expected = float(whole_growth(result.arrays["theory"]).max())
    verdict = against_budget(result.whole_effect, result.study.budget.growth, expected)
    return " ".join(filter(None, (harm, verdict, _loss_verdict(result, effect), _cause(result))))


def against_budget(effect: Mapping[str, Estimate], limit: float, expected: float) -> str:
    """By each plane's whole interval. `expected` is theory's growth in the worse plane."""
    allowed = f"the {percent(limit)} that budget.growth allows"
    ends = {
        _PLANES[plane]: (x.mean - x.half_width, x.mean + x.half_width)
        for plane, x in effect.items()
        if x.mean is not None and x.half_width is not None
    }
    if over := [name for name, (low, _) in ends.items() if low > limit]:
        return f"{'Both are' if len(over) > 1 else f'The {over[0]} is'} over {allowed}."
    if len(ends) < len(effect):
        return f"With no error bar, that cannot be set against {allowed}."
    if near := [name for name, (_, high) in ends.items() if high > limit]:
        return f"The {' and the '.join(near)} may be over {allowed}: more seeds would tell."
    if expected > limit:
        return f"Both are within {allowed}, but linear theory is over it, with {percent(expected)}."
    return f"Both are within {allowed}."


def _loss_verdict(result: RunResult, effect: str) -> str:
    lost, limit = result.effects[effect]["lost"], result.study.budget.loss
    if limit is None or (lost.mean or 0) + (lost.half_width or 0) <= limit:
        return ""
    is_over = lost.half_width is not None and (lost.mean or 0) - lost.half_width > limit
    verb = "is" if is_over else "may be"
    return f"The loss that it adds {verb} over the {percent(limit)} of budget.loss."


def _cause(result: RunResult) -> str:
    theory = result.arrays["theory"]
    sources = theory.get("sources") or {"noise": 0.0, "lines": 0.0}
    if not (total := sources["noise"] + sources["lines"]) > 0:
        return ""
    if sources["noise"] >= sources["lines"]:
        cause, part = f"the {ppm(theory['ripple_rms']['noise'])} of noise", sources["noise"]
    else:
        cause, part = f"the lines, most at {show(sources['worst_line'], 'Hz', 4)}", sources["lines"]
    text = f"By linear theory, {percent(part / total)} of the growth comes from {cause}"
    if theory["growth"]["injection"].sum() > theory["growth"]["total"].sum():
        text += ". Most growth arises at injection, beside an orbit that ripple has moved"
    return f"{text}."


def answer_rows(result: RunResult) -> list[tuple[str, ...]]:
    """With their header. There are none where the run does not measure the ripple's effect."""
    if all(x.mean is None for x in result.answer.values()):
        return []
    answer = result.answer
    parts = {
        "In all": [*result.whole_effect.values()],
        "At injection": [*result.injection_cost.values()],
        "Later, as mean action": [answer[f"action_{plane}"] for plane in _PLANES],
        "Later, as rms emittance": [answer[f"emittance_{plane}"] for plane in _PLANES],
    }
    cell = _of_survivors if _quiet_loss(result) > NOTABLE_LOSS else _with_interval
    rows: list[tuple[str, ...]] = [("Ripple adds", *(p.capitalize() for p in _PLANES.values()))]
    rows += [(label, *map(cell, planes)) for label, planes in parts.items()]
    if (lost := result.effects[result.outcome.main_effect or ""]["lost"]).mean or lost.error:
        rows.append(("Loss, of the whole beam", _with_interval(lost), ""))
    return rows


def answer_caption(result: RunResult) -> str:
    """How to read the table."""
    if not answer_rows(result):
        return ""
    stored, parts = result.arrays.get("answer") or {}, []
    if any(x.error for x in result.answer.values()):
        interval = f"{percent(CONFIDENCE)} interval"
        parts.append(f"± is the standard error, and brackets hold the {interval}.")
    parts.append(
        "The mean action also counts the centroid's swing, which becomes emittance once it "
        "decoheres. “In all” is injection and the later mean action together."
    )
    if any(x.resolved and (x.mean or 0) < 0 for x in result.answer.values()):
        parts.append("A plane can fall, as it passes what ripple added at injection to another.")
    if stored.get("gain") == 1 and not result.scaled_effects:
        parts.append(_UNSCALED.get(stored.get("square_law") or "", ""))
    return " ".join(parts).rstrip()


def main_assumption(result: RunResult) -> str:
    """That on which most of theory's growth hangs, and what else the answer rests on."""
    if not answer_rows(result):
        return ""
    study, theory = result.study, result.arrays["theory"]
    assumed = [entry.key for entry in assumed_values(study)]
    sources, candidates = theory.get("sources") or {"noise": 0.0, "lines": 0.0}, [_cut_off(result)]
    if keys := [key for key in assumed if key.startswith("noise.")]:
        candidates.append((sources["noise"], f"the assumed {listed(keys)}, which set the noise"))
    if any(key.startswith(("circuit.", "supply.")) for key in assumed) and study.supply.enabled:
        text = "the assumed circuit and supplies, which set the lines"
        candidates.append((sources["lines"], text))
    growth, text = max(candidates)
    rests = _rests_on(result, len(assumed))
    return (
        f"The answer hangs most on {text}. It also {rests}" if growth > 0 else f"The answer {rests}"
    )


def _cut_off(result: RunResult) -> tuple[float, str]:
    """The growth that a cut-off of the field would remove, where the study has none."""
    table, study = result.arrays["theory"]["cut_off"], result.study
    growth = dict(zip(table["frequency"].tolist(), table["growth"].sum(axis=1), strict=True))
    if not growth[np.inf] > SMALLEST_SHARE or study.circuit.field_cutoff or study.chamber.shields:
        return 0.0, ""
    halving = (f for f in _LIKELY_CUT_OFFS if growth[f] < growth[np.inf] / 2)
    cut_off = next(halving, _LIKELY_CUT_OFFS[-1])
    left = percent(growth[cut_off] / growth[np.inf])
    return growth[np.inf] - growth[cut_off], (
        "the field following the current at all frequencies. With a cut-off at "
        f"{show(cut_off, 'Hz')} (circuit.field_cutoff), {left} of the noise's growth after "
        "injection remains"
    )


def _rests_on(result: RunResult, assumed: int) -> str:
    study, stored = result.study, result.arrays.get("answer")
    particles = result.arrays["beam"]["macroparticles"]
    bases = [f"{study.seeds:,} seed{'s' * (study.seeds > 1)} of {particles:,} macroparticles"]
    if result.outcome.main_effect == "ripple_with_space_charge":
        bases.append(f"{_MODELS[study.space_charge.model]} space charge")
    if stored and stored["gain"] > 1:
        bases.append("raised ripple")
    if assumed:
        bases.append(f"{assumed} assumed values" if assumed > 1 else "one assumed value")
    return f"rests on {listed(bases)}."


def _with_interval(estimate: Estimate) -> str:
    if estimate.mean is None or not (width := estimate.half_width) or width < 1e-6:
        return str(estimate)
    places = max(1 - math.floor(math.log10(100 * width)), 0)  # two digits of the width
    low, high = (f"{100 * (estimate.mean + side * width):z.{places}f}" for side in (-1, 1))
    return f"{estimate} ({low} to {high})".replace("-", "−")


def _of_survivors(estimate: Estimate) -> str:
    """In a beam that is being lost, a few particles on their way out can make any figure."""
    return (
        "not measurable"
        if (estimate.bound or abs(estimate.mean or 0)) > _NO_BOUND
        else _with_interval(estimate)
    )


def _quiet_loss(result: RunResult) -> float:
    controls = (result.cases[x] for x in ("baseline", "space_charge") if x in result.cases)
    return max((case["lost"].mean or 0.0 for case in controls), default=0.0)


def _lost_beam(result: RunResult) -> str:
    lost = {case: row["lost"].mean or 0.0 for case, row in result.cases.items()}
    quiet = _quiet_loss(result)
    if (worst := max(lost.values())) <= NOTABLE_LOSS:
        return ""

    def share(part: float) -> str:
        return "The whole beam" if part == 1 else f"{percent(part)} of the beam"

    if quiet > NOTABLE_LOSS:
        return (
            f"{share(quiet)} is lost with no ripple at all, so look at the beam, the tunes and the "
            "apertures before the ripple."
        )
    if not {"baseline", "space_charge"} & lost.keys():
        return f"{share(worst)} is lost, and no case without ripple was tracked to tell why."
    return f"{share(worst)} is lost with the ripple, against {percent(quiet)} without it."


def caveats(result: RunResult) -> list[str]:
    notes = [str(text) for text in result.arrays["notes"]]
    study, lost_whole, undefined, lossy = result.study, [], [], []
    for case, final in result.arrays["final"].items():
        if (final["lost"] == 1).any():
            lost_whole.append(case)
        elif not np.isfinite([final["growth_x"], final["growth_y"]]).all():
            undefined.append(case)
        elif final["lost"].mean() > NOTABLE_LOSS:
            lossy.append(f"{case} ({percent(final['lost'].mean())})")
    if lost_whole:
        notes.append(
            f"The whole beam was lost in {listed(lost_whole)}. A seed that ends with no beam has "
            "no growth, and is left out of the means."
        )
    if undefined:
        notes.append(
            f"Growth is undefined in {listed(undefined)}: an emittance needs a beam of some size, "
            "and more than three macroparticles."
        )
    if lossy:
        notes.append(
            f"Much of the beam was lost in {listed(lossy)}. Growth is that of the survivors, "
            "and can be negative."
        )
    if study.beam.intensity == 0 and {"space_charge", "both"} & set(study.cases):
        notes.append("The intensity is zero, so the cases with space charge have none.")
    if result.arrays["growth_from"] < result.arrays["beam"]["injection_turns"]:
        notes.append("The run ends with its injection, so growth counts from the first batch.")
    off_grid = max(
        float((turns["off_grid"] / np.maximum(turns["injected"], 1)).max())
        for turns in result.turns.values()
    )
    if off_grid > _OFF_GRID and not undefined:
        notes.append(
            f"Up to {percent(off_grid)} of the beam lay off the space-charge grid, and felt only "
            "the far field. Raise space_charge.half_width."
        )
    return notes


def gains_in_words(result: RunResult) -> str:
    if not (laws := result.scaled_effects.get(effect := result.outcome.main_effect or "")):
        return ""
    gains = listed([f"{gain:g}" for gain in result.study.small_effects.gains])
    lead = f"The ripple was also tracked at {gains} times its true level, {SETTINGS[effect]}."
    if scraping := laws["x"].scraping:
        lead += f" From gain {scraping:g} it scrapes the beam, which hides growth."
    return " ".join([lead, *(_law_in_words(plane, law) for plane, law in laws.items())])


def seeds_in_words(result: RunResult) -> str:
    if not (added := result.arrays.get("added_seeds")):
        return ""
    asked, reached, seeds = added["precision_asked"], added["precision_reached"], result.study.seeds
    reason = {
        "precision": "the asked precision was reached",
        "time_limit": f"more would have passed the time limit of {added['time_limit_s'] or 0:g} s",
        "max_seeds": "small_effects.max_seeds allows no more",
        "no_beam": "too few of them ended with a beam to measure",
    }[added["stopped_by"]]
    text = f"The run stopped at {seeds:,} seeds, from {added['started_with']:,}, because {reason}."
    if reached is not None:
        text += f" The effect's {percent(CONFIDENCE)} interval is ±{percent(reached)}"
        text += "." if asked is None else f", where ±{percent(asked)} was asked."
    return text


def _law_in_words(plane: str, law: SquareLaw) -> str:
    direct = f"tracking at the true level gives {law.measured[1.0].words()}"
    exponent = "" if law.exponent.mean is None else f" (exponent {exponent_in_words(law.exponent)})"
    if law.verdict == "holds":
        beyond = f" up to gain {law.gains[-1]:g}, but not beyond"
        return (
            f"In {plane} the effect goes as the square{exponent}"
            f"{beyond if law.gains[-1] < max(law.measured) else ''}: at the true level it is "
            f"{law.scaled.words()}."
        )
    if law.verdict == "fails":
        return (
            f"In {plane} the effect does not go as the square{exponent}, so it cannot be scaled "
            f"down; {direct}. Try lower gains."
        )
    assumed = f" If the law holds, it is {law.scaled.words()}." if law.scaled.mean else ""
    return (
        f"In {plane} the effect is too faint, or the seeds too few, to test the square law; "
        f"{direct}.{assumed}"
    )


def exponent_in_words(exponent: Estimate) -> str:
    if exponent.mean is None:
        return "undefined"
    value = f"{exponent.mean:.2f}".replace("-", "−")
    return (
        value
        if exponent.error is None
        else f"{value} ± {show(max(exponent.error, 0.01), digits=1)}"
    )


def in_planes(effect: Mapping[str, Estimate]) -> str:
    return f"{effect['x'].words()} in x and {effect['y'].words()} in y"
