"""The way through a turn where each kick depends on the whole beam, so that threads must meet."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from beam.arrays import FloatArray, IntArray
from beam.errors import BeamError
from beam.kernels import slices as s
from beam.kernels.course import Course
from beam.kernels.following import PAIRS, Follower, following_turns
from beam.kernels.moments import Census
from beam.kernels.packs import ROW, aligned_zeros
from beam.kernels.slices import Slices, Tally
from beam.optics.beamline import Beamline
from beam.ranks import Callback, Communicator
from beam.tracking.solvers import Solver
from beam.tracking.space_charge import ParticleInCell, QuasiFrozen


class CollectiveSolver(Solver):
    """Owns the shared arrays of `beam.kernels.slices`, with `width` sums for each thread.

    `deposits` are more to sum over the processes.
    """

    def __init__(
        self,
        line: Beamline,
        threads: int,
        model: ParticleInCell | QuasiFrozen,
        period: float,
        width: int,
        communicator: Communicator,
        deposits: Sequence[FloatArray] = (),
    ) -> None:
        super().__init__(line, threads)
        if period == np.inf:
            raise BeamError("Space charge that follows the beam needs a finite period in z.")
        sums = aligned_zeros((threads, (width + 31) // 16 * 16), float)
        self._exchange = Callback(partial(_exchange, (sums, *deposits), communicator))
        self._slices = Slices(
            bins=int(model.bins),
            period=float(period),
            coasting=bool(model.coasting),
            bounds=line.kick_bounds,
            sums=sums,
            arrivals=aligned_zeros((16,), np.int64),
            exchange=int(self._exchange.address or 0) if communicator.size > 1 else 0,
        )
        self._barriers = [self._slices.arrivals]

    def track(self, packs: FloatArray, fate: IntArray, course: Course, census: Census) -> None:
        super().track(packs, fate, course, census)
        self._exchange.check()


class QuasiFrozenSolver(CollectiveSolver):
    """`slots` is the room that the beam's packs have."""

    _kernel = staticmethod(following_turns)
    _kick_time, _particle_time = 1e-6, 4e-9

    def __init__(
        self,
        line: Beamline,
        threads: int,
        model: QuasiFrozen,
        period: float,
        dtype: DTypeLike,
        communicator: Communicator,
        slots: int,
    ) -> None:
        half, cells = (PAIRS + 3 * model.bins + 15) // 16 * 16, model.bins * s.SUB_BINS + 1
        super().__init__(line, threads, model, period, 2 * half, communicator)
        places, shares = (
            aligned_zeros((slots,), np.int32),
            aligned_zeros((3, 4 * s.SUB_BINS), dtype),
        )
        number = np.arange(4 * s.SUB_BINS)
        shares[:] = (number // 4 + 0.5) / s.SUB_BINS, (number // 2 + 0.5) / s.SUB_BINS, number % 2
        self._followers = [
            Follower(
                places=places,
                totals=aligned_zeros((half,), float),
                cells=aligned_zeros((cells, 4), dtype),
                means=aligned_zeros((cells, 2), dtype),
                pairs=aligned_zeros((2, ROW), dtype),
                shares=shares,
            )
            for _ in range(threads)
        ]

    def _own(self, thread: int) -> tuple[Any, ...]:
        return self._slices, self._followers[thread]


def _exchange(deposits: Sequence[FloatArray], communicator: Communicator) -> None:
    """Leave the deposits of all processes in the first thread's arrays, in one message."""
    message = np.concatenate([array.sum(axis=0).ravel() for array in deposits])
    communicator.sum(message)
    parts = np.split(message, np.cumsum([array[0].size for array in deposits[:-1]], dtype=int))
    for array, part in zip(deposits, parts, strict=True):
        array[1:], array[0].ravel()[:] = 0, part


def new_tally(bins: int, dtype: DTypeLike) -> Tally:
    cells = bins * s.SUB_BINS + 1
    return Tally(
        totals=aligned_zeros((s.NODES + 3 * bins,), float),
        cells=aligned_zeros((cells, 4), dtype),
        tables=aligned_zeros((2, cells, 4), dtype),
        nodes=np.zeros(bins),
        offsets=aligned_zeros((2, ROW), np.int32),
    )
