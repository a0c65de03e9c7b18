"""The report of a scan: where the effect is largest, curves or a map, and one table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ripplebeam.analyses.run.figures import CASE_LABELS
from ripplebeam.analyses.run.words import SETTINGS
from ripplebeam.analyses.scan import figures as draw
from ripplebeam.analyses.scan.result import (
    UNDEFINED,
    ScanEffects,
    ScanResult,
    scan_caveats,
    scan_table,
    scan_verdict,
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
from ripplebeam.study.model import Study
from ripplebeam.study.schema import all_keys
from ripplebeam.study.sections.base import unit_of


def stored_page(study: Study, stored: StoredArrays) -> Page:
    scan = ScanEffects(ScanResult("scan", study, dict(stored)))
    plots, notes = _plots(scan), (str(n) for point in scan.points for n in point.get("notes", ()))
    notices = [Notice(text) for text in (*scan_caveats(scan), *dict.fromkeys(notes))]
    return Page(
        heading(study),
        f"Scan of {' × '.join(scan.keys)} · {len(scan.points):,} points",
        [scan_verdict(scan), *notices, *plots[:1]],
        [Chapter("Points", [Table(*scan_table(scan)), *plots[1:]]), assumed_chapter(study)],
    )


def _plots(scan: ScanEffects) -> list[Block]:
    if not (good := [n for n, point in enumerate(scan.points) if not point["error"]]):
        return []
    across, names = _axis(scan, scan.keys[0], good), [scan.name(n, scan.keys[1:]) for n in good]
    curves = list(dict.fromkeys(names))
    shape = 2, len(across.shown), len(curves)
    cells = {
        n: (across.shown.index(scan.points[n]["shown"][scan.keys[0]]), curves.index(name))
        for n, name in zip(good, names, strict=True)
    }

    def gather(pairs: Mapping[int, Any]) -> np.ndarray:
        array = np.full(shape, np.nan)
        for n, (column, curve) in cells.items():
            array[:, column, curve] = np.array(pairs[n], float)
        return array

    theory = gather({n: scan.points[n]["theory"]["growth"]["total"] for n in good})
    sets = {"effect": (scan.effects, "Growth added by ripple")} if scan.effect else {}
    sets["growth"] = scan.growths, f"Growth, {CASE_LABELS[scan.case].lower()}"
    captions = {
        "effect": f"The growth that ripple adds after injection, {SETTINGS.get(scan.effect)}",
        "growth": f"The emittance growth after injection in the case {scan.case}",
    }
    plots: list[Block] = []
    for name, (rows, label) in sets.items():
        mean, error = (
            gather({n: [getattr(rows[n].get(p, UNDEFINED), part) for p in "xy"] for n in good})
            for part in ("mean", "error")
        )
        values = draw.Values(label, mean, error)
        caption = captions[name] + ", with standard errors" * bool(np.isfinite(error).any()) + "."
        if len(scan.keys) == 2 and min(shape) > 1 and np.isfinite(mean).any(axis=(1, 2)).all():
            figure = draw.maps(across, _axis(scan, scan.keys[1], good), values)
            plots.append(Plot(f"{name}_map", figure, caption))
        figure = draw.curves(across, curves, values, theory if name == "effect" else None)
        below = (
            " The last two panels have theory without space charge, once the beam has filamented."
        )
        plots.append(Plot(name, figure, caption + (below if name == "effect" else "")))
    return plots


def _axis(scan: ScanEffects, key: str, points: list[int]) -> draw.Axis:
    values = {scan.points[n]["shown"][key]: scan.values[n][key] for n in points}
    plain_key = ".".join(part for part in key.split(".") if not part.isdecimal())
    unit = next((unit_of(field) for name, field in all_keys(Study) if name == plain_key), "")
    return draw.Axis(f"{key} ({unit})" if unit else key, list(values.values()), list(values))
