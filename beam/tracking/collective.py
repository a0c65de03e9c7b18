"""The way through a turn where each kick depends on the whole beam, so that threads must meet."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from beam.arrays import FloatArray, IntArray
from beam.errors import BeamError
from beam.kernels import slices as s
from beam.kernels import sorting
from beam.kernels.course import Course
from beam.kernels.following import following_turns
from beam.kernels.moments import Census
from beam.kernels.packs import ROW, aligned_zeros, most_blocks
from beam.kernels.simd import LANES
from beam.kernels.slices import Slices, Tally
from beam.kernels.sorting import Sorter
from beam.optics.beamline import Beamline
from beam.ranks import Callback, Communicator
from beam.tracking.solvers import Solver
from beam.tracking.space_charge import ParticleInCell, QuasiFrozen


class CollectiveSolver(Solver):
    """Owns the arrays of `beam.kernels.slices` and `sorting`, for a beam with room for `packs`.

    `deposits` are more to sum over the processes.
    """

    _sums_per_kick = 1

    def __init__(
        self,
        line: Beamline,
        threads: int,
        model: ParticleInCell | QuasiFrozen,
        period: float,
        packs: FloatArray,
        communicator: Communicator,
        deposits: Sequence[FloatArray] = (),
    ) -> None:
        super().__init__(line, threads)
        if period == np.inf:
            raise BeamError("Space charge that follows the beam needs a finite period in z.")
        bins, ranks = int(model.bins), aligned_zeros((len(packs) * LANES,), np.int32)
        self._slots = slots = -(-len(packs) // threads) * LANES  # of one thread
        self._tallies = [_tally(bins, slots, packs.dtype) for _ in range(threads)]
        self._sorters = [_sorter(bins, slots, ranks) for _ in range(threads)]
        width = self._sums_per_kick * len(self._tallies[0].totals)
        sums = aligned_zeros((threads, width + 16), float)
        self._exchange = Callback(partial(_exchange, (sums, *deposits), communicator))
        self._slices = Slices(
            bins=bins,
            period=float(period),
            coasting=bool(model.coasting),
            bounds=line.kick_bounds,
            row_starts=2 * s.RISES * np.arange(bins + LANES, dtype=np.int32),
            sums=sums,
            arrivals=aligned_zeros((16,), np.int64),
            exchange=int(self._exchange.address or 0) if communicator.size > 1 else 0,
        )
        self._barriers = [self._slices.arrivals]

    def track(self, packs: FloatArray, fate: IntArray, course: Course, census: Census) -> None:
        super().track(packs, fate, course, census)
        self._exchange.check()

    def _own(self, thread: int) -> tuple[Any, ...]:
        return self._slices, self._tallies[thread], self._sorters[thread]


class QuasiFrozenSolver(CollectiveSolver):
    _kernel = staticmethod(following_turns)
    _kick_time, _particle_time = 1e-6, 4e-9
    _sums_per_kick = 2


def _exchange(deposits: Sequence[FloatArray], communicator: Communicator) -> None:
    """Leave the deposits of all processes in the first thread's arrays, in one message."""
    message = np.concatenate([array.sum(axis=0).ravel() for array in deposits])
    communicator.sum(message)
    parts = np.split(message, np.cumsum([array[0].size for array in deposits[:-1]], dtype=int))
    for array, part in zip(deposits, parts, strict=True):
        array[1:], array[0].ravel()[:] = 0, part


def _tally(bins: int, slots: int, dtype: DTypeLike) -> Tally:
    return Tally(
        totals=aligned_zeros(((s.NODES + 3 * bins + 15) // 16 * 16,), float),
        lanes=aligned_zeros((bins + s.AT_ONCE, 3, LANES), dtype),
        tables=aligned_zeros((2, bins + LANES, 2 * s.RISES), dtype),
        nodes=np.zeros(bins),
        block=aligned_zeros((s.BLOCK_ROWS, ROW), dtype),
        offsets=aligned_zeros((ROW,), np.int32),
        spans=aligned_zeros((most_blocks(slots), 3), np.int64),
    )


def _sorter(bins: int, slots: int, ranks: IntArray) -> Sorter:
    return Sorter(
        ranks=ranks,
        counts=aligned_zeros((sorting.CLASSES * sorting.KEYS_PER_BIN * bins + 1,), np.int32),
        spare=aligned_zeros((min(slots, sorting.CHUNK),), float),
    )
