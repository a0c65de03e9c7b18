"""Measures the beam over all threads and processes, and keeps the rows of its record."""

from array import array
from functools import partial

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.diagnostics.record import Record, recorded_turns
from beam.kernels import moments as m
from beam.kernels.moments import Census
from beam.kernels.packs import aligned_zeros
from beam.kernels.simd import LANES
from beam.optics.twiss import Twiss
from beam.ranks import Callback, Communicator


class Recorder:
    """It keeps each of the first `injection` turns, every `every`th, and the latest."""

    def __init__(
        self, optics: Twiss, threads: int, group: Communicator, every: int, injection: int
    ) -> None:
        self._optics, self._every, self._injection = optics, every, injection
        totals = aligned_zeros((m.SUMS,), float)
        self.exchange = Callback(partial(_exchange, totals, group))
        self.census = Census(
            betx=float(optics.betx[0]),
            bety=float(optics.bety[0]),
            lanes=aligned_zeros((threads, m.SUMS, LANES), float),
            totals=totals,
            latest=aligned_zeros((m.WIDTH,), float),
            arrivals=aligned_zeros((16,), np.int64),
            exchange=int(self.exchange.address or 0) if group.size > 1 else 0,
        )
        self._rows = array("d")

    @property
    def alive(self) -> int:
        return int(self.census.latest[m.ALIVE])

    def measure(self, packs: FloatArray, cuts: IntArray, injected: int) -> None:
        """Between two turns, where particles were added."""
        self.census.latest[m.INJECTED] = injected
        m.measure(packs, cuts, self.census)
        self.exchange.check()

    def start(self, beta_gamma: float) -> None:
        """Make the latest measurement row 0."""
        self.census.latest[m.BETA_GAMMA] = beta_gamma
        self.keep(0, self.census.latest[None])

    def stops(self, first: int, last: int) -> IntArray:
        """The turns that get a row, after `first` and up to `last`, which always does."""
        return recorded_turns(last, self._every, self._injection, first + 1)

    def keep(self, turn: int, rows: FloatArray) -> None:
        """Add the rows of `stops` up to this turn."""
        self._rows.frombytes(rows[: len(rows) - self._is_passing(turn)].tobytes())

    def rows(self, turn: int) -> FloatArray:
        kept = np.frombuffer(self._rows).reshape(-1, m.WIDTH)
        return np.concatenate([kept, self.census.latest[None][: self._is_passing(turn)]])

    def restore(self, turn: int, rows: FloatArray) -> None:
        self._rows, self.census.latest[:] = array("d"), rows[-1]
        self.keep(turn, np.asarray(rows, float))

    def record(self, turn: int) -> Record:
        rows = self.rows(turn)
        injected, alive, off_grid, halo_2, halo_4, beta_gamma = rows[:, : m.MEAN].T
        mean, covariance = rows[:, m.MEAN : m.COVARIANCE], rows[:, m.COVARIANCE :].reshape(-1, 6, 6)
        matrix, shift = self._optics.normalising_map()
        centroid = (mean @ matrix.T + shift) ** 2
        squares = centroid + (matrix @ covariance @ matrix.T).diagonal(axis1=1, axis2=2)
        x, y, mean_x, mean_y = (
            (u[:, k] + u[:, k + 1]) / 2 for u in (squares, centroid) for k in (0, 2)
        )
        beam = injected, alive, off_grid, mean, covariance, halo_2, halo_4, beta_gamma
        return Record(*beam, x, y, mean_x, mean_y, self.stops(-1, turn))

    def _is_passing(self, turn: int) -> bool:
        """Whether this turn has a row only while it is the latest."""
        return bool(turn > self._injection and turn % self._every)


def _exchange(totals: FloatArray, group: Communicator) -> None:
    group.sum(totals[: m.PRODUCTS])
    group.max(totals[m.PRODUCTS :])
