"""Which of a study's values are our assumptions, and neither measured nor the user's."""

import functools
from typing import Any

from ripplebeam.study.file import INVENTED, read_layers
from ripplebeam.study.loading import load_study
from ripplebeam.study.merging import given_values, provenance, resolve
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry, entries
from ripplebeam.study.usage import keys_of_other_kinds

_MACHINE = ("circuit.", "supply.", "noise.", "lattice.layout.", "beam.", "spill.septum.")


def is_invented(study: Study) -> bool:
    """Whether it has the ring or the main magnets of the invented preset."""
    if not provenance(study).blank:
        return False
    preset, layout = _invented(), study.lattice.layout if study.has("lattice") else None
    ring = layout and not study.lattice.files and layout == preset.lattice.layout
    return bool(ring) or study.circuit.magnet == preset.circuit.magnet


def assumed_values(study: Study, *sections: str) -> list[Entry]:
    """The assumed values that the study has left as they were, in the named sections or in all."""
    blank = provenance(study).blank
    preset = {} if blank else {entry.key: entry.value for entry in entries(load_study("booster"))}
    unused = tuple(keys_of_other_kinds(study)) + (() if "budget" in sections else ("budget.",))
    if not study.has("lattice") or study.lattice.files or not study.lattice.apertures:
        unused += ("lattice.layout.",)
    invented = _invented_values() if is_invented(study) else {}
    preset |= invented
    return [
        entry
        for entry in entries(study)
        if (entry.assumed or entry.key in invented)
        and entry.value == preset.get(entry.key, entry.field.default)
        and (entry.value or not blank)  # on the blank base, a part that is absent assumes nothing
        and (not sections or entry.key.split(".")[0] in sections)
        and not entry.key.startswith(unused)
    ]


@functools.cache
def _invented() -> Study:
    return resolve(Study, read_layers(INVENTED), {})


@functools.cache
def _invented_values() -> dict[str, Any]:
    """Those that describe its machine."""
    given = given_values(Study, read_layers(INVENTED), {})
    own = (x for x in entries(_invented()) if x.key in given and x.key.startswith(_MACHINE))
    return {entry.key: entry.value for entry in own if entry.key != "beam.macroparticles"}
