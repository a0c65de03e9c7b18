"""How much memory a study will take, in bytes, known before anything is built."""

from contextlib import suppress

from beam.diagnostics.record import DIAGNOSTICS
from beam.errors import BeamError
from beam.tracking.space_charge import ParticleInCell
from beam.tracking.tracker import memory_needed
from ripplebeam.errors import StudyError
from ripplebeam.power.circuit import loop_sections
from ripplebeam.study.model import Study

_PROCESS = 350_000_000  # Python, the compiler and the libraries


def job_memory(study: Study) -> int:
    """Of one job while it runs."""
    particles, tracking, section = study.beam.macroparticles, study.tracking, study.space_charge
    model = None
    if section.model == "pic":
        with suppress(BeamError):  # the beam's set-up refuses a bad grid in better words
            model = ParticleInCell(
                tracking.kicks_per_turn, section.grid, section.bins, sliced=section.sliced
            )
    tracker = memory_needed(particles, tracking.turns, tracking.precision, model)
    loops = loop_sections(study.circuit).values()
    ripple = 4 * 8 * tracking.turns * sum(loop.cells * len(loop.magnets) for loop in loops)
    return _PROCESS + tracker + ripple


def record_memory(study: Study) -> int:
    """Of one finished job, with the copies that stacking and writing make."""
    return 4 * 8 * len(DIAGNOSTICS) * (study.tracking.turns + 1)


def refuse_beyond_memory(need: int, memory: int) -> None:
    if need > memory:
        raise StudyError(
            f"This needs about {need / 1e9:,.1f} GB of memory, and this process may use "
            f"{memory / 1e9:,.1f} GB. Lower beam.macroparticles, tracking.turns or seeds, or split "
            "the beam over more machines with mpiexec."
        )
