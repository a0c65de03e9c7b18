"""Which of a study's values are assumed: those that its files declare, and the presets' guesses."""

import functools
from typing import Any

from ripplebeam.study.file import INVENTED, read_layers
from ripplebeam.study.loading import preset
from ripplebeam.study.merging import given_values, provenance
from ripplebeam.study.model import Study, orbit_keys
from ripplebeam.study.schema import Entry, entries
from ripplebeam.study.usage import keys_of_other_kinds

_MACHINE = ("circuit.", "supply.", "noise.", "lattice.layout.", "beam.", "spill.septum.")


def is_invented(study: Study) -> bool:
    """Whether it has the ring or the main magnets of the invented preset."""
    if not provenance(study).blank:
        return False
    invented, layout = preset(INVENTED), study.lattice.layout if study.has("lattice") else None
    ring = layout and not study.lattice.files and layout == invented.lattice.layout
    return bool(ring) or study.circuit.magnet == invented.circuit.magnet


def assumed_values(study: Study, *sections: str) -> list[Entry]:
    """Those in the named sections, or in all. A preset's guess counts until its value changes."""
    blank, declared = provenance(study).blank, set(provenance(study).assumed)
    invented = _invented_values() if is_invented(study) else {}
    guesses = ({} if blank else {x.key: x.value for x in entries(preset("booster"))}) | invented

    def is_guess(entry: Entry) -> bool:
        if blank and not entry.value:  # a part that is absent assumes nothing
            return False
        marked = entry.assumed or entry.key in invented
        return marked and entry.value == guesses.get(entry.key, entry.field.default)

    unused = tuple(f"{key}." for key in keys_of_other_kinds(study))
    unused += () if "budget" in sections else ("budget.",)
    unused += () if orbit_keys(study) else ("budget.magnet_offset.",)
    if not study.has("lattice") or study.lattice.files or not study.lattice.apertures:
        unused += ("lattice.layout.",)
    return [
        entry
        for entry in entries(study)
        if (entry.key in declared or is_guess(entry))
        and (not sections or entry.key.split(".")[0] in sections)
        and not f"{entry.key}.".startswith(unused)
    ]


def assumed_warning(study: Study, *sections: str) -> list[str]:
    """Of the values that a report's `assumed_chapter` lists for the same sections."""
    if not (count := len(assumed_values(study, *sections))):
        return []
    values = f"{count} assumed values" if count > 1 else "one assumed value"
    return [f"This rests on {values}, which the report lists at its end."]


@functools.cache
def _invented_values() -> dict[str, Any]:
    """Those that describe its machine."""
    given = given_values(Study, read_layers(INVENTED), {})
    own = (x for x in entries(preset(INVENTED)) if x.key in given and x.key.startswith(_MACHINE))
    return {entry.key: entry.value for entry in own if entry.key != "beam.macroparticles"}
