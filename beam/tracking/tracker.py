"""Tracks a beam through a ring, turn by turn."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from beam.arrays import FloatArray, IntArray, TurnTable
from beam.bunch.bucket import is_linear, rf_period
from beam.bunch.programme import Programme
from beam.bunch.rf import with_voltages
from beam.diagnostics.record import Record
from beam.errors import BeamError
from beam.kernels.course import Course
from beam.kernels.moments import WIDTH
from beam.kernels.sorting import CHUNK
from beam.lattice.lattice import Lattice
from beam.optics.beamline import Beamline
from beam.optics.twiss import Twiss, twiss
from beam.ranks import Alone, Communicator
from beam.tracking.census import Recorder
from beam.tracking.collective import QuasiFrozenSolver
from beam.tracking.fast_ripple import RippleWaveform, RippleWindow
from beam.tracking.particles import ArraySource, Losses, Particles, Source
from beam.tracking.pic import PicSolver
from beam.tracking.solvers import FrozenSolver, Solver
from beam.tracking.space_charge import ParticleInCell, QuasiFrozen, SpaceCharge
from beam.tracking.timetable import Timetable, check_tables

Precision = Literal["single", "double"]

_DTYPES = {"single": np.float32, "double": np.float64}
_CALL = 0.03  # s, roughly, in a kernel: Python sees no Ctrl-C meanwhile
_PIECE = 1 << 19  # numbers in the tables and rows of one call, at most


class Tracker:
    """A beam in the ring `lattice`. The same input and number of `threads` give the same numbers.

    - `source`: particles of shape (6, n), as x, px, y, py, z and δ with lengths in m; or an
      `Injection` over several turns.
    - `intensity`: the real particles in one `period`, once all are injected.
    - `period`: the length in m over which z repeats. By default it is that of `Bucket`: the longest
      wavelength of the powered RF, or the ring's length with no cavity. Linear RF has no period.
    - `space_charge`: a `ParticleInCell`, a `QuasiFrozen`, a `FrozenGaussian`, or None.
    - `ripple`: ΔI/I of shape (turns, len(magnets)), where `magnets` index the lattice's elements.
      It scales all their multipoles or, with `gradient_only`, k1 alone. In place of an array,
      anything will do that has a `shape` and gives its rows as `ripple[first:last]`. The whole
      beam gets the same value.
    - `waveform`: a `RippleWaveform`, for ripple so fast that each particle's arrival time counts.
      It adds to `ripple`.
    - `programme`: acceleration and RF, turn by turn.
    - `optics`: for the actions, the halo radius and the frozen sizes; by default the lattice's.
    - `precision`: of the particles' coordinates, "single" or "double".
    - `communicator`: splits the beam over processes, which must all make the same calls. The record
      is of the whole beam; coordinates, losses and state are of this process's share.
    - `record_every`: thins the record to every so many turns, the injection turns and the latest.

    `stride` is the number of turns that take some hundredths of a second. `track` is at its fastest
    from there on, and gives the same bits however the turns are split between calls.
    """

    def __init__(
        self,
        lattice: Lattice,
        source: FloatArray | Source,
        *,
        intensity: float | None = None,
        period: float | None = None,
        space_charge: SpaceCharge | None = None,
        ripple: TurnTable | None = None,
        magnets: Sequence[int] = (),
        gradient_only: bool = False,
        programme: Programme | None = None,
        optics: Twiss | None = None,
        precision: Precision = "single",
        threads: int = 1,
        communicator: Communicator | None = None,
        record_every: int = 1,
        waveform: RippleWaveform | None = None,
    ) -> None:
        self._source = ArraySource(source) if isinstance(source, np.ndarray) else source
        programme, count = programme or Programme(), self._source.macroparticles
        check_tables(lattice, ripple, magnets, programme)
        check_tables(lattice, None, waveform.magnets if waveform else (), Programme())
        period = _natural_period(lattice, programme) if period is None else period
        _check_settings(count, intensity or 0.0, period, precision, threads, record_every)
        if space_charge and intensity is None:
            warnings.warn(
                "This tracker has a model of space charge but no intensity, so its beam feels "
                "none. Give `intensity`, the number of real particles.",
                stacklevel=2,
            )
        optics, weight = optics or twiss(lattice), (intensity or 0.0) / count
        self._timetable = Timetable(lattice, ripple, programme, period, space_charge, weight)
        self._kicks = space_charge.kicks_per_turn if space_charge else 0

        group, dtype = communicator or Alone(), _DTYPES[precision]
        wall = space_charge.wall if isinstance(space_charge, ParticleInCell) else None
        line = Beamline(
            lattice,
            self._kicks,
            wall=wall.aperture if wall else None,
            gradient_only=gradient_only,
        )
        exits = any(element.keeps_exits for element in lattice.elements)
        line.join_kicks(across_apertures=not exits)
        self._particles = Particles(count, dtype, group, exits)
        packs = self._particles.packs
        self._waveform = RippleWindow(waveform, line, period, packs)
        line.wire(magnets)
        if isinstance(space_charge, ParticleInCell):
            self._solver: Solver = PicSolver(line, threads, space_charge, period, packs, group)
        elif isinstance(space_charge, QuasiFrozen):
            self._solver = QuasiFrozenSolver(line, threads, space_charge, period, packs, group)
        elif space_charge:
            self._solver = FrozenSolver(line, threads, space_charge, optics, period)
        else:
            self._solver = Solver(line, threads)

        # No clock has a say in it, since all processes of a beam must stop at the same turns.
        in_time = int(_CALL / self._solver.seconds_per_turn(count // group.size))
        self.stride = max(1, min(in_time, _PIECE // (WIDTH + len(magnets))))
        self.stride = min(self.stride, waveform.piece) if waveform else self.stride
        self._recorder = Recorder(optics, threads, group, record_every, self._source.turns)
        self.turn = 0
        self.particle_kicks = 0  # live macroparticles times space-charge kicks, so far
        self._inject()
        self._recorder.start(self._timetable.beta_gamma(0))

    def __repr__(self) -> str:
        return f"<Tracker at turn {self.turn:,}, with {self._recorder.alive:,} macroparticles>"

    def compile(self) -> None:
        """Compile the kernels, or load them from the cache, ahead of the first turn."""
        particles, census = self._particles, self._recorder.census
        self._solver.compile(particles.used, particles.fate, self._course(self.turn), census)

    def track(self, turns: int) -> None:
        """Go on for so many `turns`. After an exception, only a saved state can be trusted."""
        end, particles, recorder = self.turn + turns, self._particles, self._recorder
        if end > self._timetable.turns:
            raise BeamError(
                f"The ripple and the programme cover only {self._timetable.turns} turns."
            )
        while self.turn < end:
            if 0 < self.turn < self._source.turns:
                self._inject()
            injecting = self.turn + 1 < self._source.turns
            course = self._course(min(self.turn + (1 if injecting else self.stride), end))
            self._solver.track(particles.used, particles.fate, course, recorder.census)
            recorder.exchange.check()
            self.turn += course.turns
            self.particle_kicks += int(course.tally[1]) * self._kicks
            recorder.keep(self.turn, course.rows)

    @property
    def coordinates(self) -> FloatArray:
        """A copy of the survivors' x, px, y, py, z and δ, of shape (6, survivors)."""
        return self._particles.coordinates

    def batches(self) -> Iterator[FloatArray]:
        """`coordinates` in pieces of shape (6, n), for a beam too large to copy."""
        return self._particles.batches()

    def pick(self, ids: IntArray) -> tuple[np.ndarray, FloatArray]:
        """Which of the particles with these `ids` are here and alive, and their coordinates."""
        return self._particles.pick(ids)

    @property
    def ids(self) -> IntArray:
        """The survivors' numbers in the order of injection."""
        return self._particles.ids

    @property
    def losses(self) -> Losses:
        """For each lost particle: its `ids`, the `turn` from 0, and the index of the `element`.

        Element −1 is no aperture: the particle ran away, beyond 1 m. In a ring with a `Septum`,
        there are also the `coordinates` (6, lost) with which each left.
        """
        return self._particles.losses

    @property
    def record(self) -> Record:
        """The beam's moments on the turns so far, as a `Record`."""
        return self._recorder.record(self.turn)

    def state(self, copy: bool = True) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on bit for bit. With no copy, it lasts until `track`."""
        particles = self._particles.state()
        if len(self._waveform.slips):
            particles["slips"] = self._waveform.slips[: len(particles["fate"])]
        return {name: values.copy() if copy else values for name, values in particles.items()} | {
            "record": self._recorder.rows(self.turn),
            "turn": np.array(self.turn),
            "particle_kicks": np.array(self.particle_kicks),
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Take up the state of a tracker that was built with the same arguments."""
        self._particles.restore(state)
        if len(slips := self._waveform.slips):
            slips[:] = np.pad(state["slips"], (0, len(slips) - len(state["slips"])))
        self.turn = int(state.get("turn", len(state["record"]) - 1))
        self._recorder.restore(self.turn, state["record"])
        self.particle_kicks = int(state["particle_kicks"])

    def _course(self, last: int) -> Course:
        """From the present turn on."""
        first, stops = int(self.turn), self._recorder.stops(self.turn, last)
        return Course(
            first=first,
            turns=int(last) - first,
            ripple=self._timetable.ripple(first, last),
            arrival=self._waveform.arrival(first, int(last), self._particles.used),
            settings=self._timetable.settings(first, last),
            stops=stops,
            rows=np.empty((len(stops), WIDTH)),
            collective=bool(self._kicks),
            tally=np.zeros(2, np.int64),
        )

    def _inject(self) -> None:
        particles = self._particles
        for batch in self._source.batches(self.turn):
            particles.inject(batch)
        cuts = self._solver.cuts(particles.used)
        self._recorder.measure(particles.used, cuts, particles.injected)


