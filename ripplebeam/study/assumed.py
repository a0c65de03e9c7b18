"""Which of a study's values are our assumptions, and neither measured nor the user's."""

from ripplebeam.study.loading import load_study
from ripplebeam.study.merging import provenance
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry, entries
from ripplebeam.study.usage import keys_of_other_kinds


def assumed_values(study: Study, *sections: str) -> list[Entry]:
    """The assumed values that the study has left as they were, in the named sections or in all."""
    blank = provenance(study).blank
    preset = {} if blank else {entry.key: entry.value for entry in entries(load_study("booster"))}
    unused = tuple(keys_of_other_kinds(study)) + (() if "budget" in sections else ("budget.",))
    if not study.has("lattice") or study.lattice.files or not study.lattice.apertures:
        unused += ("lattice.layout.",)
    return [
        entry
        for entry in entries(study)
        if entry.assumed
        and entry.value == preset.get(entry.key, entry.field.default)
        and (entry.value or not blank)  # on the blank base, a part that is absent assumes nothing
        and (not sections or entry.key.split(".")[0] in sections)
        and not entry.key.startswith(unused)
    ]
