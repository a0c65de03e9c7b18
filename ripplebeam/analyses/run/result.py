"""The result of `run`: growth and loss of each case, the effects between them, and the answer."""

from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.diagnostics.record import turns_of
from ripplebeam.analyses.run.answer import ANSWERS, PLANES, PairedRuns, SeedValues
from ripplebeam.analyses.run.square_law import SquareLaw, square_laws
from ripplebeam.catalogue import part
from ripplebeam.files.storage import Quantity, StoredArrays
from ripplebeam.result.base import Result
from ripplebeam.result.labelled import dataset
from ripplebeam.statistics import EFFECTS, Estimate, main_effect, paired_effects
from ripplebeam.study.model import Study

MEASURES = ("growth_x", "growth_y", "lost")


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
        return main_effect(self.cases)

    def summary(self) -> dict[str, Any]:
        return {
            group: {name: {k: e.summary() for k, e in row.items()} for name, row in table.items()}
            for group, table in (("cases", self.cases), ("effects", self.effects))
        }


class RunResult(Result):
    """What `run` found. Start from `whole_effect` and `answer`; `turns` has the record."""

    study: Study

    _ENERGY = ("beam", "kinetic_energy")

    @property
    def turns(self) -> dict[str, dict[str, Quantity]]:
        """The record of the tracking, as turns[case][diagnostic] of shape (seeds, turns + 1).

        A thinned record has fewer rows, and the diagnostic `turn` gives the turn of each.
        """
        return self.arrays["turns"]

    @cached_property
    def outcome(self) -> Outcome:
        """The last turn's growth and loss of each seed, from which `cases` and `effects` come."""
        return Outcome(self.arrays["final"])

    @property
    def cases(self) -> dict[str, dict[str, Estimate]]:
        """By case: growth_x and growth_y of the normalised rms emittance, and the share `lost`.

        All are fractions. Growth counts from the end of injection to the last turn.
        """
        return self.outcome.cases

    @property
    def effects(self) -> dict[str, dict[str, Estimate]]:
        """What ripple adds to the growth in `x` and `y`, and to the share `lost`, as fractions.

        The keys are ripple_alone, ripple_with_space_charge and their difference, synergy, as far
        as their cases were tracked. Each is a plain difference of cases; `answer` scatters less.
        """
        return self.outcome.effects

    @cached_property
    def answer(self) -> dict[str, Estimate]:
        """The best estimate of the growth that ripple adds at its true level, as fractions.

        Its keys are emittance_x, emittance_y, action_x and action_y. It is with space charge where
        that was tracked, and counts from the end of injection.
        """
        if stored := self.arrays.get("answer"):
            return {name: SeedValues(**stored[name]).estimate for name in ANSWERS}
        if self.outcome.main_effect is None:
            return dict.fromkeys(ANSWERS, Estimate(None, None, 0))
        return {name: Estimate.of(self._pair.added_growth(name)) for name in ANSWERS}

    @cached_property
    def scaled_effects(self) -> dict[str, dict[str, SquareLaw]]:
        """By effect and plane: the effect at the true level, from runs at small_effects.gains.

        Its `verdict` says whether it goes as the gain's square. With no gains, this is empty.
        """
        return square_laws(self.arrays["gains"]) if "gains" in self.arrays else {}

    @property
    def injection_effect(self) -> dict[str, Estimate]:
        """By plane: the fraction that ripple has added to the emittance by the end of injection."""
        return {plane: self._injected(plane).estimate for plane in self._planes}

    @property
    def injection_cost(self) -> dict[str, Estimate]:
        """By plane: the same for the mean action, which also counts the centroid's swing.

        After a single turn of injection, that swing is the whole cost.
        """
        return {x: self._cost(x).estimate for x in self._planes}

    @property
    def whole_effect(self) -> dict[str, Estimate]:
        """By plane: `injection_cost` and the later growth of the mean action, together."""
        return {x: self._harm(x).estimate for x in self._planes}

    @property
    def _planes(self) -> tuple[str, ...]:
        return PLANES if self.outcome.main_effect else ()

    @property
    def _pair(self) -> PairedRuns:
        driven, control = (self.turns[case] for case in EFFECTS[self.outcome.main_effect or ""])
        return PairedRuns(driven, control, self.arrays["growth_from"])

    def _stored(self, name: str) -> SeedValues | None:
        """An entry of the answer. Format 1 did not always store each."""
        entry = (self.arrays.get("answer") or {}).get(name)
        return SeedValues(**entry) if entry else None

    def _injected(self, plane: str) -> SeedValues:
        stored = self._stored(f"injection_{plane}")
        return stored or SeedValues(self._pair.at_injection(f"emittance_{plane}"))

    def _cost(self, plane: str) -> SeedValues:
        """Where it is not stored, the swing is all of theory's cost that tracking has not shown."""
        if stored := self._stored(f"cost_{plane}"):
            return stored
        seen, theory = self._injected(plane), self.arrays["theory"]["growth"]["injection"]
        swing = np.maximum(theory[PLANES.index(plane)] - (seen.estimate.mean or 0.0), 0)
        return seen._replace(values=seen.values + swing)

    def _harm(self, plane: str) -> SeedValues:
        if stored := self._stored(f"harm_{plane}"):
            return stored
        name = f"action_{plane}"
        later = self._stored(name) or SeedValues(self._pair.added_growth(name))
        return later._replace(values=later.values + self._cost(plane).values)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        answer = {k: e.summary() | {"half_width": e.half_width} for k, e in self.answer.items()}
        return {
            "answer": answer,
            **self.outcome.summary(),
            "whole_effect": {plane: x.summary() for plane, x in self.whole_effect.items()},
            "injection_effect": {p: e.summary() for p, e in self.injection_effect.items()},
            "scaled_effects": {
                name: {plane: law.summary() for plane, law in planes.items()}
                for name, planes in self.scaled_effects.items()
            },
            "added_seeds": self.arrays.get("added_seeds"),
            "seeds": self.arrays["seeds"].tolist(),
            "growth_from_turn": self.arrays["growth_from"],
            "theory": theory_summary(self.arrays["theory"]) | {"lines": self._line_effects},
            "timing": self.arrays["timing"],
            "warnings": part("run", "words", "caveats")(self),
            **self._provenance,
        }

    @property
    def _line_effects(self) -> list[dict[str, Any]]:
        lines = self.arrays["theory"].get("lines")
        rows = zip(lines["frequency"], lines["orbit"], lines["tune"], strict=True) if lines else ()
        return [
            {
                "frequency_hz": float(frequency),
                "orbit_m": dict(zip("xy", orbit.tolist(), strict=True)),
                "tune": dict(zip("xy", tune.tolist(), strict=True)),
            }
            for frequency, orbit, tune in rows
        ]

    def __str__(self) -> str:
        return self._told(*part("run", "words", "in_words")(self))

    def to_xarray(self) -> Any:
        """`turns` as an `xarray.Dataset` over case, seed and turn."""
        cases = list(self.turns.values())
        variables = {
            name: (("case", "seed", "turn"), Quantity([case[name] for case in cases], first.unit))
            for name, first in cases[0].items()
            if name != "turn"
        }
        turns = turns_of(cases[0])
        return dataset(
            variables, {"case": [*self.turns], "seed": self.arrays["seeds"], "turn": turns}
        )


def whole_growth(theory: StoredArrays) -> FloatArray:
    """All that linear theory expects ripple to add in x and y, injection included."""
    return np.asarray(theory["growth"]["total"] + theory["growth"]["injection"])


def theory_summary(theory: StoredArrays) -> dict[str, Any]:
    def planes(values: Any) -> dict[str, float]:
        return dict(zip("xy", map(float, values), strict=True))

    return {
        "ripple_rms": theory["ripple_rms"]["total"],
        "orbit_rms_m": planes(theory["orbit_rms"]),
        "tune_rms": planes(theory["tune_rms"]),
        "growth": planes(theory["growth"]["total"]),
        "injection_growth": planes(theory["growth"]["injection"]),
    }
