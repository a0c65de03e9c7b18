"""Tracks runs in their order, side by side, and writes their records."""

import shutil
import signal
from collections.abc import Iterator, Sequence
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from ripplebeam.errors import StudyError
from ripplebeam.jobs import machine
from ripplebeam.jobs.plan import CannotResume
from ripplebeam.jobs.session import open_session
from validation.paper.plan import Run, Settings
from validation.paper.records import write_record


def track_runs(
    runs: Sequence[Run], records: Path, checkpoints: Path, changes: Settings, processes: int
) -> Iterator[Run]:
    """Yields each run once its record is written. An interrupted run resumes at its checkpoint.

    With fewer runs than processes, the cores that are left over become their threads.
    """
    cores, processes = processes, max(1, min(processes, len(runs)))
    threads = min(cores, machine.cores()) // processes or 1
    track = partial(
        _track, records=records, checkpoints=checkpoints, changes=changes, threads=threads
    )
    if processes == 1:
        yield from map(track, runs)
        return
    # Ctrl-C is for the parent, which ends the workers.
    with get_context("spawn").Pool(
        processes, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        yield from pool.imap_unordered(track, runs)


def _track(run: Run, records: Path, checkpoints: Path, changes: Settings, threads: int) -> Run:
    job, folder = run.job(changes), checkpoints / run.name
    try:
        with open_session(
            "paper", job.study, folder, resume=True, threads=threads, progress=False
        ) as session:
            write_record(records / run.file, job, session.track([job])[job])
    except CannotResume:
        raise StudyError(f"{folder} was started with other settings. Delete it.") from None
    shutil.rmtree(folder)
    return run
