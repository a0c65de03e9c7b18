"""Results in Python: arrays with units, which show themselves in a notebook."""

import importlib.util
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ripplebeam.errors import StudyError
from ripplebeam.square_law import SquareLaw, square_laws
from ripplebeam.statistics import EFFECTS, Estimate, paired_effects
from ripplebeam.storage import Quantity, Tree, read_results, write_results
from ripplebeam.study import Study

if TYPE_CHECKING:
    from ripplebeam.reports.page import Page, Plot

MEASURES = ("growth_x", "growth_y", "lost")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What any command found. `arrays` is the content of its results.h5."""

    command: str
    study: Study | None
    arrays: dict[str, Any]

    @cached_property
    def page(self) -> "Page":
        name = f"ripplebeam.reports.{self.command}"
        known = self.command.isidentifier() and importlib.util.find_spec(name)
        if not (draw := known and getattr(importlib.import_module(name), "stored_page", None)):
            raise StudyError(f"There is no report for `{self.command}`. Upgrade Ripplebeam.")
        return draw(self.study, self.arrays)

    @property
    def figures(self) -> dict[str, "Plot"]:
        """By name. Each has `.figure`, matplotlib's, and `.save(path)` for PNG, SVG or PDF."""
        return {plot.name: plot for plot in self.page.plots}

    def write(self, folder: Path, figure_format: str = "png") -> None:
        """Write results.h5, study.toml, the report and its figures into an existing folder."""
        from ripplebeam.reports.page import write_page

        write_results(folder, self.command, self.study, self.arrays)
        write_page(self.page, folder, figure_format)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.command, self.study, self.arrays)  # without the drawn page

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {', '.join(self.arrays)}>"

    def _repr_html_(self) -> str:
        return self.page.html("notebook.html")


class Outcome:
    """Growth and loss of each case over the seeds, and the paired effects."""

    def __init__(self, final: dict[str, dict[str, Any]]) -> None:
        self.cases = {
            case: {name: Estimate.of(values[name]) for name in MEASURES}
            for case, values in final.items()
        }
        x, y, lost = (
            paired_effects({case: values[name] for case, values in final.items()})
            for name in MEASURES
        )
        self.effects = {name: {"x": x[name], "y": y[name], "lost": lost[name]} for name in x}

    @property
    def main_effect(self) -> str | None:
        """The one that answers the question: with space charge, if that was tracked."""
        names = ("ripple_with_space_charge", "ripple_alone")
        return next((name for name in names if name in self.effects), None)

    def summary(self) -> dict[str, Any]:
        return {
            group: {name: {k: e.summary() for k, e in row.items()} for name, row in table.items()}
            for group, table in (("cases", self.cases), ("effects", self.effects))
        }


class RunResult(Result):
    """What `run` found."""

    study: Study

    @property
    def turns(self) -> dict[str, dict[str, Quantity]]:
        """By case and diagnostic, each of shape (seeds, turns + 1)."""
        return self.arrays["turns"]

    @cached_property
    def outcome(self) -> Outcome:
        return Outcome(self.arrays["final"])

    @property
    def cases(self) -> dict[str, dict[str, Estimate]]:
        """By case: growth_x, growth_y and lost, as fractions."""
        return self.outcome.cases

    @property
    def effects(self) -> dict[str, dict[str, Estimate]]:
        """By effect: what ripple adds to the growth in x and y, and to the share that is lost."""
        return self.outcome.effects

    @cached_property
    def scaled_effects(self) -> dict[str, dict[str, SquareLaw]]:
        """By effect and plane: what the study's gains say of the effect at the true level."""
        return square_laws(self.arrays["gains"]) if "gains" in self.arrays else {}

    @property
    def injection_effect(self) -> dict[str, Estimate]:
        """By plane: how much larger ripple has made the emittance by the time growth counts."""
        if (effect := self.outcome.main_effect) is None:
            return {}
        found, turn = {}, self.arrays["growth_from"]
        for plane in "xy":
            pair = (self.turns[case][f"emittance_{plane}"][:, turn] for case in EFFECTS[effect])
            with_ripple, without = pair
            found[plane] = Estimate.of(with_ripple / np.where(without > 0, without, np.nan) - 1)
        return found

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        from ripplebeam.reports.answer import caveats

        return self.outcome.summary() | {
            "injection_effect": {p: e.summary() for p, e in self.injection_effect.items()},
            "scaled_effects": {
                name: {plane: law.summary() for plane, law in planes.items()}
                for name, planes in self.scaled_effects.items()
            },
            "added_seeds": self.arrays.get("added_seeds"),
            "seeds": self.arrays["seeds"].tolist(),
            "growth_from_turn": self.arrays["growth_from"],
            "theory": _theory_summary(self.arrays["theory"]),
            "timing": self.arrays["timing"],
            "warnings": caveats(self),
        }

    def __str__(self) -> str:
        from ripplebeam.reports.answer import in_words

        return "\n\n".join(in_words(self))


class ScanResult(Result):
    """What `scan` found."""

    study: Study

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        """In the order of the grid, the last key running fastest."""
        return [
            {"values": json.loads(point["values"]), "error": point["error"]}
            | Outcome(point.get("final", {})).summary()
            | {"theory": _theory_summary(point["theory"]) if "theory" in point else None}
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
        return {"keys": self.arrays["keys"].tolist(), "points": self.points}

    def __str__(self) -> str:
        from ripplebeam.reports.scan import in_words

        return in_words(self)


def load(folder: str | Path) -> Result:
    """The result that a command wrote into a folder."""
    import ripplebeam  # which imports each class on first use

    stored = read_results(folder)
    kind = getattr(ripplebeam, f"{stored.command.capitalize()}Result", Result)
    return kind(stored.command, stored.study, stored.tree)


def _theory_summary(theory: Tree) -> dict[str, Any]:
    def planes(values: Any) -> dict[str, float]:
        return dict(zip("xy", map(float, values), strict=True))

    return {
        "ripple_rms": theory["ripple_rms"]["total"],
        "orbit_rms_m": planes(theory["orbit_rms"]),
        "tune_rms": planes(theory["tune_rms"]),
        "growth": planes(theory["growth"]["total"]),
        "injection_growth": planes(theory["growth"]["injection"]),
    }


def _flat(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
