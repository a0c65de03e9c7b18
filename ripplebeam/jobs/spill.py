"""One spill as a job's task, shared among the job's processes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beam.extraction.spill import STAGE, STAYED, Exits, Extraction, Spill, StoredBeam
from beam.ranks import Communicator
from ripplebeam.jobs.job import Arrays, Job, Tracked

_PARTICLE_ELEMENT = 3e-9  # s on one core, roughly


@dataclass(frozen=True, eq=False)
class SpillTask:
    """`label` stands for all that the extraction and the particles depend on."""

    label: str
    extraction: Extraction = field(repr=False)
    beam: StoredBeam = field(repr=False)
    lead: int = 0  # of `Spill`

    @property
    def turns(self) -> int:
        return self.extraction.turns

    @property
    def seconds_per_turn(self) -> float:
        waited = self.beam.turn.mean() / self.turns  # a particle leaves halfway, on average
        tracked = len(self.beam.turn) * max(0.5 - waited, 0.03)
        return float(_PARTICLE_ELEMENT * len(self.extraction.lattice.elements) * tracked)

    def start(self, threads: int, group: Communicator) -> "_SharedSpill":
        return _SharedSpill(self, threads, group)


def task_of(job: Job) -> SpillTask:
    assert isinstance(job.task, SpillTask)
    return job.task


def with_task(job: Job, **changes: Any) -> Job:
    """A spill's job, with other values in its task."""
    return replace(job, task=replace(task_of(job), **changes))


def exits_of(tracked: Tracked) -> Exits:
    """What came of a `SpillTask`."""
    return Exits(*(tracked.snapshots[name] for name in ("turn", "element", "coordinates")))


def before_exit(tracked: Tracked) -> StoredBeam:
    """That of the `Spill` of a task with a lead."""
    return StoredBeam(tracked.snapshots["before"], tracked.snapshots["before_turn"])


class _SharedSpill(Spill):
    """Every so many of the particles are this process's."""

    stride = STAGE

    def __init__(self, task: SpillTask, threads: int, group: Communicator) -> None:
        self._group, self._count = group, len(task.beam.turn)
        self._mine = slice(group.rank, None, group.size)
        super().__init__(task.extraction, task.beam[self._mine], threads, task.lead, group)

    def compile(self) -> None:
        """Planning the extraction has tracked, and so has filled the kernels' cache."""

    def finished(self, spans: NDArray[Any]) -> Tracked:
        own, past, rows = self.exits, self.before_exit, np.zeros((15, self._count))
        rows[:, self._mine] = own.turn, own.element, past.turn, *own.coordinates, *past.coordinates
        self._group.sum(rows.ravel())
        exits: Arrays = {"turn": rows[0], "element": rows[1].astype(int), "coordinates": rows[3:9]}
        exits |= {"before": rows[9:], "before_turn": rows[2].astype(int)}
        alive = np.array([self._count, np.count_nonzero(rows[1] == STAYED)])
        return Tracked({"alive": alive}, exits, 0, 0, spans)
