"""A diagnosis's stored arrays, as the typed values that its words and its report read."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.files.storage import StoredArrays

ONE, TWO, NONE = "one source", "two sources", "none fits"
# What explains a line that no supply fits.
KICK, RF, COMMON_PICKUP, PICKUP, SCATTER = "kick", "rf", "common pickup", "pickup", "scatter"
# The modes. CURRENT is that of a study with no circuit. EVEN is one ΔI/I in all magnets of a
# string, at a frequency where its volts cannot give that.
DIFFERENTIAL, COMMON, CURRENT, EVEN = "differential", "common", "current", "even"
MOST_VOLTS = 1e4  # no string bears more ripple
ROUNDING = 1e-13  # m, tune or modulation


class RankedSupply(NamedTuple):
    """`current` is the peak ΔI/I, `low` to `high` its 95 % interval, and phases are in rad."""

    supply: str
    family: str
    mode: str
    magnets: str  # a line for each
    source: int
    fits: bool
    probability: float
    share: float
    current: float
    error: float
    low: float
    high: float
    volts: float
    phase: float
    volts_phase: float
    phase_error: float
    by_offset: bool
    is_single: bool  # whether it is of a class, whose supplies have one magnet each

    @property
    def label(self) -> str:
        return self.supply + {COMMON: " (common mode)", EVEN: " (even current)"}.get(self.mode, "")

    @property
    def volts_error(self) -> float:
        return self.volts * self.error / (self.current or np.nan)


class Decision(NamedTuple):
    """A tune or a plane, and the peak that each of some candidates would give in it."""

    kind: str
    peaks: list[tuple[RankedSupply, float]]
    parts_all: bool


@dataclass(frozen=True, eq=False)
class DiagnosedLine:
    frequency: float  # Hz
    seen_at: float  # another, if it was aliased
    frequency_error: float
    amplitude: np.ndarray  # (signals,) complex
    error: FloatArray
    peaks: FloatArray  # (kinds,) the rms over each kind's signals, less the noise; NaN if unseen
    predicted: FloatArray | None  # the same, of the study's own ripple
    clearest: int  # the kind in which it shows best
    kind: str  # its name
    has_phase: bool
    is_steady: bool
    verdict: str = ""  # none if the study has no model of the signal
    share: float = np.nan
    misfit: float = np.nan
    fitted: np.ndarray | None = None
    cause: str = ""
    resonance: str = ""
    left_out: list[str] = field(default_factory=list)
    between: list[str] = field(default_factory=list)
    ranked: list[RankedSupply] = field(default_factory=list)
    decisions: dict[int, Decision] = field(default_factory=dict)  # by source

    @property
    def ratios(self) -> FloatArray:
        """(kinds,) measured over predicted; NaN where either has no line."""
        predicted = np.nan if self.predicted is None else self.predicted
        return self.peaks / np.where(predicted > ROUNDING, predicted, np.nan)

    @property
    def has_pattern(self) -> bool:
        return bool(np.isfinite(self.amplitude).sum() > 1)

    @property
    def candidates(self) -> list[RankedSupply]:
        return [] if self.verdict == NONE else self.ranked

    @property
    def nearest(self) -> RankedSupply | None:
        """The supply that comes closest, if none fits."""
        return next(iter(self.ranked), None) if self.verdict == NONE else None

    @property
    def sources(self) -> list[list[RankedSupply]]:
        """For each source, the candidates that the data cannot tell apart."""
        groups = ([x for x in self.candidates if x.fits and x.source == k] for k in (1, 2))
        return [group for group in groups if group]


def lines_of(stored: StoredArrays) -> list[DiagnosedLine]:
    names, lines = stored["signals"]["name"], []
    for line in stored["lines"].values():
        values = {name: x for name, x in line.items() if name != "fit"}
        if fit := line["fit"]:
            columns = (fit["candidates"][name].tolist() for name in RankedSupply._fields)
            ranked = [RankedSupply(*row) for row in zip(*columns, strict=True)]
            plain = "verdict", "share", "misfit", "fitted", "cause", "resonance"
            values |= {name: fit[name] for name in plain}
            values |= {name: names[fit[name]].tolist() for name in ("left_out", "between")}
            values["ranked"] = ranked
            values["decisions"] = {
                int(source): Decision(
                    x["kind"],
                    [
                        (ranked[k], peak)
                        for k, peak in zip(x["candidates"], x["peaks"], strict=True)
                    ],
                    x["parts_all"],
                )
                for source, x in fit["deciding"].items()
            }
        lines.append(DiagnosedLine(kind=str(stored["kinds"][line["clearest"]]), **values))
    return lines
