"""Tracks a beam through a ring, turn by turn."""

import math
import warnings
from array import array
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.bunch.bucket import is_linear, rf_period
from beam.bunch.programme import Programme
from beam.bunch.rf import with_voltages
from beam.diagnostics.record import Moments, Record
from beam.errors import BeamError
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet
from beam.lattice.reference import Reference
from beam.optics.beamline import Beamline
from beam.optics.twiss import Twiss, twiss
from beam.ranks import Alone, Communicator
from beam.tracking.collective import QuasiFrozenSolver
from beam.tracking.particles import ArraySource, Losses, Particles, Source
from beam.tracking.pic import PicSolver
from beam.tracking.solvers import BeamState, FrozenSolver, Solver
from beam.tracking.space_charge import FrozenGaussian, ParticleInCell, QuasiFrozen, SpaceCharge

Precision = Literal["single", "double"]

_DTYPES = {"single": np.float32, "double": np.float64}
_ROW = 6 + 6 + 36  # of the record: six scalars, the mean and the covariance


class Tracker:
    """A beam in a ring. The same input and number of threads give the same numbers.

    source: particles of shape (6, n), or a Source that injects over several turns.
    intensity: the real particles in one `period`, once all are injected.
    period: the length in m over which z repeats. By default it is that of `Bucket`: the longest
        wavelength of the powered RF, or the ring's length with no cavity. Linear RF has no period.
    ripple: ΔI/I of shape (turns, len(magnets)), where `magnets` index the lattice's elements.
        It scales all their multipoles or, with `gradient_only`, k1 alone.
    optics: for the actions, the halo radius and the frozen sizes; by default the lattice's.
    communicator: splits the beam over processes, which must all make the same calls. The record
        is of the whole beam; coordinates, losses and state are of this process's share.
    """

    def __init__(
        self,
        lattice: Lattice,
        source: FloatArray | Source,
        *,
        intensity: float | None = None,
        period: float | None = None,
        space_charge: SpaceCharge | None = None,
        ripple: FloatArray | None = None,
        magnets: Sequence[int] = (),
        gradient_only: bool = False,
        programme: Programme | None = None,
        optics: Twiss | None = None,
        precision: Precision = "single",
        threads: int = 1,
        communicator: Communicator | None = None,
    ) -> None:
        self._source = ArraySource(source) if isinstance(source, np.ndarray) else source
        self._lattice, self._ripple = lattice, ripple
        self._programme = programme or Programme()
        _check_tables(lattice, ripple, magnets, self._programme)
        self._period = _natural_period(lattice, self._programme) if period is None else period
        _check_settings(
            self._source.macroparticles, intensity or 0.0, self._period, precision, threads
        )
        if space_charge and intensity is None:
            warnings.warn(
                "This tracker has a model of space charge but no intensity, so its beam feels "
                "none. Give `intensity`, the number of real particles.",
                stacklevel=2,
            )
        self._optics = optics or twiss(lattice)
        self._weight = (intensity or 0.0) / self._source.macroparticles
        self._kicks = space_charge.kicks_per_turn if space_charge else 0

        group, dtype = communicator or Alone(), _DTYPES[precision]
        wall = space_charge.wall if isinstance(space_charge, ParticleInCell) else None
        self._line = line = Beamline(
            lattice,
            self._kicks,
            frozen=isinstance(space_charge, FrozenGaussian),
            wall=wall.aperture if wall else None,
            gradient_only=gradient_only,
        )
        line.wire(magnets)
        if isinstance(space_charge, ParticleInCell):
            self._solver: Solver = PicSolver(
                line, threads, space_charge, self._period, dtype, group
            )
        elif isinstance(space_charge, QuasiFrozen):
            self._solver = QuasiFrozenSolver(
                line, threads, space_charge, self._period, dtype, group
            )
        elif space_charge:
            self._solver = FrozenSolver(line, threads, space_charge, self._optics, self._period)
        else:
            self._solver = Solver(line, threads)

        self._particles = Particles(self._source.macroparticles, dtype, group)
        self._rows = array("d")
        self.turn = 0
        self.particle_kicks = 0  # live macroparticles times space-charge kicks, so far
        self._inject()
        self._note(off_grid=0.0)

    def __repr__(self) -> str:
        return f"<Tracker at turn {self.turn:,}, with {self._moments.alive:,} macroparticles>"

    def compile(self) -> None:
        """Compile the kernels, or load them from the cache, ahead of the first turn."""
        self._solver.compile(self._bunch())

    def track(self, turns: int) -> None:
        """Go on for so many turns. After an exception, only a saved state can be trusted."""
        programme = self._programme
        tables = self._ripple, programme.voltage, programme.phase
        spans = [len(table) for table in tables if table is not None]
        spans += [] if programme.momentum is None else [len(programme.momentum) - 1]
        if self.turn + turns > min(spans, default=math.inf):
            raise BeamError(f"The ripple and the programme cover only {min(spans)} turns.")
        for _ in range(turns):
            if 0 < self.turn < self._source.turns:
                self._inject()
            off_grid = 0.0
            if self._moments.alive:
                self._set_elements()
                off_grid = self._solver.track(self._bunch())
                self.particle_kicks += self._moments.alive * self._kicks
                self._measure()
            self.turn += 1
            self._note(off_grid)

    @property
    def coordinates(self) -> FloatArray:
        """A copy, of shape (6, survivors)."""
        return self._particles.coordinates

    def batches(self) -> Iterator[FloatArray]:
        """The same in pieces, for a beam too large to copy."""
        return self._particles.batches()

    def pick(self, ids: IntArray) -> tuple[np.ndarray, FloatArray]:
        """Which of the particles with these numbers are here and alive, and their coordinates."""
        return self._particles.pick(ids)

    @property
    def ids(self) -> IntArray:
        """The survivors' numbers in the order of injection."""
        return self._particles.ids

    @property
    def losses(self) -> Losses:
        return self._particles.losses

    @property
    def record(self) -> Record:
        rows = np.array(self._rows).reshape(-1, _ROW)
        injected, alive, off_grid, halo_2, halo_4, beta_gamma = rows[:, :6].T
        mean, covariance = rows[:, 6:12], rows[:, 12:].reshape(-1, 6, 6)
        matrix, shift = self._optics.normalising_map()
        centroid = (mean @ matrix.T + shift) ** 2
        squares = centroid + (matrix @ covariance @ matrix.T).diagonal(axis1=1, axis2=2)
        actions = [(u[:, k] + u[:, k + 1]) / 2 for u in (squares, centroid) for k in (0, 2)]
        return Record(
            injected, alive, off_grid, mean, covariance, halo_2, halo_4, beta_gamma, *actions
        )

    def state(self, copy: bool = True) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on bit for bit. With no copy, it lasts until `track`."""
        particles = self._particles.state()
        return {name: values.copy() if copy else values for name, values in particles.items()} | {
            "record": np.array(self._rows).reshape(-1, _ROW),
            "particle_kicks": np.array(self.particle_kicks),
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Take up the state of a tracker that was built with the same arguments."""
        self._particles.restore(state)
        self._rows = array("d", np.asarray(state["record"], float).tobytes())
        self.turn = len(state["record"]) - 1
        self.particle_kicks = int(state["particle_kicks"])
        self._measure()

    def _reference(self, turn: int) -> Reference:
        own, momentum = self._lattice.reference, self._programme.momentum
        if momentum is None:
            return own
        return Reference.from_momentum(float(momentum[turn]), own.mass, own.charge)

    def _bunch(self) -> BeamState:
        particles, reference = self._particles, self._reference(self.turn)
        return BeamState(
            particles.used, particles.fate, self._moments, self._weight, reference, self.turn
        )

    def _set_elements(self) -> None:
        turn, programme, cavities = self.turn, self._programme, self._lattice.cavities
        if self._ripple is not None:
            self._line.set_ripple(self._ripple[turn])
        voltage, phase = (
            np.array([getattr(cavity, name) for cavity in cavities])
            if table is None
            else table[turn]
            for name, table in (("voltage", programme.voltage), ("phase", programme.phase))
        )
        reference = self._reference(turn)
        self._line.set_cavities(reference, voltage, phase)
        self._line.set_turn_end(self._period, reference, self._reference(turn + 1))

    def _inject(self) -> None:
        for batch in self._source.batches(self.turn):
            self._particles.inject(batch)
        self._measure()

    def _measure(self) -> None:
        self._moments: Moments = self._particles.measure(self._optics.betx[0], self._optics.bety[0])

    def _note(self, off_grid: float) -> None:
        now, reference = self._moments, self._reference(self.turn)
        self._rows.extend((self._particles.injected, now.alive, off_grid, now.halo_2, now.halo_4))
        self._rows.append(reference.beta * reference.gamma)
        self._rows.frombytes(now.mean.tobytes() + now.covariance.tobytes())


