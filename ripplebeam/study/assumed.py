"""Which of a study's values are our assumptions, and neither measured nor the user's."""

from ripplebeam.study.loading import load_study
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry, entries


def assumed_values(study: Study, *sections: str) -> list[Entry]:
    """The assumed values that the study has left as they were, in the named sections or in all."""
    preset = {entry.key: entry.value for entry in entries(load_study("booster"))}
    unused: tuple[str, ...] = () if "budget" in sections else ("budget.",)
    if study.lattice.files or not study.lattice.apertures:
        unused += ("lattice.layout.",)
    return [
        entry
        for entry in entries(study)
        if entry.assumed
        and entry.value == preset.get(entry.key, entry.field.default)
        and (not sections or entry.key.split(".")[0] in sections)
        and not entry.key.startswith(unused)
    ]
