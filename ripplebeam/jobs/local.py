"""Worker processes on this machine. Each group's leader starts its other members."""

import pickle
import queue
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from circuits.child import Child, Pipes
from ripplebeam.errors import JobStopped, StudyError, explain
from ripplebeam.files.shadowing import shadowing
from ripplebeam.jobs.job import Failure
from ripplebeam.jobs.messages import Assignment, Report
from ripplebeam.terminal.console import note, pipe_utf8

_DIED = (
    "A worker process ended without an answer. If it gave no cause, the system may have killed it "
    "for want of memory: use fewer --threads or macroparticles."
)


class PipeCommunicator:
    """Reduces over a group through its leader, always in the order of the ranks."""

    def __init__(self, rank: int, size: int, pipes: Sequence[Pipes]) -> None:
        self.rank, self.size, self._pipes = rank, size, pipes

    def sum(self, array: NDArray[Any]) -> None:
        self._reduce(array, np.add)

    def max(self, array: NDArray[Any]) -> None:
        self._reduce(array, np.maximum)

    def _reduce(self, array: NDArray[Any], combine: Callable[..., Any]) -> None:
        try:
            if self.rank:
                self._pipes[0].send_bytes(array.tobytes())
                array[...] = np.frombuffer(self._pipes[0].receive_bytes()).reshape(array.shape)
                return
            for pipe in self._pipes:
                combine(array, np.frombuffer(pipe.receive_bytes()).reshape(array.shape), out=array)
            for pipe in self._pipes:
                pipe.send_bytes(array.tobytes())
        except ConnectionError:
            raise JobStopped(_DIED) from None


class LocalPool:
    def __init__(self) -> None:
        self.busy: set[int] = set()
        self._members: list[Child] = []  # of group 0, which this process leads
        self._leaders: dict[int, Child] = {}  # of the other groups
        self._reports: queue.SimpleQueue[tuple[int, bytes | None]] = queue.SimpleQueue()
        self._lost: set[int] = set()  # groups that died while idle, and fail their next job
        self._split = 1

    def form(self, groups: int, split: int) -> PipeCommunicator:
        if split != self._split:
            self.close()
            self._split = split
        for rank in range(len(self._members) + 1, split):
            self._members.append(_start(rank, split))
        for group in range(len(self._leaders) + 1, groups):
            self._start_leader(group)
        return PipeCommunicator(0, split, self._members)

    def send(self, group: int, assignment: Assignment) -> None:
        if group in self._lost:
            self._lost.remove(group)
            self._reports.put((group, None))
        elif workers := [self._leaders[group]] if group else self._members:
            message = pickle.dumps(assignment)
            for worker in workers:
                worker.post(message)

    def receive(self, timeout: float) -> tuple[int, Report] | None:
        try:
            group, message = self._reports.get(timeout=timeout)
        except queue.Empty:
            return None
        if message:
            return group, pickle.loads(message)
        if group not in self.busy:
            self._lost.add(group)
            return None
        self._leaders[group].close()
        self._start_leader(group)
        return group, Failure(_DIED, resumable=True)

    def close(self) -> None:
        for worker in (*self._members, *self._leaders.values()):
            worker.close()
        self._members, self._leaders, self.busy = [], {}, set()
        self._reports, self._lost = queue.SimpleQueue(), set()

    def _start_leader(self, group: int) -> None:
        self._leaders[group] = _start(0, self._split)
        self._leaders[group].listen(lambda message: self._reports.put((group, message)))


def _start(rank: int, size: int) -> Child:
    if clash := shadowing(sys.path):  # a script may have changed its folder or its path
        raise StudyError(clash)
    return Child(__name__, rank, size)


def serve(parent: Pipes, rank: int, size: int) -> None:
    """A worker's life. The parent of a leader is the command, and that of a member its leader."""
    pipe_utf8()
    members = [] if rank else [_start(other, size) for other in range(1, size)]
    communicator = PipeCommunicator(rank, size, [parent] if rank else members)
    from ripplebeam.jobs.worker import work

    try:
        while True:
            assignment = parent.receive_bytes()
            for member in members:
                member.post(assignment)
            for report in work(pickle.loads(assignment), communicator):
                parent.send(report)
    except ConnectionError:  # the parent is gone
        pass
    except Exception as error:  # in a split beam; its group learns of it from the closed pipes
        if (message := explain(error)) is None:
            raise
        if not isinstance(error, JobStopped):  # else another member ended first, and has said why
            note(f"Error in a worker: {message}")
