"""The result of `diagnose`."""

from functools import cached_property
from typing import Any

import numpy as np

from ripplebeam.analyses.diagnose import words
from ripplebeam.analyses.diagnose.stored import DiagnosedLine, RankedSupply, lines_of
from ripplebeam.files.tables import plain
from ripplebeam.result.base import Result
from ripplebeam.study.model import Study

_IN_TABLE = (
    *("supply", "family", "mode", "source", "fits", "probability", "share"),
    *("current", "current_error", "volts", "volts_error", "phase_deg", "phase_error_deg"),
    "by_offset",
)


class DiagnosisResult(Result):
    """What `diagnose` found: each line of the beam, and the supplies that would explain it."""

    study: Study

    _ENERGY = ("kinetic_energy",)
    _FOLLOWS_OPERATING_POINT = True

    @property
    def lines(self) -> list[dict[str, Any]]:
        """As in `summary`: the strongest first, each with its likeliest candidate first."""
        return plain([self._line(line) for line in self._lines])

    @property
    def table(self) -> dict[str, list[Any]]:
        """The columns of candidates.csv: a row for each candidate of each line."""
        rows = [
            {"frequency_hz": line["frequency_hz"], **candidate}
            for line in self.lines
            for candidate in line["candidates"]
        ]
        return {name: [row[name] for row in rows] for name in ("frequency_hz", *_IN_TABLE)}

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        stored, spill = self.arrays, self.arrays["spill"]
        return {
            "file": stored["file"],
            "signals": stored["signals"]["name"].tolist(),
            "dead": stored["dead"].tolist(),
            "duration_s": stored["duration"] or None,
            "lines": self.lines,
            "spill": spill
            and {
                "duty_factor": {"mean": spill["duty_factor"], "error": spill["duty_factor_error"]},
                "bin_s": spill["bin"],
                "particles": spill["particles"],
            },
            "assumed": {f"{name}_error": value for name, value in stored["errors"].items()}
            | {"magnet_offset": stored["offset"]},
            "notes": stored["notes"].tolist(),
            **self._provenance,
        }

    def __str__(self) -> str:
        return self._told(*words.answer(self.arrays, self._lines))

    @cached_property
    def _lines(self) -> list[DiagnosedLine]:
        return lines_of(self.arrays)

    def _line(self, line: DiagnosedLine) -> dict[str, Any]:
        kinds, nearest = self.arrays["kinds"].tolist(), line.nearest
        predicted = np.full(len(kinds), np.nan) if line.predicted is None else line.predicted
        return {
            "frequency_hz": line.frequency,
            "frequency_error_hz": line.frequency_error,
            "seen_at_hz": line.seen_at,
            "measured": dict(zip(kinds, line.peaks, strict=True)),
            "predicted": dict(zip(kinds, predicted, strict=True)),
            "ratio": dict(zip(kinds, line.ratios, strict=True)),
            "verdict": words.verdict(line),
            "answer": " ".join([words.finding(line), *words.caveats(line)]),
            "share": line.share,
            "misfit": line.misfit,
            "candidates": [*map(_candidate, line.candidates)],
            "nearest": nearest and _candidate(nearest),
            "cause": line.cause or None,
            "left_out": line.left_out,
            "resonance": line.resonance or None,
            "deciding": words.deciding(line) or None,
        }


def _candidate(ranked: RankedSupply) -> dict[str, Any]:
    return {
        "supply": ranked.supply,
        "family": ranked.family,
        "mode": ranked.mode,
        "magnets": ranked.magnets.split("\n"),
        "source": ranked.source,
        "fits": ranked.fits,
        "probability": ranked.probability,
        "share": ranked.share,
        "current": ranked.current,
        "current_error": ranked.error,
        "current_interval": [ranked.low, ranked.high],
        "volts": ranked.volts,
        "volts_error": ranked.volts_error,
        "phase_deg": np.degrees(ranked.phase),
        "volts_phase_deg": np.degrees(ranked.volts_phase),
        "phase_error_deg": np.degrees(ranked.phase_error),
        "by_offset": ranked.by_offset,
    }
