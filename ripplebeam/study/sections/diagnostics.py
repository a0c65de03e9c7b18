"""How often the moments are recorded, and what is measured beyond them."""

import math
from itertools import count
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt

from ripplebeam.study.sections.base import Section, key

WHOLE_RECORD = 100_000  # turns, up to which "auto" records each
_ROWS = 10_000  # of a longer run


class DiagnosticsSection(Section):
    """The record, snapshots of the distribution, and the tune footprint. None changes the beam."""

    record_every: Annotated[int, Field(ge=1, le=10**9)] | Literal["auto"] = key(
        "Turns between rows of the record, which also holds the injection turns and the last. "
        '"auto" is every turn up to 100,000 turns, and about 10,000 rows of a longer run.',
        default="auto",
    )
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

    def thinning(self, turns: int) -> int:
        """The turns between rows of the record, in a run of so many."""
        if self.record_every != "auto":
            return self.record_every
        if turns <= WHOLE_RECORD:
            return 1
        # A prime: at a round number, a tune such as 2.28 would show the same phase in every row.
        numbers = count(math.ceil(turns / _ROWS))
        return next(n for n in numbers if all(n % k for k in range(2, math.isqrt(n) + 1)))
