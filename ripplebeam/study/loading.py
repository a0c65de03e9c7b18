"""A study from its layers: presets, the user's file, then settings."""

import functools
from pathlib import Path
from typing import Any

from ripplebeam.catalogue import Analysis, record
from ripplebeam.errors import StudyError
from ripplebeam.study.compat import as_meant, as_tracked, is_stored
from ripplebeam.study.file import BLANK, DEFAULT_PRESET, Layer, read_layers
from ripplebeam.study.loop_names import hides_main
from ripplebeam.study.merging import (
    Incomplete,
    Settings,
    as_layer,
    given_values,
    only_tables,
    resolve,
)
from ripplebeam.study.model import Study, orbit_keys
from ripplebeam.study.origin import from_result
from ripplebeam.study.sections.beam import is_equilibrium

MACHINE = "machine"  # in place of a command: linear theory alone, which needs what a run does
_TRACKING = ("run", "scan", "spill")
STEADY = 100_000_000  # turns of a beam that stays for ever: fewer would broaden its resonances


def load_study(
    source: str | Path = DEFAULT_PRESET, settings: Settings | None = None, *, command: str = ""
) -> Study:
    """Read and check a study. `source` is its file, or a preset's name such as "booster".

    `settings` change keys: {"noise.rms": 1e-3}, or ["noise.rms=1e-3"] as on the command line. With
    the name of a `command`, one message lists every key that it needs and the study lacks.
    """
    study = load_as_written(source, settings, command)
    if hides_main(study) and not any(map(is_stored, read_layers(source))):
        raise _family_named_main(study, str(source))
    return study


def load_as_written(source: str | Path, settings: Settings | None, command: str) -> Study:
    """As `load_study`, without the rules that hold only for new work."""
    read = read_layers(source)
    layers = [as_meant(layer) if is_stored(layer) else layer for layer in read]
    return _resolve_for(command, layers, settings).marked_stored(from_result(read))


@functools.cache
def preset(name: str) -> Study:
    """A preset as it is. All callers share it."""
    return resolve(Study, read_layers(name), {})


def as_study(
    source: Study | str | Path, settings: Settings | None = None, *, command: str = ""
) -> Study:
    """What the Python API takes for a study: one that is loaded, a file or a preset."""
    if not isinstance(source, Study):
        return load_study(source, settings, command=command)
    if settings or _record(command).needs_keys or not all(map(source.has, _record(command).needs)):
        study = _resolve_for(command, [as_layer(source)], settings).marked_stored(source.is_stored)
        if hides_main(study) and not hides_main(source):
            raise _family_named_main(study, "the study")
        return study
    return _fit_for(command, source)


def parse_study(text: str, name: str) -> Study:
    """Read the resolved study that a result or a checkpoint holds."""
    stored = Layer.parse(text, name, Path.cwd())
    base = read_layers(BLANK if stored.base == BLANK else "booster")
    return resolve(Study, [*base, as_tracked(stored)], {}).marked_stored(True)


def _family_named_main(study: Study, name: str) -> StudyError:
    key = "circuit.families" if study.has("circuit") else "lattice.wiring, past its first entry,"
    return StudyError(f"{name}: {key} has a family main, which is the main loop's name. Rename it.")


def _record(command: str) -> Analysis:
    return record("run" if command == MACHINE else command)


def _fit_for(command: str, study: Study) -> Study:
    """Tracking would give all of a class one ripple, and a corrector at zero none."""
    keys = [name for name in orbit_keys(study) if name.startswith("lattice.")]
    if keys and command in _TRACKING:
        raise StudyError(
            f"Tracking and `export` do not have {' or '.join(keys)}, and would miss that ripple. "
            "They also leave out radiation and the orbit feedback. `ripplebeam budget` has all of "
            "these, by linear theory."
        )
    return study


def _resolve_for(command: str, layers: list[Layer], settings: Settings | None) -> Study:
    # An empty table changes none that is there, and makes an absent one say what it lacks.
    needed: dict[str, Any] = {table: {} for table in _record(command).needs}
    wanted = _record(command).needs_keys
    if command in ("budget", MACHINE):
        given = given_values(Study, layers, settings or {})
        if is_equilibrium(given.get("beam.emittance_x")):
            needed["tracking"] = {} if "tracking.turns" in given else {"turns": STEADY}
            wanted = ()
        wanted = () if given.get("budget.stability") else wanted
    layers = [*layers, Layer("", Path.cwd(), needed, wanted=wanted)]
    try:
        return _fit_for(command, resolve(Study, layers, settings or {}))
    except Incomplete:
        if command != "optics":
            raise
    # A study's author looks at the ring first, while the other tables are still to be filled in.
    return resolve(Study, only_tables(Study, layers, settings or {}, "lattice"), {})
