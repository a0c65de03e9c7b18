"""What is measured beyond the moments of every turn."""

from pydantic import NonNegativeInt

from ripplebeam.study.sections.base import Section, key


class DiagnosticsSection(Section):
    """Snapshots of the distribution, and the tune footprint. None of them changes the beam."""

    snapshots: int = key(
        "Snapshots, evenly spaced from the end of injection to the last turn.",
        ge=2,
        le=1000,
        default=6,
    )
    turns: tuple[NonNegativeInt, ...] = key(
        "More turns after which to take a snapshot, if the run reaches them.",
        max_length=1000,
        default=(),
    )
    action_bins: int = key("Bins in a histogram of the actions.", ge=2, le=10_000, default=100)
    action_range: float = key(
        "The end of that histogram, in units of the injected beam's mean action.",
        ge=1e-3,
        le=1e6,
        default=25.0,
    )
    footprint_particles: int = key(
        "Particles whose tunes are measured, at most.", ge=0, le=1_000_000, default=2000
    )
    footprint_turns: int = key(
        "The tunes are the mean phase advance over so many turns, at the end of the run.",
        ge=1,
        default=1,
    )
    write_particles: bool = key(
        "Write the particles as openPMD, after the last turn and after those in `turns`.",
        default=False,
    )
