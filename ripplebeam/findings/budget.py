"""What `budget` found: its masks, the margins of the present lines, and what was tracked."""

from typing import Any

import numpy as np

from ripplebeam.findings.masks import MaskFindings, Row
from ripplebeam.findings.statistics import Estimate

_RESOLVES = 0.5  # of a limit: the widest 95 % interval, to each side, with which a check tests it
_SWEPT = ("growth_x", "growth_y", "loss", "halo", "emittances_half_way", "emittances_at_end")


def resolves(effects: np.ndarray, growth: float) -> bool:
    """Whether the scatter of a line's effects (seeds, limits) lets it test the allowed growth."""
    return all((Estimate.of(x).half_width or 0) <= _RESOLVES * growth for x in effects[:, :3].T)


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
        return [
            {"name": name, "resolved": resolves(one["effects"], self.study.budget.growth)}
            | self._probe(one)
            for name, one in self.arrays.get("checks", {}).items()
        ]

    @property
    def sweeps(self) -> list[Row]:
        """The slow lines that were tracked with space charge, and what they do beyond theory."""
        found = []
        for one in self.arrays.get("sweeps", {}).values():
            added = map(Estimate.of, [*one["excess"].T, one["halo"], *one["halves"].T])
            found.append(
                self._probe(one)
                | {name: one[name] for name in ("harms", "resonance", "tune_rms", "power", "ratio")}
                | {"raised": {k: x.summary() for k, x in zip(_SWEPT, added, strict=True)}}
            )
        return found

    @property
    def store(self) -> Row:
        """The operating point, the turns that were tracked, and the damping that theory counts."""
        stored = self.arrays.get("store", {})
        return {
            "operating_point": self.study.budget.operating_point,
            "kinetic_energy_ev": stored.get("kinetic_energy"),
            "tracked_turns": stored.get("tracked_turns", self.study.tracking.turns),
            "radiation_damping": np.asarray(stored.get("radiation", [0.0] * 3)).tolist(),
            "damper_share": np.asarray(stored.get("damper_share", [1.0] * 2)).tolist(),
        }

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
            "gain": one.get("gain", 1.0),
            "macroparticles": one["macroparticles"],
            "space_charge": one.get("space_charge", ""),
            "effects": {k: e.summary() for k, e in zip(self._names, effects, strict=True) if e.n},
        }
