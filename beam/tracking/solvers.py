"""The way through a turn where no field is solved: with no space charge, or a frozen field."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam.arrays import DELTA, FloatArray, IntArray, Z
from beam.diagnostics.record import Moments, betatron_emittances
from beam.kernels.slices import SMALLEST_SIZE
from beam.kernels.transport import Steps, transport
from beam.lattice.reference import Reference
from beam.optics.beamline import Beamline
from beam.optics.twiss import Twiss
from beam.tracking.space_charge import FrozenGaussian, kick_strengths


@dataclass(frozen=True)
class BeamState:
    """The beam at the start of a turn."""

    packs: FloatArray  # those in use
    fate: IntArray
    moments: Moments
    weight: float  # real particles in a macroparticle
    reference: Reference
    turn: int


class Solver:
    """Tracks a turn without space charge. Each thread takes an equal run of packs."""

    def __init__(self, line: Beamline, threads: int) -> None:
        self._line, self._threads = line, threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))

    def compile(self, bunch: BeamState) -> None:
        transport(bunch.packs, 0, 0, bunch.fate, self._steps(bunch), 0, 0)

    def track(self, bunch: BeamState) -> float:
        """Returns the mean number of particles off the grid."""
        steps = self._steps(bunch)
        end = len(steps.kinds)
        self._share(bunch, lambda _, a, b: transport(bunch.packs, a, b, bunch.fate, steps, 0, end))
        return 0.0

    def _steps(self, bunch: BeamState) -> Steps:
        return self._line.steps(bunch.reference, bunch.turn)

    def _share(self, bunch: BeamState, task: Callable[[int, int, int], Any]) -> Any:
        """Run task(thread, first pack, last pack) on every thread; thread 0 is the caller's."""
        cuts = [len(bunch.packs) * n // self._threads for n in range(self._threads + 1)]
        others = [self._pool.submit(task, n, cuts[n], cuts[n + 1]) for n in range(1, self._threads)]
        result = task(0, cuts[0], cuts[1])
        for other in others:
            other.result()
        return result


class FrozenSolver(Solver):
    def __init__(
        self, line: Beamline, threads: int, model: FrozenGaussian, optics: Twiss, period: float
    ) -> None:
        super().__init__(line, threads)
        self._model, self._period = model, period
        start = np.array([optics.x[0], optics.px[0], optics.y[0], optics.py[0], 0, 0])
        orbit, matrices = line.trace(start, line.kick_bounds[:-1])
        positions = matrices[1:, [0, 2]]
        dispersion = np.array([optics.dx[0], optics.dpx[0], optics.dy[0], optics.dpy[0], 0, 1])
        squares = (positions[:, :, :4] @ optics.normal_form) ** 2
        # σx² and σy² at every kick, per unit of εx, εy and σδ²
        self._variances = np.dstack(
            [squares[..., ::2] + squares[..., 1::2], (positions @ dispersion) ** 2]
        )
        self._orbit = orbit[1:, [0, 2]].T

    def track(self, bunch: BeamState) -> float:
        model, moments, lattice = self._model, bunch.moments, self._line.lattice
        damping = lattice.reference.momentum / bunch.reference.momentum
        spreads = [model.emittance_x * damping, model.emittance_y * damping, model.sigma_delta**2]
        sigma_z = model.sigma_z
        if model.follow and moments.alive > 2:
            spreads = [*betatron_emittances(moments.covariance), moments.covariance[DELTA, DELTA]]
            if sigma_z < math.inf:
                sigma_z = max(math.sqrt(moments.covariance[Z, Z]), SMALLEST_SIZE)
        sizes = np.maximum(np.sqrt(self._variances @ spreads), SMALLEST_SIZE).T
        extent = math.sqrt(2 * math.pi) * sigma_z if sigma_z < math.inf else self._period
        peak = bunch.weight * moments.alive / extent
        transverse, longitudinal = kick_strengths(model, bunch.reference, lattice.length)
        profile = 0.5 / sigma_z**2, transverse * peak, longitudinal * peak / sigma_z**2
        self._line.set_frozen_kicks([*self._orbit, *sizes, *profile])
        return super().track(bunch)
