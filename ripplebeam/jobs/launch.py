"""Under mpiexec, rank 0 runs the command and the other ranks track for it."""

import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from ripplebeam.errors import StudyError
from ripplebeam.jobs.blas import one_blas_thread

if TYPE_CHECKING:
    from ripplebeam.jobs.mpi import MpiPool

# Where MPICH, Open MPI and Slurm tell a process how many were started.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_OPT_OUT = "To let each process run alone, set RIPPLEBEAM_MPI=0."

_P = ParamSpec("_P")
_R = TypeVar("_R")
_leading: list["MpiPool"] = []


def on_all_ranks(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Every rank calls the function and gets its value, but only rank 0 runs its body."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if _leading or (size := _launched()) < 2:
            return function(*args, **kwargs)
        pool = _join(size)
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
    """The ranks that wait for this process's jobs, if there are any."""
    return _leading[0] if _leading else None


def _launched() -> int:
    if os.environ.get("RIPPLEBEAM_MPI") == "0":
        return 1
    sizes = (os.environ.get(name, "") for name in _SIZE_VARIABLES)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def _join(size: int) -> "MpiPool":
    try:
        from ripplebeam.jobs.mpi import MpiPool
    except (ImportError, RuntimeError):  # mpi4py raises the latter when it finds no MPI library
        from beam.extras import install_hint

        raise StudyError(
            f"This is one of {size} MPI ranks, but mpi4py or an MPI library is missing. "
            f"{install_hint('mpi')} (add mpich if the machine has no MPI). {_OPT_OUT}"
        ) from None
    pool = MpiPool()
    if pool.size == 1:
        raise StudyError(
            f"{size} ranks were started, but mpi4py sees one: the launcher belongs to another MPI. "
            f"Use the mpiexec of mpi4py's library, or srun with the right --mpi. {_OPT_OUT}"
        )
    return pool
