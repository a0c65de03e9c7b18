"""A study from end to end: the chain, the four cases over paired seeds, and the result folder."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.diagnostics.record import DIAGNOSTICS, turns_of
from ripplebeam.analyses.run.estimation import work_out_answer
from ripplebeam.analyses.run.gains import track_study
from ripplebeam.analyses.run.result import RunResult, whole_growth
from ripplebeam.analyses.run.theory import expect
from ripplebeam.files.storage import Quantity, StoredArrays
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.jobs import observer
from ripplebeam.jobs.earlier import as_begun
from ripplebeam.jobs.job import Arrays, Job, Tracked
from ripplebeam.jobs.launch import on_all_ranks
from ripplebeam.jobs.session import Session, open_session
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.units import percent

Cases = dict[str, list[Tracked]]  # over the seeds


@on_all_ranks
def run(
    study: Study | str | Path = "quick",
    settings: Settings | None = None,
    *,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    split: int | None = None,
    figures: str = "png",
    progress: bool = True,
) -> RunResult:
    """Track a study's beam with and without ripple, and find the growth and loss that it adds.

    - `study`: a preset's name, a file or a `Study`.
    - `settings`: keys to change, such as {"noise.rms": 1e-3}.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, `resume` goes on from its checkpoints, and `figures` is "png", "svg" or "pdf".
    - `threads`: the cores to use. `split`: the processes that share one beam. Both are chosen for
      you by default.
    - `progress`: tell on stderr how far it has got.
    """
    study = as_begun(as_study(study, settings, command="run"), out if resume else None)
    flags: dict[str, Any] = {"force": force, "resume": resume, "threads": threads, "split": split}
    with open_session("run", study, out, progress=progress, figures=figures, **flags) as session:
        chain = session.chain(study)
        for text in chain.notes:
            session.progress.note(f"Note: {text}")
        arrays: dict[str, Any] = {"theory": expect(chain)}
        if "ripple" in study.cases or "both" in study.cases:
            session.progress.note(_forecast(whole_growth(arrays["theory"]), study.tracking.turns))
        study, tracked, small_effects = track_study(session, study)
        arrays |= small_effects
        arrays["answer"] = work_out_answer(session, study, tracked, arrays)
        session.progress.stage("Writing the report" if out else "Collecting the results")
        cases = by_case(study, tracked)
        arrays |= chain.arrays() | _stacked(study, cases) | {"timing": _timing(tracked, session)}
        result = RunResult("run", study, arrays)
        if session.staging:
            chain.write_netlists(session.staging / "netlists")
            _write_turns(session.staging / "turns.csv", result)
            _write_particles(session.staging / "particles", jobs_of(study), session)
            write_json(session.staging / "summary.json", result.summary)
            result.write(session.staging, figures)
    return result


def _forecast(whole: FloatArray, turns: int) -> str:
    if not np.isfinite(whole).all():
        return "Linear theory gives no relative growth for a beam with no emittance."
    x, y = map(percent, whole)
    return (
        f"By linear theory, with no space charge, ripple adds {x} to the horizontal emittance and "
        f"{y} to the vertical, in {turns:,} turns, injection included. Tracking follows."
    )


def jobs_of(study: Study) -> list[Job]:
    seeds = range(study.seed, study.seed + study.seeds)
    return [Job(study, case, seed) for seed in seeds for case in study.cases]


def by_case(study: Study, tracked: Mapping[Job, Any]) -> Cases:
    jobs = jobs_of(study)
    return {case: [tracked[job] for job in jobs if job.case == case] for case in study.cases}


def final_values(cases: Cases) -> dict[str, Arrays]:
    """By case: growth_x, growth_y and lost, each over the seeds."""
    return {
        case: {f"growth_{plane}": np.array([job.growth(plane) for job in seeds]) for plane in "xy"}
        | {"lost": np.array([job.lost for job in seeds])}
        for case, seeds in cases.items()
    }


def _stacked(study: Study, cases: Cases) -> dict[str, Any]:
    def stack(seeds: list[Arrays], units: Mapping[str, str]) -> StoredArrays:
        return {name: Quantity([seed[name] for seed in seeds], units[name]) for name in seeds[0]}

    units = {name: diagnostic.unit for name, diagnostic in DIAGNOSTICS.items()}
    return {
        "seeds": study.seed + np.arange(study.seeds),
        "growth_from": cases[study.cases[0]][0].growth_from,
        "final": final_values(cases),
        "turns": {case: stack([job.turns for job in cases[case]], units) for case in cases},
        "snapshots": {
            case: stack([job.snapshots for job in cases[case]], observer.UNITS) for case in cases
        },
    }


def _timing(tracked: Mapping[Job, Tracked], session: Session) -> StoredArrays:
    """Jobs run side by side, so wall time is the length of the union of their spans."""

    def wall_time(jobs: list[Tracked]) -> float:
        total, reached = 0.0, -np.inf
        for start, end in sorted(tuple(span) for job in jobs for span in job.spans):
            total, reached = total + max(end - max(start, reached), 0), max(reached, end)
        return float(total)

    kicked = [job for job in tracked.values() if job.particle_kicks]
    kicks = sum(job.particle_kicks for job in kicked)
    return {
        "ns_per_particle_kick": 1e9 * wall_time(kicked) / kicks if kicks else None,
        "particle_kicks": kicks,
        "tracking_s": wall_time(list(tracked.values())),
        "jobs_side_by_side": session.groups,
        "processes_per_job": session.sharing.split,
        "threads_per_process": session.sharing.threads,
    }


def _write_turns(path: Path, result: RunResult) -> None:
    cases, seeds = result.turns, result.arrays["seeds"]
    rows = len(recorded := turns_of(cases[result.study.cases[0]]))
    columns = {
        "case": np.repeat(list(cases), len(seeds) * rows),
        "seed": np.tile(np.repeat(seeds, rows), len(cases)),
        "turn": np.tile(recorded, len(cases) * len(seeds)),
    }
    for name, (unit, _) in DIAGNOSTICS.items():
        header = name if unit == "1" else f"{name} [{unit}]"
        columns.setdefault(header, np.concatenate([case[name].ravel() for case in cases.values()]))
    write_csv(path, columns)


def _write_particles(folder: Path, jobs: list[Job], session: Session) -> None:
    for job in jobs:
        files = session.files(job)
        for path in files.particles.parent.glob(f"{files.name}_*.h5") if files else ():
            folder.mkdir(exist_ok=True)
            target = folder / f"{job.case}_seed{job.seed}_{path.name.rpartition('_')[2]}"
            try:
                target.hardlink_to(path)
            except OSError:  # the file system has no links
                shutil.copyfile(path, target)
