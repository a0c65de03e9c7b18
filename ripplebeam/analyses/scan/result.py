"""The result of `scan`: as data, and in words."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ripplebeam.analyses.run.result import Outcome, theory_summary, whole_growth
from ripplebeam.analyses.run.words import NOTABLE_LOSS, SETTINGS, in_planes
from ripplebeam.files.storage import StoredArrays
from ripplebeam.result.base import Result
from ripplebeam.result.labelled import dataset
from ripplebeam.statistics import CONFIDENCE, Estimate
from ripplebeam.study.assumed import assumed_warning
from ripplebeam.study.model import Study
from ripplebeam.terminal.console import indented
from ripplebeam.units import SMALLEST_SHARE, percent, ppm

UNDEFINED = Estimate(None, None, 0)


class ScanResult(Result):
    """What `scan` found: growth, loss and theory at each of its `points`."""

    study: Study

    _ENERGY = ("kinetic_energy",)

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """A row for each point of the grid, the last key running fastest.

        A row has the keys' `values`, an `error` or None, and `cases`, `effects`, `theory` and
        `kinetic_energy_ev` as in the summary of a run.
        """
        return [
            {"values": json.loads(point["values"]), "error": point["error"]}
            | Outcome(point.get("final", {})).summary()
            | {"theory": theory_summary(point["theory"]) if "theory" in point else None}
            | {"kinetic_energy_ev": point.get("kinetic_energy")}
            for point in self.arrays["points"].values()
        ]

    @property
    def table(self) -> dict[str, list[Any]]:
        """The columns of scan.csv, with None where a point has no value."""
        rows = [
            point["values"]
            | dict(_flat({name: point[name] or {} for name in ("effects", "cases", "theory")}))
            for point in self.points
        ]
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
        return columns | {"error": [point["error"] for point in self.points]}

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {"keys": self.arrays["keys"].tolist(), "points": self.points, **self._provenance}

    def __str__(self) -> str:
        header, rows, _ = scan_table(scan := ScanEffects(self))
        return self._told(scan_verdict(scan), indented([header, *rows]), *scan_caveats(scan))

    def to_xarray(self) -> Any:
        """The numbers of `table` as an `xarray.Dataset`, with an axis for each varied key."""
        table, keys = self.table, tuple(self.arrays["keys"].tolist())
        labels = {key: [x if np.isscalar(x) else str(x) for x in table.pop(key)] for key in keys}
        axes = {key: list(dict.fromkeys(values)) for key, values in labels.items()}
        places = tuple([axes[key].index(x) for x in values] for key, values in labels.items())
        variables = {}
        for name in [name for name in table if name != "error"]:
            values = np.full([len(axis) for axis in axes.values()], np.nan)
            values[places] = np.array(table[name], float)
            variables[name] = keys, values
        return dataset(variables, axes)


class ScanEffects:
    """The points, with the one effect and the one case that the report follows through them."""

    def __init__(self, result: ScanResult) -> None:
        self.study = result.study
        self.keys: list[str] = result.arrays["keys"].tolist()
        self.points: list[StoredArrays] = list(result.arrays["points"].values())
        self.values = [point["values"] for point in result.points]
        outcomes = [Outcome(point.get("final", {})) for point in self.points]
        self.effect = next(filter(None, (outcome.main_effect for outcome in outcomes)), "")
        self.case = next((list(o.cases)[-1] for o in outcomes if o.cases), result.study.cases[-1])
        self.effects = [outcome.effects.get(self.effect, {}) for outcome in outcomes]
        self.growths = [
            {name.removeprefix("growth_"): e for name, e in o.cases.get(self.case, {}).items()}
            for o in outcomes
        ]

    def name(self, index: int, keys: list[str] | None = None) -> str:
        shown = self.points[index]["shown"]
        return ", ".join(f"{key} = {shown[key]}" for key in (self.keys if keys is None else keys))


def scan_verdict(scan: ScanEffects) -> str:
    return f"{_largest(scan)} {_whole_harm(scan)}".rstrip()


def _largest(scan: ScanEffects) -> str:
    rows = scan.effects if scan.effect else scan.growths
    growths = {
        n: [row[p] for p in "xy" if row and row[p].mean is not None] for n, row in enumerate(rows)
    }
    growths = {index: estimates for index, estimates in growths.items() if estimates}
    if not growths:
        return "No point of the scan gave an emittance growth."
    clear = {index: row for index, row in growths.items() if any(e.resolved for e in row)}
    if not scan.effect or all(e.error is None for row in growths.values() for e in row):
        top = max(growths, key=lambda index: max(e.mean or 0 for e in growths[index]))
        subject = "The ripple's effect" if scan.effect else f"Growth in the case {scan.case}"
        return f"{subject} is largest at {scan.name(top)}: {in_planes(rows[top])}."
    lead = f"The ripple's effect on the emittances, {SETTINGS[scan.effect]}, is resolved at"
    if not clear:
        top = max(growths, key=lambda index: max(e.bound or 0 for e in growths[index]))
        return (
            f"{lead} no point of the scan. The widest bound, at {percent(CONFIDENCE)} confidence, "
            f"is at {scan.name(top)}: {in_planes(rows[top])}."
        )
    top = max(clear, key=lambda index: max(abs(e.mean or 0) for e in clear[index] if e.resolved))
    return (
        f"{lead} {len(clear)} of {len(rows)} points. Of these, it is largest at "
        f"{scan.name(top)}: {in_planes(rows[top])}."
    )


def _whole_harm(scan: ScanEffects) -> str:
    harms = {
        (n, plane): harm
        for n, point in enumerate(scan.points)
        if not point["error"]
        for plane, harm in zip("xy", whole_growth(point["theory"]), strict=True)
        if harm > SMALLEST_SHARE
    }
    if not harms:
        return ""
    index, plane = max(harms, key=harms.__getitem__)
    limit = scan.values[index].get("budget.growth", scan.study.budget.growth)
    return (
        "That leaves out injection. With it, by linear theory, ripple adds up to "
        f"{percent(harms[index, plane])} in {plane}, at {scan.name(index)}, where budget.growth "
        f"allows {percent(limit)}."
    )


def scan_caveats(scan: ScanEffects) -> list[str]:
    failed: dict[str, list[int]] = {}
    for index, point in enumerate(scan.points):
        if point["error"]:
            failed.setdefault(point["error"], []).append(index)
    caveats = [
        f"{scan.name(first)}{f' and {len(more):,} more' if more else ''} failed: {error}"
        for error, (first, *more) in failed.items()
    ]
    if lossy := sum((row.get("lost", UNDEFINED).mean or 0) > NOTABLE_LOSS for row in scan.growths):
        caveats.append(
            f"Over {percent(NOTABLE_LOSS)} of the beam was lost at {lossy} of the points. Growth "
            "is that of the survivors: it can be negative, and is undefined where none are left."
        )
    return caveats + assumed_warning(scan.study)


def scan_table(scan: ScanEffects) -> tuple[list[str], list[list[Any]], str]:
    """Its header, its rows and its caption."""
    header = [*scan.keys, "ΔI/I rms", "Theory", *["Effect in x", "Effect in y"] * bool(scan.effect)]
    header += ["Growth in x", "Growth in y", "Lost"]
    rows = []
    for point, effect, growth in zip(scan.points, scan.effects, scan.growths, strict=True):
        row = [point["shown"][key] for key in scan.keys]
        if point["error"]:
            row.append("failed")
        else:
            row.append(ppm(point["theory"]["ripple_rms"]["total"]))
            whole = whole_growth(point["theory"]).max()
            row.append(percent(whole) if np.isfinite(whole) else "undefined")
            row += [effect.get(plane, UNDEFINED) for plane in ("xy" if scan.effect else "")]
            row += growth.values()
        rows.append(row + [""] * (len(header) - len(row)))
    caption = (
        "Theory is all that ripple adds in the worse plane, injection included. The rest are means "
        "and standard errors over the seeds, from the end of injection. Growth and loss are of the "
        f"case {scan.case}"
    )
    effect_text = f"; the effect is what ripple adds {SETTINGS[scan.effect]}" if scan.effect else ""
    return header, rows, f"{caption}{effect_text}. scan.csv holds every case and effect."


def _flat(stored: StoredArrays, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in stored.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
