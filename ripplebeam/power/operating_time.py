"""Whether supply.operating_time gives the magnets the current that the beam's energy needs."""

import math
from collections.abc import Iterable

from beam.lattice.reference import Reference
from ripplebeam.errors import StudyError
from ripplebeam.power.loop import Loop
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.model import Study
from ripplebeam.units import show

MISMATCH = 0.03  # of a current: saturation and a change of the tunes explain as much


def is_programmed(loop: Loop) -> bool:
    return loop.programme.peak != loop.programme.trough


def operating_time_notes(study: Study, loops: Iterable[Loop], beam: Reference) -> list[str]:
    """A programme's first current bends the beam that the lattice was written for.

    A moment with another current than the `beam` then needs is refused. It is only noted if the
    study states the energy of that moment, if the programme starts where no beam can be, or if the
    study is that of a stored result.
    """
    notes = []
    for loop in loops:
        if loop.source.table.operating_time is None or not is_programmed(loop):
            continue
        current, needed = loop.injection_current, float(loop.programme.at(0.0))
        needed *= loop.injection_ratio
        if math.isclose(current, needed, rel_tol=MISMATCH):
            continue
        energy = show(beam.kinetic_energy, "eV", 4)
        facts = (
            f"At supply.operating_time, {show(loop.source.time, 's')}, the supplies of "
            f"{loop_label(study, loop.name)} give {show(current, 'A', 4)}"
        )
        if current / (needed or math.inf) <= MISMATCH or abs(needed) <= MISMATCH * abs(current):
            notes.append(f"{facts}. That is taken to be their current for a beam of {energy}.")
            continue
        facts += f", where the programme's start implies {show(needed, 'A', 4)} for {energy}"
        if study.lattice.kinetic_energy or study.lattice.is_stored:
            notes.append(f"{facts}. The answer holds only if the beam has that energy then.")
            continue
        ratio = loop.iron.field(current) / loop.iron.field(needed)
        bent = Reference.from_momentum(beam.momentum * ratio, beam.mass, beam.charge)
        raise StudyError(
            f"{facts}. Give the beam's energy at that moment as lattice.kinetic_energy: the "
            f"current suits {show(bent.kinetic_energy, 'eV', 4)}. For a budget or a spill at the "
            'flat top, remove the time instead, and set budget.operating_point = "flat_top".'
        )
    return notes