def memory_needed(
    macroparticles: int,
    turns: int,
    precision: Precision = "single",
    space_charge: SpaceCharge | None = None,
    threads: int = 1,
) -> int:
    """Bytes for a tracker with its record, and for one copy of its state."""
    number = np.dtype(_DTYPES[precision]).itemsize
    need = macroparticles * 2 * (6 * number + 8) + turns * _ROW * 8 * 4
    if space_charge:
        need += space_charge.kicks_per_turn * 4096
    if isinstance(space_charge, ParticleInCell):
        need += space_charge.cells * (8 + threads * 23 * number)
        need += math.prod(space_charge.grid) * 49 * (16 + number)
    return need


def _natural_period(lattice: Lattice, programme: Programme) -> float:
    """The bucket's length. A cavity counts as powered if the programme ever powers it."""
    if programme.voltage is not None:
        peaks = np.abs(programme.voltage).max(axis=0, initial=0).tolist()
        lattice = with_voltages(lattice, peaks)
    return math.inf if is_linear(lattice) else rf_period(lattice)


def _check_settings(
    macroparticles: int, intensity: float, period: float, precision: str, threads: int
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


def _check_tables(
    lattice: Lattice, ripple: FloatArray | None, magnets: Sequence[int], programme: Programme
) -> None:
    for index in magnets:
        if not (
            0 <= index < len(lattice.elements)
            and isinstance(lattice.elements[index], LatticeMagnet)
        ):
            raise BeamError(f"Ripple is wired to element {index}, which is not a magnet.")
    if len(set(magnets)) < len(magnets):
        raise BeamError("Ripple is wired twice to one magnet; add the two series instead.")
    tables = {
        "ripple": (ripple, (len(magnets),)),
        "voltage programme": (programme.voltage, (len(lattice.cavities),)),
        "phase programme": (programme.phase, (len(lattice.cavities),)),
        "momentum programme": (programme.momentum, ()),
    }
    for name, (table, row) in tables.items():
        if table is not None and table.shape[1:] != row:
            raise BeamError(f"The {name} has rows of shape {table.shape[1:]}, and needs {row}.")
        if table is not None and not np.isfinite(table).all():
            raise BeamError(f"The {name} holds a value that is not a finite number.")