def memory_needed(
    macroparticles: int,
    turns: int,
    precision: Precision = "single",
    space_charge: SpaceCharge | None = None,
    threads: int = 1,
) -> int:
    """Bytes for a tracker with its record, and for one copy of its state."""
    number = np.dtype(_DTYPES[precision]).itemsize
    need = macroparticles * 2 * (7 * number + 8) + turns * WIDTH * 8 * 4
    if space_charge:
        need += space_charge.kicks_per_turn * 4096
    if isinstance(space_charge, ParticleInCell | QuasiFrozen):
        need += macroparticles * 4 + min(macroparticles, threads * CHUNK) * 8
    if isinstance(space_charge, ParticleInCell):
        need += macroparticles * (4 + 2 * number)
        need += space_charge.cells * (8 + threads * 23 * number)
        need += math.prod(space_charge.grid) * 49 * (16 + number)
    return need


def _natural_period(lattice: Lattice, programme: Programme) -> float:
    """The bucket's length. A cavity counts as powered if the programme ever powers it."""
    if programme.voltage is not None:
        peaks = np.abs(programme.voltage[:]).max(axis=0, initial=0).tolist()
        lattice = with_voltages(lattice, peaks)
    return math.inf if is_linear(lattice) else rf_period(lattice)


def _check_settings(
    macroparticles: int, intensity: float, period: float, precision: str, threads: int, every: int
) -> None:
    if macroparticles < 1:
        raise BeamError("The beam needs at least one macroparticle.")
    if not 0 <= intensity < math.inf:
        raise BeamError(f"The intensity is {intensity}; give a number of particles, 0 or more.")
    if not period > 0:
        raise BeamError(f"The period in z is {period}; give a positive length.")
    if precision not in _DTYPES:
        raise BeamError(f"The precision is single or double, not {precision!r}.")
    if threads < 1:
        raise BeamError("Tracking needs at least one thread.")
    if not (isinstance(every, int | np.integer) and every >= 1):
        raise BeamError(f"record_every is {every}; give a whole number of turns, 1 or more.")
