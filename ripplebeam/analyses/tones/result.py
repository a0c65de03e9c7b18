"""The tones that cancel some lines: as numbers, in words, and as keys of a study."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.power.loop import takes_volts
from ripplebeam.study.assumed import assumed_values
from ripplebeam.study.inheritance import inherited_text, inherited_values
from ripplebeam.study.model import Study
from ripplebeam.study.toml import toml_value
from ripplebeam.terminal.console import filled_columns, indented
from ripplebeam.units import degrees, listed, percent, ppm, show

TOLERATED = 0.1  # of a line: what the tones' errors may bring back
_GONE = 5e-4  # of a line: less is lost in the rounding of the tones


def _degrees(peak: complex) -> float:
    return round(math.degrees(cmath.phase(peak)), 2) + 0.0


@dataclass(frozen=True)
class FamilyTone:
    """Complex peaks of one family's ΔI/I and, with a circuit, of each of its supplies' V_DM."""

    family: str
    current: complex
    volts: complex | None


@dataclass(frozen=True, eq=False)
class Cancellation:
    """One line's tones, and its peak in each output before and after them."""

    frequency: float  # Hz
    tones: list[FamilyTone]
    before: FloatArray
    after: FloatArray | None = None
    leverage: float = 1.0  # the sum of the sizes of the tones' effects, over the line's size
    unknown: str = ""  # why its phase is not known; the tones' sizes are then upper bounds

    @property
    def tolerance(self) -> tuple[float, float]:
        """By what share and how many degrees every tone may be off, all at once.

        |(1 + ε) exp(iδ) − 1|² = ε² + 4 (1 + ε) sin²(δ / 2), and the two terms get equal parts.
        """
        share = min(TOLERATED / self.leverage, 1.0) / math.sqrt(2)
        return share, math.degrees(2 * math.asin(share / (2 * math.sqrt(1 + share))))

    @property
    def left(self) -> float | None:
        """The share of the line that remains, as an rms over the outputs."""
        if self.after is None:
            return None
        return float(np.linalg.norm(self.after) / np.linalg.norm(self.before))


