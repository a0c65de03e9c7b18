"""What `spill` found: the spill with and without ripple, the transfer function, and the masks."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ripplebeam.analyses.spill.case import Fate, SpillCase
from ripplebeam.analyses.spill.counting import root
from ripplebeam.linear.frequencies import interpolated
from ripplebeam.masks.result import MaskResult
from ripplebeam.masks.rows import Row
from ripplebeam.statistics import Estimate

_COORDINATES = ("x [m]", "px", "y [m]", "py", "z [m]", "delta")


class SpillResult(MaskResult):
    """What `spill` found. Levels are peak values, and `family` is "" for the main circuit."""

    _ENERGY = ("ring", "kinetic_energy")

    @cached_property
    def ripple(self) -> SpillCase:
        """The spill with the supplies' ripple."""
        return SpillCase(self.arrays["ripple"])

    @cached_property
    def baseline(self) -> SpillCase:
        """The control run: the first seed's particles, with no ripple."""
        return SpillCase(self.arrays["baseline"])

    @cached_property
    def cures(self) -> dict[str, SpillCase]:
        """The spill with ripple after each cure, by name."""
        return {name: SpillCase(stored) for name, stored in self.arrays["cures"].items()}

    @property
    def duty_factor(self) -> Estimate:
        """⟨rate⟩² / ⟨rate²⟩ in bins of `spill.bin`, free of counting noise and of the envelope."""
        return self.ripple.duty_factor()

    @property
    def max_over_mean(self) -> Estimate:
        """The highest rate in a bin of `spill.bin` over the spill's slow envelope there.

        It is free of the macroparticles' counting noise.
        """
        return self.ripple.max_over_mean

    @property
    def extracted(self) -> Estimate:
        """The share of the stored beam that goes through the septum's channel during the spill."""
        return self.ripple.share(Fate.EXTRACTED)

    @property
    def modulations(self) -> list[Row]:
        """The supplies' lines in the spill, the costliest first.

        `modulation` is m in 1 + m cos(2π f t), and `expected` the same from the transfer function.
        `phase_deg` is that cosine's phase against the mains, or None if the line is not resolved.
        `variance` is what the line adds to 1 / duty factor. `family` moves the tune most at that
        frequency, with a peak ΔB/B of `field`. `tune_depth` is the peak ΔQx from all families.
        """
        stored = self.arrays["expected"]
        expected = dict(
            zip(stored["frequency"].tolist(), stored["modulation"].tolist(), strict=True)
        )
        return [line | {"expected": expected[line["frequency_hz"]]} for line in self.ripple.lines]

    def transfer(self, frequency: ArrayLike, family: str = "") -> Any:
        """The spill's modulation for a unit of ΔB/B in a `family`, at any `frequency` in Hz.

        The modulation is m, where the rate goes as 1 + m cos(2π f t). It has the shape of
        `frequency`, and is NaN beyond the mask's band. It includes any feedback.
        """
        stored = self.arrays["transfer"]
        chosen, closed = stored["families"][self._family(family)], stored.get("feedback")
        gain = chosen["gain"] * chosen["tune"] * (closed["best"] if closed else 1)
        return interpolated(stored["frequency"], gain, frequency)

    @property
    def probes(self) -> list[Row]:
        """The lines that were tracked alone to measure `transfer`, in order of frequency.

        A row has the `family`, `frequency_hz`, the peak ΔB/B as `field`, the peak ΔQx as
        `tune_depth`, and the spill's `modulation` with its `modulation_error`. They are tracked
        with no feedback.
        """
        stored = self.arrays["transfer"]["probes"]
        names = "family", "frequency", "field", "tune", "square", "square_error"
        rows = zip(*(stored[name].tolist() for name in names), strict=True)
        return [
            {"family": family, "frequency_hz": frequency, "field": field, "tune_depth": tune}
            | dict(zip(("modulation", "modulation_error"), root((square, error)), strict=True))
            for family, frequency, field, tune, square, error in sorted(rows, key=lambda x: x[1])
        ]

    @property
    def transit_times(self) -> Row:
        """From the separatrix to the septum, in s: the `median`, and the range that holds 68 %."""
        times, weights = (
            np.concatenate(
                [[], *(portrait[name] for portrait in self.arrays["separatrix"].values())]
            )
            for name in ("transit", "weight")
        )
        if not (known := np.isfinite(times)).any():
            return dict.fromkeys(("median", "low", "high"))
        quantiles = np.quantile(
            times[known], [0.5, 0.16, 0.84], weights=weights[known], method="inverted_cdf"
        )
        return dict(zip(("median", "low", "high"), quantiles.tolist(), strict=True))

    @property
    def exits(self) -> dict[str, np.ndarray]:
        """The columns of exits.csv: when and where each macroparticle left, and its `fate`."""
        runs = [
            (case, seed, exits)
            for case in ("baseline", "ripple")
            for seed, exits in self.arrays[case]["seeds"].items()
        ]
        counts = [len(exits["fate"]) for *_, exits in runs]
        fate, time, element, coordinates = (
            np.concatenate([exits[name] for *_, exits in runs], axis=-1)
            for name in ("fate", "time", "element", "coordinates")
        )
        names = np.append(self.arrays["ring"]["element_names"], ["", ""])  # for -2 and -1
        return {
            "case": np.repeat([case for case, *_ in runs], counts),
            "seed": np.repeat([int(seed) for _, seed, _ in runs], counts),
            "fate": np.array([kind.name.lower() for kind in Fate])[fate],
            "time [s]": np.asarray(time),
            "element": names[element],
        } | dict(zip(_COORDINATES, coordinates.astype(float), strict=True))

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        section, limits = self.study.spill, {x: {"limits": self.limits(x)} for x in self.families}
        return {
            "asked": {"duty_factor": section.duty_factor, "bin_s": section.bin},
            **_figures(self.ripple),
            "lines": self.modulations,
            "without_ripple": _figures(self.baseline),
            "transit_time_s": self.transit_times,
            **limits.pop("", {"limits": []}),
            "families": limits,
            "tracked": self.probes,
            "cures": [
                {"name": name, "changes": case.stored["changes"], **_figures(case)}
                | {"lines": case.lines}
                for name, case in self.cures.items()
            ],
            "no_spill": self.arrays.get("no_spill"),
            **self._specified,
            **self._provenance,
        }


def _figures(case: SpillCase) -> dict[str, Any]:
    extracted = case.share(Fate.EXTRACTED)
    return {
        "duty_factor": case.duty_factor().summary(),
        "max_over_mean": case.max_over_mean.summary(),
        "extracted": extracted.mean,
        "extracted_error": extracted.error,
        "shares": {fate.name.lower(): case.share(fate).mean for fate in Fate},
    }
