"""A study whose checkpoints an earlier release wrote goes on with that release's models."""

import json
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ripplebeam.files.folder import CHECKPOINTS
from ripplebeam.study.loading import load_study, parse_study
from ripplebeam.study.model import Study
from ripplebeam.study.schema import differences, entries
from ripplebeam.terminal.console import note

# The keys that such checkpoints may lack.
_NEWER = (
    "circuit.dialect",
    "tracking.arrival_times",
    "tracking.ripple_sampling",
    "space_charge.slice_centroids",
    "small_effects.choose_gains",
    "small_effects.quiet_start",
    "diagnostics.record_every",
)
_POINT = "budget.operating_point"
# The first release's values of the preset `quick`, where they differ from today's.
_FORMER_QUICK: dict[str, Any] = {
    "seeds": 4,
    "beam.macroparticles": 22_000,
    "tracking.kicks_per_turn": 809,
    "space_charge.grid": (64, 64),
}
_LATER_QUICK_SEEDS, _FORMER_BUDGET_KICKS = 20, 192


def as_begun(study: Study, out: str | Path | None) -> Study:
    """The study to resume in `out`. Any other difference is left for the plan to refuse."""
    if not out or (stored := _stored_study(Path(out) / CHECKPOINTS)) is None:
        return study
    text, lacking = stored
    quick = {entry.key: entry.value for entry in entries(load_study("quick"))}
    former: dict[str, Any] = {"seeds": (_LATER_QUICK_SEEDS, quick["seeds"])}
    if "tracking.ripple_sampling" in lacking:
        former = {key: (then, quick[key]) for key, then in _FORMER_QUICK.items()}
        former["budget.space_charge"] = "check", "track"
    former["budget.kicks_per_turn"] = _FORMER_BUDGET_KICKS, quick["budget.kicks_per_turn"]
    kept: dict[str, Any] = {
        key: then
        for key, (then, now) in differences(parse_study(text, str(out)), study).items()
        if key in lacking or former.get(key) == (then, now)
    }
    # A key that the study does not give meant injection then, with a ramp too.
    if differences(parse_study(text, str(out)), study).get(_POINT) == ("injection", None):
        study = study.with_values({_POINT: "injection"})
    study = study.with_values(kept)
    if kept and study.tracking.ripple_sampling == "turn":  # which has no use for that key
        kept.pop("tracking.arrival_times", None)
    if kept:
        note(
            f"Note: {out} was begun by an earlier release, and goes on with its {', '.join(kept)}. "
            "Its models can misjudge the growth from ripple: for today's, start again with --force."
        )
    return study


def _stored_study(folder: Path) -> tuple[str, set[str]] | None:
    """The text of the plan's study, and the newer keys that it lacks. None if it lacks none."""
    for path in sorted(folder.glob("plan*.json")):
        with suppress(OSError, ValueError, LookupError, TypeError):  # the plan names the damage
            tables = tomllib.loads(text := json.loads(path.read_bytes())["study"])
            places = ((key, *key.split(".")) for key in _NEWER)
            lacking = {key for key, table, name in places if name not in tables.get(table, [name])}
            return (text, lacking) if lacking else None
    return None
