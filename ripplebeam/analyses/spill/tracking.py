"""Tracks spills, with each particle taken up from a preview wherever that holds."""

from collections.abc import Mapping

from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.session import Session
from ripplebeam.jobs.spill import before_exit, exits_of, task_of, with_task


def track_spills(session: Session, jobs: Mapping[Job, SpillSetting]) -> dict[Job, Tracked]:
    """What comes of these jobs. One whose particles belie its preview is tracked again in full."""
    previews = {
        job: (setting.preview, setting.previewed(job.seed))
        for job, setting in jobs.items()
        if setting.preview and not ((files := session.files(job)) and files.is_begun)
    }
    seen = session.track(faster for _, faster in previews.values())
    chosen = {job: job for job in jobs}
    for job, (preview, faster) in previews.items():
        task = task_of(job)
        beam = preview.taken_up(task.beam, before_exit(seen[faster]), exits_of(seen[faster]))
        chosen[job] = with_task(job, label=f"{task.label} after {preview}", beam=beam)
    tracked = session.track(chosen.values())
    belied = [
        job
        for job, (preview, faster) in previews.items()
        if not preview.holds(before_exit(seen[faster]), exits_of(tracked[chosen[job]]))
    ]
    return {job: tracked[shorter] for job, shorter in chosen.items()} | session.track(belied)
