"""Tracks one job from its last good checkpoint to its end."""

import time
from collections.abc import Iterator

import numpy as np

from beam.ranks import Communicator
from ripplebeam.jobs.job import Arrays, Failure, Tracked
from ripplebeam.jobs.messages import Assignment, Report, Turns
from ripplebeam.jobs.observer import Observer
from ripplebeam.jobs.store import JobFiles, part, under

_REPORT_INTERVAL = 0.05  # s


def work(assignment: Assignment, group: Communicator) -> Iterator[Report]:
    """Every member of the group runs this, and the leader's reports come out.

    A member of a split beam raises its errors: the others are waiting for it, and must be ended.
    """
    try:
        yield from (report for report in _track(assignment, group) if group.rank == 0)
    except Exception as error:
        if group.size > 1:
            raise
        yield Failure.of(error)


def _track(assignment: Assignment, group: Communicator) -> Iterator[Report]:
    bunch, files, turns = assignment.bunch, assignment.files, assignment.turns
    tracker = bunch.tracker(**assignment.options, communicator=group)
    observer = Observer(bunch, tracker, group, files.particles if files else None)
    spans = np.zeros((0, 2))
    if files and (saved := _last_good_state(files, group)):
        tracker.restore(part(saved, "tracker"))
        observer.restore(part(saved, "observer"))
        spans = saved["spans"]
        saved.clear()  # a second copy of the beam
    tracker.compile()
    yield Turns(tracker.turn, restored=True)

    group.sum(np.zeros(1))  # the clock starts when every member has compiled
    started = reported = time.time()
    while tracker.turn < turns:
        every = assignment.every_turns
        to_checkpoint = every - tracker.turn % every if files and every else turns
        observer.track(min(tracker.stride, to_checkpoint, turns - tracker.turn))
        now = time.time()
        if files and every and tracker.turn % every == 0 and tracker.turn < turns:
            state = under("tracker", tracker.state(copy=False))
            state |= under("observer", observer.state())
            state["spans"] = np.vstack([spans, [started, now]])
            files.save(tracker.turn, group.rank, group.size, state)
        if abs(now - reported) > _REPORT_INTERVAL:
            reported = now
            yield Turns(tracker.turn)

    tracked = Tracked(
        spans=np.vstack([spans, [started, time.time()]]),
        turns=tracker.record.columns(),
        snapshots=observer.snapshots(),
        growth_from=bunch.injection_turns if bunch.injection_turns < turns else 0,
        particle_kicks=tracker.particle_kicks,
    )
    if files and group.rank == 0:
        files.finish(tracked)
    yield tracked


def _last_good_state(files: JobFiles, group: Communicator) -> Arrays | None:
    """This member's part of the latest turn of which every member has an intact state."""
    turns = files.turns(group.rank, group.size)
    while True:
        group.max(latest := np.array([turns[0] if turns else 0.0], float))
        if not (turn := int(latest[0])):
            return None
        state = files.state(turn, group.rank, group.size)
        group.sum(intact := np.array([float(state is not None)]))
        if intact[0] == group.size:
            return state
        turns = [earlier for earlier in turns if earlier < turn]
