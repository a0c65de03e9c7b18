"""What `budget` found: its masks, the margins of the present lines, and what was tracked."""

from typing import Any

import numpy as np

from ripplebeam.findings.masks import MaskFindings, Row
from ripplebeam.findings.statistics import Estimate


class BudgetFindings(MaskFindings):
    """What `budget` found. Levels are peak values, and `family` is "" for the main circuit."""

    @property
    def noise_rms(self) -> float:
        """The rms ΔI/I that the study's kind of noise may have, on every supply at once."""
        return float(self.arrays["noise"].min())

    @property
    def present(self) -> dict[str, float]:
        """What linear theory expects of the present lines and noise together."""
        pairs = zip(self._names, self.arrays["present"].tolist(), strict=True)
        return {name: value for name, value in pairs if np.isfinite(value)}

    @property
    def tracked(self) -> list[Row]:
        """The resonances at which tracking set the mask."""
        return [
            self._probe(one) | {name: one[name] for name in ("kind", "name", "theory", "settled")}
            for one in self.arrays["tracked"].values()
        ]

    @property
    def checks(self) -> list[Row]:
        """The lines that were tracked with space charge, at the finished mask's level."""
        return [{"name": k} | self._probe(one) for k, one in self.arrays.get("checks", {}).items()]

    @property
    def space_charge_part(self) -> str:
        """budget.space_charge, or "off" for a beam that has none."""
        return self.study.budget.space_charge if "checks" in self.arrays else "off"

    def _probe(self, one: dict[str, Any]) -> Row:
        effects = map(Estimate.of, one["effects"].T)
        return {
            "family": one["circuit"],
            "quantity": one["quantity"],
            "frequency_hz": one["frequency"],
            "allowed": float(self.allowed(one["frequency"], one["quantity"], one["circuit"])),
            "level": one["level"],
            "macroparticles": one["macroparticles"],
            "effects": {k: e.summary() for k, e in zip(self._names, effects, strict=True) if e.n},
        }