class Compensation:
    """What `tones` found. As a string it is the answer in words, with the keys to paste.

    `study` is the one that was asked about. `name`, `unit` and `outputs` are the observable's.
    `cancellations` has an entry for each line, and `notes` what a user would not expect.
    """

    def __init__(
        self,
        study: Study,
        name: str,
        unit: str,
        outputs: tuple[str, ...],
        cancellations: list[Cancellation],
        notes: list[str],
    ) -> None:
        self.study, self._name, self._unit, self._outputs = study, name, unit, outputs
        self._lines, self._notes = cancellations, notes
        if count := len(assumed_values(study, "circuit", "supply", "chamber", "lattice")):
            self._notes = [*notes, f"This rests on {count:,} assumed values of the machine."]

    @property
    def settings(self) -> dict[str, Any]:
        """The key supply.tones with these tones, for any function that takes a study's settings.

        It keeps the study's tones at other frequencies. A line of unknown phase gets none.
        """
        phased = [line for line in self._lines if not line.unknown]
        entries = [
            tone.model_dump(exclude_none=True)
            for tone in self.study.supply.tones
            if not any(math.isclose(tone.frequency, x.frequency, rel_tol=1e-9) for x in phased)
        ]
        for line in phased:
            for tone in line.tones:
                key, peak = "current", tone.current
                if tone.volts is not None and takes_volts(self.study):
                    key, peak = "volts", tone.volts
                size = {key: float(f"{abs(peak):.5g}"), "phase": _degrees(peak)}
                entries.append({"family": tone.family, "frequency": line.frequency} | size)
        return {"supply.tones": entries}

    @property
    def toml(self) -> str:
        """The same as text, to paste at the end of a study in place of its tones."""
        tables = (
            "\n".join(["[[supply.tones]]", *(f"{k} = {toml_value(x)}" for k, x in entry.items())])
            for entry in self.settings["supply.tones"]
        )
        return "\n\n".join(tables)

    @property
    def summary(self) -> dict[str, Any]:
        """What `--json` prints. Amplitudes are peak values, and what is not known is None."""
        return {
            "observable": self._name,
            "lines": [self._row(line) for line in self._lines],
            "toml": self.toml,
            "notes": self._notes,
            "inherited": [entry.key for entry in inherited_values(self.study, "tones")],
        }

    def __repr__(self) -> str:
        at = listed([show(line.frequency, "Hz", 6) for line in self._lines])
        return f"<Compensation of {at} in the {self._name}>"

    def __str__(self) -> str:
        paragraphs = [*map(self._sentence, self._lines), indented(self._table())]
        if not all(line.unknown for line in self._lines):
            paragraphs += [
                "Amplitudes are peak values, and phases those of a cosine against the mains. With "
                f"every tone within its tolerance, at most {percent(TOLERATED)} of a line returns.",
                "Paste this at the end of the study"
                + ", in place of its tones" * bool(self.study.supply.tones)
                + ":",
                "\n".join(f"  {row}".rstrip() for row in self.toml.split("\n")),
            ]
        paragraphs += [f"Note: {text}" for text in self._notes]
        paragraphs.append(inherited_text(inherited_values(self.study, "tones")))
        return "\n\n".join(filter(None, paragraphs))

    def _row(self, line: Cancellation) -> dict[str, Any]:
        def phase(peak: complex | None) -> float | None:
            return None if peak is None or line.unknown else _degrees(peak)

        after = None if line.after is None else line.after.tolist()
        return {
            "frequency_hz": line.frequency,
            "unknown_phase": line.unknown or None,
            "before": dict(zip(self._outputs, line.before.tolist(), strict=True)),
            "after": after and dict(zip(self._outputs, after, strict=True)),
            "left": line.left,
            "amplitude_tolerance": None if line.unknown else line.tolerance[0],
            "phase_tolerance_deg": None if line.unknown else line.tolerance[1],
            "tones": [
                {
                    "family": tone.family,
                    "current": abs(tone.current),
                    "current_phase_deg": phase(tone.current),
                    "volts": None if tone.volts is None else abs(tone.volts),
                    "volts_phase_deg": phase(tone.volts),
                }
                for tone in line.tones
            ],
        }

    def _sentence(self, line: Cancellation) -> str:
        subject = f"the line at {show(line.frequency, 'Hz', 6)} in the {self._name}"
        if line.after is None:
            return (
                f"The phase of {subject} is not known, since {line.unknown}. So its tone has no "
                "phase either, and one that is guessed can double the line. Give the line's phase "
                "in the study, or the line as it is measured in the beam."
            )
        families = listed([tone.family for tone in line.tones])
        tones = f"Tones in {families} take" if line.tones[1:] else f"A tone in {families} takes"
        after = np.where(line.after < _GONE * line.before.max(), 0, line.after)

        def change(old: float, new: float) -> str:
            return f"from {self._shown(old)} to {self._shown(new)}"

        if len(self._outputs) == 2:
            each = zip(line.before, after, self._outputs, strict=True)
            return f"{tones} {subject} {listed([f'{change(*x)} in {name}' for *x, name in each])}."
        where = ", where it is largest" * (len(self._outputs) > 1)
        return f"{tones} {subject} {change(line.before.max(), after.max())}{where}."

    def _shown(self, peak: float) -> str:
        if not peak:
            return "0"
        return percent(peak, 3) if self._name == "spill" else show(peak, self._unit)

    def _table(self) -> list[list[str]]:
        rows = [["Line", "Family", "ΔI/I", "Phase", "Volts", "Phase", "Tolerance"]]
        for line in self._lines:
            share, angle = line.tolerance
            tolerance = f"± {percent(share)}, ± {degrees(angle)}" * (not line.unknown)
            for tone in line.tones:
                row = [show(line.frequency, "Hz", 6), tone.family]
                row += _cells(tone.current, ppm(abs(tone.current)), line)
                row += _cells(tone.volts, show(abs(tone.volts or 0), "V"), line)
                rows.append([*row, tolerance])
        return filled_columns(rows)


def _cells(peak: complex | None, size: str, line: Cancellation) -> list[str]:
    if peak is None:
        return ["", ""]
    if line.unknown:
        return [f"up to {size}", "not known"]
    return [size, degrees(_degrees(peak))]
