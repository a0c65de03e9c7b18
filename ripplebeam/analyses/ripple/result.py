"""The result of `ripple`."""

from typing import Any

import numpy as np

from ripplebeam.analyses.ripple import RECORD
from ripplebeam.files.storage import Quantity
from ripplebeam.report.ripple_text import ripple_sentence
from ripplebeam.result.base import Result
from ripplebeam.result.labelled import dataset
from ripplebeam.study.model import Study


def sections_of(study: Study) -> tuple[str, ...]:
    """Those on which its ripple rests."""
    return RECORD.rests_on if study.supply.enabled else ("noise", "chamber")


class RippleResult(Result):
    """What `ripple` drew: ΔI/I of every magnet against time, with its lines and its rms."""

    study: Study

    _ENERGY = ("kinetic_energy",)

    @property
    def time(self) -> Quantity:
        """The time of each sample, in s."""
        return self.arrays["time"]

    @property
    def positions(self) -> list[str]:
        """The magnets' labels in the circuit, such as F12."""
        return self.arrays["positions"].tolist()

    @property
    def magnets(self) -> np.ndarray:
        """ΔI/I (time, positions)."""
        return self.arrays["magnets"]

    @property
    def quadrants(self) -> np.ndarray:
        """The mean ΔI/I over each supply's magnets (time, supplies)."""
        return self.arrays["quadrants"]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        stored, lines = self.arrays, self.arrays["lines"]
        quadrants = zip(stored["drawn_quadrant_rms"], stored["quadrant_rms"], strict=True)
        magnets = zip(
            self.positions, stored["along"]["drawn"], stored["along"]["total"], strict=True
        )
        return {
            "engine": stored["engine"],
            "samples": len(self.time),
            "interval_s": float(self.time[1]),
            "noise_rms": stored["rms"]["noise"],
            "quadrants": [{"rms": drawn, "steady_rms": rms} for drawn, rms in quadrants],
            "magnets": [
                {"position": x, "rms": drawn, "steady_rms": rms} for x, drawn, rms in magnets
            ],
            "strongest_lines": [
                {"frequency_hz": lines["frequency"][k], "amplitude": lines["amplitude"][k]}
                for k in np.argsort(-lines["amplitude"])[:10]
            ],
            "notes": list(stored["notes"]),
            **self._provenance,
        }

    def __str__(self) -> str:
        return self._told(ripple_sentence(self.arrays))

    def to_xarray(self) -> Any:
        """`magnets` and `quadrants` as an `xarray.Dataset` over time, position and supply."""
        variables = {
            "magnets": (("time", "position"), self.magnets),
            "quadrants": (("time", "supply"), self.quadrants),
        }
        supplies = 1 + np.arange(self.quadrants.shape[1])
        return dataset(
            variables, {"time": self.time, "position": self.positions, "supply": supplies}
        )
