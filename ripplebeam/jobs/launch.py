"""Under mpiexec, rank 0 runs the command and the other ranks track for it."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from ripplebeam.errors import StudyError
from ripplebeam.jobs.blas import one_blas_thread
from ripplebeam.terminal.console import note

if TYPE_CHECKING:
    from ripplebeam.jobs.mpi import MpiPool

# Where MPICH and Open MPI tell a process how many were started. Slurm tells every task of a step,
# whether or not it is a rank of MPI.
_MPI_SIZES, _SLURM_SIZE = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE"), "SLURM_STEP_NUM_TASKS"
_OPT_OUT = "To let each process run alone, set RIPPLEBEAM_MPI=0."

_P = ParamSpec("_P")
_R = TypeVar("_R")
_leading: list["MpiPool"] = []
_unjoined: list["_NoMpi"] = []


@dataclass
class _NoMpi:
    """Why the processes that were started cannot work together. Only tracking cares."""

    cause: str
    is_fatal: bool = True
    is_told: bool = False

    def tell(self) -> None:
        if self.is_fatal:
            raise StudyError(self.cause)
        if not self.is_told:
            note(f"Note: {self.cause}")
        self.is_told = True


def on_all_ranks(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Every rank calls the function and gets its value, but only rank 0 runs its body."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _leading or _unjoined or (size := _launched()) < 2:
            return function(*args, **kwargs)
        pool = _join(size)
        if isinstance(pool, _NoMpi):
            _unjoined.append(pool)
            try:
                return function(*args, **kwargs)
            finally:
                _unjoined.clear()
        if pool.rank > 0:
            with one_blas_thread():
                return pool.follow()
        _leading.append(pool)
        try:
            return pool.lead(lambda: function(*args, **kwargs))
        finally:
            _leading.clear()

    return wrapper


def mpi_pool() -> "MpiPool | None":
    """The ranks that wait for this process's jobs, if any. Refuses if they could not be joined."""
    for failure in _unjoined:
        failure.tell()
    return _leading[0] if _leading else None


def _launched() -> int:
    if os.environ.get("RIPPLEBEAM_MPI") == "0" or _is_typed_in_a_step():
        return 1
    sizes = (os.environ.get(name, "") for name in (*_MPI_SIZES, _SLURM_SIZE))
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def _is_typed_in_a_step() -> bool:
    """A shell from `srun --pty` hands its step's size on to commands that no other rank runs.

    A launcher gives its ranks pipes for input, so a terminal tells the two apart.
    """
    is_the_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return _SLURM_SIZE in os.environ and not is_the_task and os.isatty(0)


def _join(size: int) -> "MpiPool | _NoMpi":
    try:
        from ripplebeam.jobs.mpi import MpiPool
    except (ImportError, RuntimeError):  # mpi4py raises the latter when it finds no MPI library
        from beam.extras import install_hint

        missing = "mpi4py or an MPI library is missing"
        remedy = f"{install_hint('mpi')} (add mpich if the machine has no MPI). {_OPT_OUT}"
        if any(name in os.environ for name in _MPI_SIZES):
            return _NoMpi(f"This is one of {size} MPI ranks, but {missing}. {remedy}")
        alone = f"Slurm started {size} tasks, but {missing}, so this one works alone."
        return _NoMpi(f"{alone} {remedy}", is_fatal=False)
    pool = MpiPool()
    if pool.size == 1:
        return _NoMpi(
            f"{size} ranks were started, but mpi4py sees one: the launcher belongs to another MPI. "
            f"Use the mpiexec of mpi4py's library, or srun with the right --mpi. {_OPT_OUT}"
        )
    return pool
