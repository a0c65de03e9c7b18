"""The ripple of a study on an even time base, with no beam."""

import math
from pathlib import Path

import numpy as np

from ripplebeam.errors import StudyError
from ripplebeam.files.storage import Quantity
from ripplebeam.power.arrays import supply_tree
from ripplebeam.power.solved import circuit_positions, solve_supply
from ripplebeam.reports.ripple_text import assumed_notes
from ripplebeam.results.ripple import RippleResult
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study

MAX_VALUES = 50_000_000  # samples × magnets


def ripple(
    source: Study | str | Path = "quick",
    settings: Settings | None = None,
    *,
    duration: float = 0.5,
    interval: float = 20e-6,
) -> RippleResult:
    """Draw ΔI/I of every magnet, at the injection current, every `interval` for `duration` (s)."""
    study = as_study(source, settings)
    if not (0 < 2 * interval <= duration < math.inf):
        raise StudyError(
            f"A duration of {duration:g} s with an interval of {interval:g} s gives no series. "
            "Both must be above zero, and the duration at least two intervals."
        )
    most = MAX_VALUES // len(circuit_positions(study))
    if duration / interval > most:
        raise StudyError(
            f"That is {duration / interval:.3g} samples, and the limit for this ring is {most:,}. "
            "Give a shorter --duration or a longer --interval."
        )
    chain = solve_supply(study)
    times = interval * np.arange(round(duration / interval))
    drawn = chain.ripple(times, np.random.default_rng(study.seed))
    quadrants = drawn.quadrants
    tree = supply_tree(study, chain, drawn) | {
        "duration": duration,
        "time": Quantity(times, "s"),
        "magnets": drawn.magnets.astype(np.float32),
        "quadrants": quadrants,
        "drawn_quadrant_rms": np.sqrt(np.mean(quadrants**2, axis=0)),
        "notes": np.array([*chain.notes, *assumed_notes(study) * study.supply.enabled], str),
    }
    return RippleResult("ripple", study, tree)
