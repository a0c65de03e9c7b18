"""The way through the turns where no field is solved: with no space charge, or a frozen field."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba import typeof

from beam.arrays import FloatArray, IntArray
from beam.kernels.course import Course, Share
from beam.kernels.frozen import Frozen, frozen_turns
from beam.kernels.moments import Census
from beam.kernels.sync import OPEN
from beam.optics.beamline import Beamline
from beam.optics.twiss import Twiss, start_dispersion, start_orbit
from beam.tracking.space_charge import FrozenGaussian


class Solver:
    """Tracks without space charge. Each thread takes an equal run of packs."""

    _kernel: Any = staticmethod(frozen_turns)
    # Rough times on one core, in s: for a kick, and for each particle in it.
    _kick_time, _particle_time = 0.0, 2e-9

    def __init__(self, line: Beamline, threads: int) -> None:
        self._line, self._threads = line, threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))
        steps = line.steps(line.lattice.reference)
        self._steps = [
            steps._replace(coefficients=steps.coefficients.copy()) for _ in range(threads)
        ]
        no_kicks = np.array([0, len(steps.kinds)]), np.zeros((0, 2)), np.zeros((0, 2, 3))
        self._frozen = Frozen(*no_kicks, 0.0, 0.0, 0.0, 1.0, 1.0, False)
        self._barriers: list[IntArray] = []

    def seconds_per_turn(self, particles: int) -> float:
        """A rough guess, and the same on every machine."""
        kicks, steps = len(self._line.kick_bounds) - 2, len(self._steps[0].kinds)
        kick = self._kick_time + self._particle_time * particles
        return steps * (particles + 30) * 5e-10 + kicks * kick

    def cuts(self, packs: FloatArray) -> IntArray:
        """Where each thread's run of packs starts, and where the last one ends."""
        return len(packs) * np.arange(self._threads + 1) // self._threads

    def compile(self, packs: FloatArray, fate: IntArray, course: Course, census: Census) -> None:
        self._kernel.compile(tuple(map(typeof, self._arguments(packs, fate, course, census)[0])))

    def track(self, packs: FloatArray, fate: IntArray, course: Course, census: Census) -> None:
        """Thread 0 is the caller's."""
        own, *rest = self._arguments(packs, fate, course, census)
        try:
            others = [self._pool.submit(self._kernel, *arguments) for arguments in rest]
            self._kernel(*own)
            for other in others:
                other.result()
        except BaseException:
            for arrivals in census.arrivals, *self._barriers:
                arrivals[0] = OPEN  # or the other threads would wait for ever
            self._pool.shutdown()
            self._pool = ThreadPoolExecutor(max(1, self._threads - 1))
            for arrivals in census.arrivals, *self._barriers:
                arrivals[0] = 0
            raise

    def _arguments(
        self, packs: FloatArray, fate: IntArray, course: Course, census: Census
    ) -> list[tuple[Any, ...]]:
        """The kernel's, for each thread."""
        cuts, wires, own = self.cuts(packs).tolist(), self._line.wires, self._own
        return [
            (Share(packs, cuts[n], cuts[n + 1], fate, n), course, wires, steps, census, *own(n))
            for n, steps in enumerate(self._steps)
        ]

    def _own(self, thread: int) -> tuple[Any, ...]:
        """The kernel's last arguments."""
        return (self._frozen,)


class FrozenSolver(Solver):
    def __init__(
        self, line: Beamline, threads: int, model: FrozenGaussian, optics: Twiss, period: float
    ) -> None:
        super().__init__(line, threads)
        orbit, matrices = line.trace(start_orbit(optics), line.kick_bounds[:-1])
        positions = matrices[1:, [0, 2]]
        dispersion = start_dispersion(optics)
        squares = (positions[:, :, :4] @ optics.normal_form) ** 2
        variances = [squares[..., ::2] + squares[..., 1::2], (positions @ dispersion) ** 2]
        self._frozen = Frozen(
            bounds=line.kick_bounds,
            centres=np.ascontiguousarray(orbit[1:, [0, 2]]),
            variances=np.ascontiguousarray(np.dstack(variances)),
            emittance_x=float(model.emittance_x),
            emittance_y=float(model.emittance_y),
            sigma_delta=float(model.sigma_delta),
            sigma_z=float(model.sigma_z),
            period=float(period),
            follow=bool(model.follow),
        )
