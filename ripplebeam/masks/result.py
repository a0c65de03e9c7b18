"""What the results of `budget` and `spill` share: masks, margins and a specification."""

import itertools
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ripplebeam.catalogue import part
from ripplebeam.errors import StudyError
from ripplebeam.linear.frequencies import interpolated
from ripplebeam.linear.loops import QUANTITIES
from ripplebeam.linear.stability import COORDINATES
from ripplebeam.masks.rows import Row, Terms, specification_rows
from ripplebeam.result.base import Result
from ripplebeam.study.inheritance import inherited_sentence
from ripplebeam.study.loop_names import find_loop
from ripplebeam.study.model import Study
from ripplebeam.units import decibels

NO_LIMIT = "none"  # what binds where a quantity has no path to the beam
_LISTED = 100  # lines of each quantity in the summary, at most: those with the least margin
_PER_QUANTITY = ("binding", "method", "error_db")


class MaskResult(Result):
    """In ΔI/I and in volts. Levels are peak values, and `family` is "" for the main circuit.

    The command's words.py has `in_words`, `caveats`, and `terms_of` for its specification.
    """

    study: Study

    _FOLLOWS_OPERATING_POINT = True

    @property
    def families(self) -> list[str]:
        """The loops of magnets that have a mask, by name. The main circuit is ""."""
        return list(self.arrays["circuits"])

    def allowed(self, frequency: ArrayLike, quantity: str = "current", family: str = "") -> Any:
        """The peak that one line may have at each `frequency` in Hz, in an array of that shape.

        `quantity` is "current" for ΔI/I, or "common_mode_v" or "differential_mode_v" for volts.
        `family` is one of `families`. The mask is NaN beyond its ends, and infinite where the
        quantity has no path to the beam.
        """
        level = self._mask(quantity, family)["level"]
        circuit = self.arrays["circuits"][self._family(family)]
        return interpolated(circuit["frequency"], level, frequency)

    def margins(self, quantity: str, family: str = "") -> tuple[NDArray[Any], NDArray[Any]]:
        """The frequencies of all present lines in Hz, and how far each lies under the mask in dB.

        `quantity` is "current", "common_mode_v" or "differential_mode_v", and `family` is one of
        `families`. A line that exceeds the mask has a negative margin.
        """
        mask = self._mask(quantity, family)
        frequency = np.asarray(mask["line_frequency"])
        return frequency, decibels(self.allowed(frequency, quantity, family) / mask["line_level"])

    @property
    def table(self) -> dict[str, list[Any]]:
        """The masks of all families as the columns of mask.csv, by their headers."""
        table: dict[str, list[Any]] = {"family": []}
        for family in self.families:
            columns = self._columns(family)
            table["family"] += [family] * len(columns["frequency_hz"])
            for name, values in columns.items():
                table.setdefault(name, []).extend(values)
        return table

    def limits(self, family: str = "") -> list[Row]:
        """The masks of one `family`, as a row for each `frequency_hz`.

        A row has the allowed peak of `current` (ΔI/I), `common_mode_v` and `differential_mode_v`,
        or None. For each of those, `binding` names the limit that sets it, and `method` is
        "theory" or "tracking". `error_db` is the error bar of that tracking, by which the level has
        been lowered.
        """
        return self._tables_of(self._family(family))["limits"]

    def bands(self, family: str = "") -> list[Row]:
        """The stretches of a `family`'s masks over which one limit binds, as a row for each.

        A row has the `quantity`, `from_hz`, `to_hz`, the `binding` limit, the mask's `lowest`
        peak, and the least `margin_db` of the present lines there, or None if it has none.
        """
        return self._tables_of(self._family(family))["bands"]

    def lines(self, family: str = "") -> list[Row]:
        """The present lines of a `family`'s supplies, the one with the least margin first.

        A row has the `quantity`, `frequency_hz`, the line's peak `level`, the `allowed` peak,
        `margin_db` and the `binding` limit. Up to 100 lines of each quantity are listed.
        """
        return self._tables_of(self._family(family))["lines"]

    @property
    def stability(self) -> list[Row]:
        """The present rms motion at the points of budget.stability, as a row for each.

        A row has the point's `name`, its `s`, and `x`, `px`, `y` and `py` in m and rad, from
        `from_hz` to `to_hz`. `allowed`, `beam` and `without_feedback` have the same four: the
        limits, the beam's size and divergence, and the motion with the orbit feedback off.
        """
        points = self.arrays.get("motion", {}).get("points", {"name": ()})

        def four(name: str, k: int) -> dict[str, float]:
            return dict(zip(COORDINATES, points[name][k].tolist(), strict=True))

        return [
            {"name": str(name), "s": float(points["s"][k]), **four("rms", k)}
            | dict(zip(("from_hz", "to_hz"), points["band"][k].tolist(), strict=True))
            | {x: four(x, k) for x in ("allowed", "beam", "without_feedback") if x in points}
            for k, name in enumerate(points["name"])
        ]

    def without_feedback(
        self, frequency: ArrayLike, quantity: str = "current", family: str = ""
    ) -> Any:
        """As `allowed`, at each `frequency` in Hz for a `quantity` and a `family`, with the orbit
        feedback off."""
        allowed = self.allowed(frequency, quantity, family)
        if not (masks := self.arrays.get("motion", {}).get("without_feedback")):
            return allowed
        mask = masks[self._family(family)]
        return interpolated(mask["frequency"], mask[quantity], frequency)

    @cached_property
    def specification(self) -> list[Row]:
        """The rows of specification.csv: what each supply may have while all others have theirs.

        Values are rms, or densities per √Hz, and ppm are of the nominal current. One is infinite
        where there is no limit, and NaN where the study has no model of the circuit. For each
        row, `no_limit` lists the columns that allow more than the supply could give, `unmeasurable`
        those below what instruments show, and `present_fails` those that its supply now exceeds.
        """
        return specification_rows(self.arrays, self.study)

    def write(self, folder: Path, figure_format: str = "png") -> None:
        """Write results.h5, study.toml, the report, its figures and the specification into an
        existing `folder`. `figure_format` is "png", "svg" or "pdf"."""
        super().write(folder, figure_format)
        self._write_specification(folder)

    def _write_specification(self, folder: Path) -> None:
        from ripplebeam.masks.sheet import write_specification

        if self.specification:
            write_specification(folder, self.study, self.specification, self._terms)

    def __str__(self) -> str:
        return self._told(*part(self.command, "words", "in_words")(self))

    @property
    def _terms(self) -> Terms:
        terms = part(self.command, "words", "terms_of")(self)
        inherited = [inherited_sentence(values)] if (values := self._inherited) else []
        return terms._replace(
            energy=self._energy_sentence,
            kinetic_energy_ev=self.kinetic_energy,
            warnings=[*inherited, *terms.warnings],
        )

    @property
    def _specified(self) -> dict[str, Any]:
        """The specification's part of a summary."""
        motion: dict[str, Any] = {"stability": self.stability} if self.stability else {}
        if feedback := self.arrays.get("motion", {}).get("feedback"):
            motion["feedback"] = {
                "modes": feedback["modes"].tolist(),
                "phase_margin_deg": float(np.degrees(feedback["phase_margin"])),
                "gain_margin_db": float(decibels(feedback["gain_margin"])),
                "amplification": feedback["amplification"],
            }
        return motion | {
            "specification": self.specification,
            "specification_terms": self._terms._asdict() if self.specification else None,
            "warnings": part(self.command, "words", "caveats")(self),
        }

    def _error_db(self, frequency: ArrayLike, quantity: str, family: str) -> Any:
        """How far the mask has been lowered there, for the error of the tracking that set it."""
        mask, grid = self._mask(quantity, family), self.arrays["circuits"][family]["frequency"]
        best = interpolated(grid, mask.get("best", mask["level"]), frequency)
        return np.maximum(decibels(best / self.allowed(frequency, quantity, family)), 0.0)

    def _family(self, family: str) -> str:
        """Its name as it is stored, for that name in any case."""
        if family in self.arrays["circuits"]:
            return family
        return find_loop(self.study, family, self.families, f"This {self.command}")

    def _mask(self, quantity: str, family: str) -> dict[str, Any]:
        if quantity not in QUANTITIES:
            raise StudyError(
                f"This {self.command} has no mask of {quantity!r}. It has {', '.join(QUANTITIES)}."
            )
        return self.arrays["circuits"][self._family(family)][quantity]

    def _columns(self, family: str) -> dict[str, list[Any]]:
        circuit = self.arrays["circuits"][family]
        columns: dict[str, list[Any]] = dict.fromkeys(
            ["frequency_hz", *QUANTITIES, *(f"{x}.{q}" for x in _PER_QUANTITY for q in QUANTITIES)],
            circuit["frequency"].tolist(),
        )
        for quantity in QUANTITIES:
            mask = circuit[quantity]
            known = np.isfinite(level := np.asarray(mask["level"]))
            with np.errstate(divide="ignore", invalid="ignore"):
                error = np.maximum(decibels(mask.get("best", level) / level), 0.0)
            values = {
                quantity: level,
                f"binding.{quantity}": self._binding(mask),
                f"method.{quantity}": np.where(mask["tracked"], "tracking", "theory"),
                f"error_db.{quantity}": error,
            }
            cells = {
                name: np.where(known, x.astype(object), np.array(None))
                for name, x in values.items()
            }
            cells[f"binding.{quantity}"][level == np.inf] = NO_LIMIT
            columns |= {name: x.tolist() for name, x in cells.items()}
        for quantity in QUANTITIES if "without_feedback" in self.arrays.get("motion", {}) else ():
            level = self.without_feedback(circuit["frequency"], quantity, family)
            columns[f"without_feedback.{quantity}"] = level.tolist()
        return columns

    def _binding(self, mask: dict[str, Any]) -> NDArray[Any]:
        return self.arrays["limits"]["name"][np.argmin(mask["by_limit"], axis=1)]

    @cached_property
    def _tables(self) -> dict[str, dict[str, list[Row]]]:
        """Filled by `_tables_of`."""
        return {}

    def _tables_of(self, family: str) -> dict[str, list[Row]]:
        if family not in self._tables:
            columns = self._columns(family)
            limits = [{"frequency_hz": frequency} for frequency in columns["frequency_hz"]]
            for name in _PER_QUANTITY:
                cells = zip(*(columns[f"{name}.{q}"] for q in QUANTITIES), strict=True)
                for row, values in zip(limits, cells, strict=True):
                    row[name] = dict(zip(QUANTITIES, values, strict=True))
            for quantity in QUANTITIES:
                for row, level in zip(limits, columns[quantity], strict=True):
                    row[quantity] = level
            lines = [line for quantity in QUANTITIES for line in self._lines(family, quantity)]
            self._tables[family] = {
                "limits": limits,
                "bands": [band for q in QUANTITIES for band in self._bands(family, q, columns)],
                "lines": sorted(lines, key=lambda line: line["margin_db"]),
            }
        return self._tables[family]

    def _lines(self, family: str, quantity: str) -> list[Row]:
        mask, (frequency, margin) = self._mask(quantity, family), self.margins(quantity, family)
        order = np.argsort(margin)[:_LISTED]
        order = order[np.isfinite(margin[order])]
        grid = np.asarray(self.arrays["circuits"][family]["frequency"])
        nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, frequency[order])
        columns = {
            "frequency_hz": frequency[order],
            "level": mask["line_level"][order],
            "allowed": self.allowed(frequency[order], quantity, family),
            "margin_db": margin[order],
            "binding": self._binding(mask)[nearest],
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [{"quantity": quantity} | dict(zip(columns, row, strict=True)) for row in rows]

    def _bands(self, family: str, quantity: str, columns: dict[str, list[Any]]) -> list[Row]:
        (frequency, margin), grid = self.margins(quantity, family), columns["frequency_hz"]
        bands, last = [], 0
        for binding, run in itertools.groupby(columns[f"binding.{quantity}"]):
            first, last = last, last + len([*run])
            if binding in (None, NO_LIMIT):
                continue
            start, stop = grid[first], grid[min(last, len(grid) - 1)]
            inside = margin[(start <= frequency) & (frequency <= stop) & np.isfinite(margin)]
            bands.append(
                {
                    "quantity": quantity,
                    "from_hz": start,
                    "to_hz": stop,
                    "binding": binding,
                    "lowest": min(columns[quantity][first:last]),
                    "margin_db": float(inside.min()) if len(inside) else None,
                }
            )
        return bands
