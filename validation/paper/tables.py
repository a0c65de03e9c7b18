"""The page's tables, as Markdown."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from powersupply.lines import line_rms
from ripplebeam.chain import Chain
from ripplebeam.findings.statistics import Estimate
from ripplebeam.study.model import CASES
from ripplebeam.units import percent, ppm
from validation.paper import causes
from validation.paper.claims import claims
from validation.paper.plan import (
    BEAM_CURES,
    CIRCUIT_CURES,
    LEVELS,
    LOUD,
    MODELS,
    NOISE,
    SIZES,
    SMALLEST,
    WEAK_MODELS,
    Run,
)
from validation.paper.records import Array
from validation.paper.results import BySeed, Results, estimate, growth, last, late_mean, rms

ChainOf = Callable[[Run], Chain]

_NO_RECORD = "no record"
_X, _Y = growth("emittance_x"), growth("emittance_y")


def claims_table(results: Results) -> str:
    rows = []
    for claim in claims(results):
        ours, shown = claim.ours, _plain if claim.is_ratio else str
        basis = f"{claim.size:,} × {ours.n}" if ours.n else ""
        value = shown(ours) if ours.n else _NO_RECORD
        rows.append((claim.quantity, claim.paper, value, basis, f"**{claim.verdict}**"))
    return _table(("Claim", "The paper", "Ours", "Size × seeds", "Verdict"), rows)


def growth_table(results: Results) -> str:
    rows = []
    for beam, size, case in product(("paper", "matched", "sudden", "weak"), SIZES, CASES):
        cases = results.cases(beam, size)
        if cases.records[case] and (beam != "weak" or case in ("space_charge", "both")):
            cells = (_cell(cases.values(case, measure)) for measure in (_X, _Y))
            rows.append((f"`{beam}`", f"{size:,}", f"`{case}`", *cells))
    return _table(("Beam", "Size", "Case", "Growth, x", "Growth, y"), rows)


def split_table(results: Results) -> str:
    x, y = causes.split(results, _X), causes.split(results, _Y)
    rows = [(part, _cell(x[part]), _cell(y[part])) for part in x]
    return _table((f"Part, at {results.best('paper').size:,} macroparticles", "x", "y"), rows)


def levels_table(results: Results, theory: Callable[[float], Array]) -> str:
    columns = {
        "Emittance x, alone": ("ripple_alone", _X),
        "Emittance x, with space charge": ("ripple_with_space_charge", _X),
        "Emittance y, with space charge": ("ripple_with_space_charge", _Y),
        "Action x, alone": ("ripple_alone", growth("action_x")),
    }
    found = [causes.added(results, *column) for column in columns.values()]
    rows = [
        (
            level,
            f"{results.best('paper', level).size:,}",
            *(_counted(column[level]) for column in found),
            percent(theory(float(level))[0]),
        )
        for level in LEVELS
    ]
    limits = [_threshold(causes.threshold(column)) for column in found]
    expected = float(NOISE) * math.sqrt(causes.TARGET / theory(float(NOISE))[0])
    rows.append(("**Noise that adds 1 %**", "", *limits, ppm(expected)))
    return _table(("Noise rms", "Size", *columns, "Action x, linear theory"), rows)


def coupling_table(results: Results) -> str:
    """Beside σx σy / √N, which N independent particles give with no coupling at all."""
    rows = []
    for size in SIZES:
        if (cases := results.cases("paper", size)).seeds():
            cells = [_cell(cases.values(case, rms("xy")), _square_mm) for case in CASES]
            widths = cases.values("baseline", lambda it: rms("sigma_x")(it) * rms("sigma_y")(it))
            sampling = 1e6 * sum(widths.values()) / len(widths) / math.sqrt(size)
            ratio = _cell(cases.ratio("both", "space_charge", rms("xy")), _plain)
            rows.append((f"{size:,}", f"{sampling:.2g}", *cells, ratio))
    names = (f"`{case}`" for case in CASES)
    return _table(("Size", "σx σy / √N", *names, "`both` over `space_charge`"), rows)


def low_intensity_table(results: Results) -> str:
    rows = []
    for (model, beam), size in product(WEAK_MODELS.items(), SIZES):
        if (cases := results.cases(beam, size)).seeds():
            synergies = (cases.effect("synergy", measure) for measure in (_X, _Y))
            action = cases.excess("both", "space_charge", late_mean("action_x"))
            rows.append((model, f"{size:,}", *map(_cell, (*synergies, action))))
    return _table(("Kick", "Size", "Synergy, x", "Synergy, y", "Action added, x"), rows)


def model_table(results: Results) -> str:
    measures = _X, _Y, growth("action_x")
    rows = []
    for name, beam, effect in (
        ("No space charge", "paper", "ripple_alone"),
        *((name, beam, "ripple_with_space_charge") for name, beam in MODELS.items()),
    ):
        cases = results.cases(beam, SMALLEST, LOUD)
        added = (cases.effect(effect, measure).get(1) for measure in measures)
        rows.append((name, *(_NO_RECORD if x is None else percent(x, 3) for x in added)))
    return _table(("Kick", "Emittance x", "Emittance y", "Action x"), rows)


def circuit_cures_table(results: Results, chain_of: ChainOf) -> str:
    rows = []
    for key, name in CIRCUIT_CURES.items():
        cases = results.cases("booster", SMALLEST, key)
        lines = line_rms(chain_of(Run("booster", SMALLEST, False, key, 1)).supply.amplitude)
        cells = (
            _cell(cases.excess("ripple", "baseline", last(f"{kind}_x")))
            for kind in ("emittance", "action")
        )
        rows.append((name, ppm(lines.max()), *cells))
    return _table(("Cure", "ΔI/I rms, worst magnet", "Emittance added, x", "Action added, x"), rows)


def beam_cures_table(results: Results, chain_of: ChainOf) -> str:
    rows = []
    for key, name in BEAM_CURES.items():
        cases = results.cases(key, SMALLEST, "all")
        shifts = chain_of(Run(key, SMALLEST, True, None, 1)).bunch.tune_shift()
        measured = (
            *(cases.values("both", measure) for measure in (_X, _Y, last("lost"))),
            cases.excess("both", "space_charge", last("emittance_x")),
        )
        shown = ", ".join(f"{shift:.2f}".replace("-", "−") for shift in shifts)
        rows.append((name, shown, *map(_cell, measured)))
    header = (
        "Cure",
        "Tune shifts",
        "Growth, x",
        "Growth, y",
        "Lost",
        "Emittance added by ripple, x",
    )
    return _table(header, rows)


def stale_note(results: Results, current: Callable[[Run], dict[str, Any]]) -> str:
    """`current` gives the settings that a run would have today."""
    changed = {
        key
        for run, record in results.records.items()
        for key in _changed_keys(record.settings, current(run))
        if not key.startswith("budget.")
    }
    if not changed:
        return f"The page rests on {len(results.records)} runs."
    keys = ", ".join(f"`{key}`" for key in sorted(changed))
    return f"**Some records were tracked with other values than the plan's** of {keys}."


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for key in old.keys() & new.keys():
        if isinstance(old[key], dict) and isinstance(new[key], dict):
            yield from (f"{key}.{inner}" for inner in _changed_keys(old[key], new[key]))
        elif old[key] != new[key]:
            yield key


def _threshold(found: causes.Threshold | None) -> str:
    if found is None:
        return "not resolved"
    mean, error = 1e6 * (found.rms.mean or 0), 1e6 * (found.rms.error or 0)
    return f"**{mean:.0f} ± {error:.0f} ppm**, from {found.level}"


def _cell(values: BySeed, shown: Callable[[Estimate], str] = str) -> str:
    return _counted(estimate(values), shown)


def _counted(value: Estimate, shown: Callable[[Estimate], str] = str) -> str:
    return f"{shown(value)} ({value.n})" if value.n else _NO_RECORD


def _plain(value: Estimate, scale: float = 1.0) -> str:
    """With the digits that `Estimate` gives a percentage."""
    mean, error = (x and x * scale / 100 for x in (value.mean, value.error))
    return str(Estimate(mean, error, value.n)).replace(" %", "")


def _square_mm(value: Estimate) -> str:
    return _plain(value, 1e6)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
