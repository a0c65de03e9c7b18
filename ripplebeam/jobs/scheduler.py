"""Hands jobs to the groups as they fall idle, and tracks its own share in between."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from ripplebeam.jobs.cost import cost, seconds_per_turn
from ripplebeam.jobs.job import Failure, Job, Tracked
from ripplebeam.jobs.messages import Assignment, Pool, Report, Turns
from ripplebeam.jobs.worker import work
from ripplebeam.terminal import interrupts
from ripplebeam.terminal.progress import Progress

if TYPE_CHECKING:
    from beam.ranks import Communicator

_MANY = 8  # jobs for each group: so many end together in whatever order the first ones start


class Scheduler:
    """For one batch. With `keep_going`, a job's failure is its outcome, and is not raised."""

    def __init__(
        self,
        pool: Pool,
        groups: int,
        assign: Callable[[Job], Assignment],
        progress: Progress,
        keep_going: bool,
    ) -> None:
        self._pool, self._groups, self._assign = pool, groups, assign
        self._progress, self._keep_going = progress, keep_going
        self._waiting: deque[Job] = deque()
        self._running: dict[int, tuple[Job, int]] = {}  # by group, with the turns done
        self._outcomes: dict[Job, Tracked | Failure] = {}
        self._compiling = False  # whether group 1 is still to report on the costliest job

    def run(self, jobs: Iterable[Job], own_group: "Communicator") -> dict[Job, Tracked | Failure]:
        self._waiting.extend(sorted(jobs, key=cost, reverse=True))
        if self._groups > 1 and len(self._waiting) >= _MANY * self._groups:
            # Kernels share most of their code, so one process compiles them quicker than two.
            # Group 1 does those of the cheapest jobs, which we take while it does the costliest's.
            if self._waiting[0].has_space_charge != self._waiting[-1].has_space_charge:
                self._start(1, cheapest=True)
                while self._running:
                    self._listen(timeout=0.2)
            self._compiling = self._start(1) is not None
        while self._waiting or self._running:
            if not self._waiting:
                self._attend(timeout=0.2)
            elif assignment := self._start(0):
                # The others get their first job once this one has filled the kernels' cache.
                for report in work(assignment, own_group):
                    self._note(0, report)
                    self._attend(timeout=0)
        return self._outcomes

    def _listen(self, timeout: float) -> None:
        interrupts.check()
        while received := self._pool.receive(timeout):
            self._note(*received)
            timeout = 0

    def _attend(self, timeout: float) -> None:
        self._listen(timeout)
        for group in range(1, self._groups):
            while self._waiting and group not in self._running and not self._compiling:
                self._start(group)

    def _start(self, group: int, cheapest: bool = False) -> Assignment | None:
        job = self._waiting.pop() if cheapest or self._compiling else self._waiting.popleft()
        self._running[group] = job, 0
        try:
            assignment = self._assign(job)
        except Exception as error:
            self._note(group, Failure.of(error))
            return None
        self._pool.busy.add(group)
        self._pool.send(group, assignment)
        return assignment

    def _note(self, group: int, report: Report) -> None:
        interrupts.check()
        self._compiling &= group != 1
        job, before = self._running[group]
        done = report.done if isinstance(report, Turns) else job.turns
        timed = not report.restored if isinstance(report, Turns) else isinstance(report, Tracked)
        self._progress.advance((done - before) * seconds_per_turn(job), timed)
        if isinstance(report, Turns):
            self._running[group] = job, done
            return
        del self._running[group]
        self._pool.busy.discard(group)
        if isinstance(report, Failure) and (report.fatal or not self._keep_going):
            raise report.error()
        self._outcomes[job] = report
