"""A command's jobs in one result folder: each tracked once, and none lost to an interruption."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

from beam.extras import as_typed
from ripplebeam.chain import Chain, Chains
from ripplebeam.errors import JobStopped, StudyError
from ripplebeam.files.folder import ResultFolder, check_figure_format, result_folder
from ripplebeam.jobs import machine
from ripplebeam.jobs.blas import one_blas_thread
from ripplebeam.jobs.cost import cost
from ripplebeam.jobs.job import Failure, Job, Tracked, digest
from ripplebeam.jobs.launch import mpi_pool
from ripplebeam.jobs.local import LocalPool
from ripplebeam.jobs.memory import job_memory, record_memory, refuse_beyond_memory
from ripplebeam.jobs.messages import Assignment, Pool
from ripplebeam.jobs.plan import Plan
from ripplebeam.jobs.scheduler import Scheduler
from ripplebeam.jobs.sharing import Resources, Sharing, choose_sharing, count_groups
from ripplebeam.jobs.store import JobFiles
from ripplebeam.study.model import Study
from ripplebeam.terminal.console import note
from ripplebeam.terminal.progress import Progress

_WORTH_A_WORKER = 5.0  # s of tracking; a worker takes about half of that to start
_MAX_LOCAL_SPLIT = 256


class Session:
    """Made by `open_session`."""

    def __init__(
        self,
        study: Study,
        folder: ResultFolder | None,
        plan: Plan,
        progress: Progress,
        threads: int | None,
        split: int | None,
    ) -> None:
        self.progress, self.remember, self.resumed = progress, plan.remember, plan.resumed
        self.staging = folder.staging if folder else None
        self.sharing, self.groups = Sharing(1, 1), 1  # of the latest batch
        self._study, self._folder, self._plan = study, folder, plan
        self._threads, self._split = threads, split
        self._have = _resources(threads)
        self._pool: Pool = mpi_pool() or LocalPool()
        self._chains = Chains(progress, self._have.memory)
        self._finished: dict[Job, Tracked] = {}

    def chain(self, study: Study) -> Chain:
        """Ring, circuit and beam, ready to track. This raises whatever is wrong with the study."""
        ranks_here, ranks = max(self._have.ranks_here, 1), max(self._have.ranks, 1)
        records = record_memory(study) * study.seeds * len(study.cases)
        refuse_beyond_memory(job_memory(study) * ranks_here // ranks + records, self._have.memory)
        self._plan.include(study)
        chain = self._chains(study)
        self._plan.include_lattice(study, chain.ring.unsliced)
        return chain

    def track(self, jobs: Iterable[Job]) -> dict[Job, Tracked]:
        """Raises the first failure."""
        return cast(dict[Job, Tracked], self._batch(jobs, keep_going=False))

    def attempt(self, jobs: Iterable[Job]) -> dict[Job, Tracked | Failure]:
        """A job that fails does not stop the others."""
        return self._batch(jobs, keep_going=True)

    def files(self, job: Job) -> JobFiles | None:
        return JobFiles(self._folder.checkpoints, job.name(self._study)) if self._folder else None

    def close(self) -> None:
        self._pool.close()

    def _batch(self, jobs: Iterable[Job], keep_going: bool) -> dict[Job, Tracked | Failure]:
        if not (batch := list(dict.fromkeys(jobs))):
            return {}
        need = max(job_memory(job.study) for job in batch)
        kept = sum(record_memory(job.study) for job in batch)
        refuse_beyond_memory(kept, self._have.memory)
        if not keep_going:
            for study in {id(job.study): job.study for job in batch}.values():
                self.chain(study)
        have = self._have._replace(memory=self._have.memory - kept)
        self.sharing = self._sharing(batch, need, have)

        for job in batch:
            if job not in self._finished and (files := self.files(job)):
                self._finished |= {job: found} if (found := files.finished()) else {}
        outcomes: dict[Job, Tracked | Failure] = {}
        if waiting := [job for job in batch if job not in self._finished]:
            seconds = sum(map(cost, waiting))
            alone = seconds < _WORTH_A_WORKER and not (self._threads or have.ranks)
            self.groups = 1 if alone else min(count_groups(self.sharing, need, have), len(waiting))
            own_group = self._pool.form(self.groups, self.sharing.split)
            self.progress.stage(_label(len(waiting), len(batch)), seconds)
            scheduler = Scheduler(self._pool, self.groups, self._assign, self.progress, keep_going)
            outcomes = scheduler.run(waiting, own_group)
            self._finished |= {job: it for job, it in outcomes.items() if isinstance(it, Tracked)}
        return {job: self._finished.get(job) or outcomes[job] for job in batch}

    def _sharing(self, batch: list[Job], need: int, have: Resources) -> Sharing:
        """As it was when the batch was first started, so that a resume gives the same bits."""

        def choose() -> Sharing:
            count_groups(chosen := choose_sharing(batch, need, have, self._split), need, have)
            return chosen

        name = f"sharing {digest(sorted(job.name(self._study) for job in batch))}"
        sharing = Sharing(*self.remember(name, choose))
        if self._split not in (None, sharing.split):
            raise StudyError(
                f"Cannot resume: --split was {sharing.split} and is now {self._split}. Omit it."
            )
        if sharing.threads > have.cores:
            note(
                f"These jobs were started with {sharing.threads} threads and now have "
                f"{have.cores}: their sums are rounded differently from here on."
            )
        return sharing._replace(threads=min(sharing.threads, have.cores))

    def _assign(self, job: Job) -> Assignment:
        chain, study = self.chain(job.study), job.study
        every, files = study.checkpoint.every_turns, self.files(job)
        if job.task:
            threads = {"threads": self.sharing.threads}
            return Assignment(chain.bunch, job.turns, threads, files, every, job.task)
        seed = job.seed_of_ripple
        options = {
            "seed": job.seed,
            "space_charge": job.has_space_charge,
            "threads": self.sharing.threads,
            **(chain.ripple_options(seed, job.gain, job.drive) if job.has_ripple else {}),
        }
        return Assignment(chain.bunch, job.turns, options, files, every, moments=job.moments)


@contextmanager
def open_session(
    command: str,
    study: Study,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    split: int | None = None,
    figures: str = "png",
    progress: bool = True,
    options: Mapping[str, Any] | None = None,
) -> Iterator[Session]:
    """Lock `out`, and publish what the block writes into the session's `staging`.

    With no `out`, nothing is written. `options` are what, besides the study, a resume must repeat.
    """
    _check_flags(out, force, resume, threads, split)
    check_figure_format(figures)
    with ExitStack() as exits, one_blas_thread():
        folder = exits.enter_context(result_folder(Path(out), force, resume)) if out else None
        plan = Plan(folder.checkpoints if folder else None, command, study, options or {})
        if resume:
            plan.resume()
        session = Session(study, folder, plan, Progress(progress), threads, split)
        exits.enter_context(session.progress)
        exits.callback(session.close)
        try:
            yield session
        except BaseException as error:
            is_refusal = isinstance(error, StudyError) and not isinstance(error, JobStopped)
            if folder and plan.is_saved and not is_refusal:
                how = "without --force, and with" if force else "with"
                place = as_typed(folder.path)
                error.add_note(f"To go on, repeat the command {how} --resume --out {place}")
            raise


def _check_flags(
    out: str | Path | None, force: bool, resume: bool, threads: int | None, split: int | None
) -> None:
    if force and resume:
        raise StudyError("--force starts again and --resume goes on. Give one of the two.")
    if resume and not out:
        raise StudyError("To resume, give the result folder as `out`.")
    for flag, value in {"--threads": threads, "--split": split}.items():
        if value is not None and value < 1:
            raise StudyError(f"{flag} is {value}. Give 1 or more.")
    if split and split > _MAX_LOCAL_SPLIT and not mpi_pool():
        raise StudyError(f"--split is {split}. Use mpiexec for more than {_MAX_LOCAL_SPLIT}.")


def _resources(threads: int | None) -> Resources:
    cores, pool = machine.cores(), mpi_pool()
    if threads and threads > cores:
        note(f"--threads is {threads}, but this process may use only {cores} cores.")
    if pool:
        return Resources(min(threads or 1, cores), machine.memory(), pool.size, pool.ranks_here)
    return Resources(min(threads or cores, cores), machine.memory())


def _label(waiting: int, jobs: int) -> str:
    beams = f"{waiting:,} beam{'s' if waiting > 1 else ''}"
    return f"Tracking {beams}" + (f" ({jobs - waiting:,} more are done)" if waiting < jobs else "")
