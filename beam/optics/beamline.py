"""A lattice flattened to the arrays that the kernels read."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.errors import LatticeError
from beam.kernels import transport as kinds
from beam.kernels.course import Wires
from beam.kernels.losses import EMPTY
from beam.kernels.packs import empty_packs
from beam.kernels.simd import LANES
from beam.kernels.transport import Steps
from beam.lattice.elements import Aperture
from beam.lattice.lattice import Lattice
from beam.lattice.orders import AddedField, slopes_of
from beam.lattice.reference import Reference
from beam.lattice.steps import Step
from beam.optics.jacobian import PROBES, linearise

MAX_STEPS = 20_000_000  # in a turn, each of up to 120 bytes
_FORM = np.kron(np.eye(2), [[0.0, 1.0], [-1.0, 0.0]])  # the symplectic form of x and y
_SYMPLECTIC = 1e-9  # the most by which a matrix may miss it


class Beamline:
    """The steps of one turn, cut at `kicks` evenly spaced places.

    `wall` puts an aperture at each of those places. Cavities start with no voltage.
    """

    def __init__(
        self,
        lattice: Lattice,
        kicks: int = 0,
        *,
        wall: Aperture | None = None,
        apertures: bool = True,
        gradient_only: bool = False,
    ) -> None:
        self.lattice = lattice
        self._places = (np.arange(kicks) + 0.5) * lattice.length / max(kicks, 1)
        self._first_kick = np.searchsorted(self._places, lattice.positions).tolist()
        self._options = apertures, gradient_only
        self._wall = wall

        # Plain arrays, since the steps of a large ring would take gigabytes as objects.
        step_kinds, starts, coefficients = array("q"), array("q", [0]), array("d")
        element_bounds, kick_bounds = array("q", [0]), [0]

        def append(step: Step) -> None:
            step_kinds.append(step.kind)
            coefficients.extend(step.values)
            starts.append(len(coefficients))

        def repeat(first: int, stop: int) -> None:
            shift = len(coefficients) - starts[first]
            step_kinds.extend(step_kinds[first:stop])
            coefficients.extend(coefficients[starts[first] : starts[stop]])
            starts.extend([start + shift for start in starts[first + 1 : stop + 1]])

        places: dict[int, int] = {}
        for index, element in enumerate(lattice.elements):
            # Only a kick or an aperture makes an element's steps depend on its place.
            twin = index if kicks or apertures else places.setdefault(id(element), index)
            if twin < index:
                repeat(element_bounds[twin], element_bounds[twin + 1])
            for step in self._steps_of(index) if twin == index else ():
                if step is None:
                    kick_bounds.append(len(step_kinds))
                else:
                    append(step)
            element_bounds.append(len(step_kinds))
            if len(step_kinds) > MAX_STEPS:
                raise LatticeError(
                    f"The ring's magnets are cut into over {MAX_STEPS:,} slices, which is the "
                    "limit. Give a ring with fewer elements."
                )
        append(Step(kinds.CLOSE_TURN, (math.inf, 1.0, lattice.reference.beta)))

        self.element_bounds = np.frombuffer(element_bounds, np.int64)
        self.kick_bounds = np.array([*kick_bounds, len(step_kinds)])
        self._kinds, self._starts = (np.frombuffer(each, np.int64) for each in (step_kinds, starts))
        self._coefficients = np.frombuffer(coefficients)
        self._joints = np.zeros(len(step_kinds), np.int32)
        self._cavities = self._starts[:-1][self._kinds == kinds.CAVITY]
        harmonic = np.array([cavity.harmonic for cavity in lattice.cavities])
        self._coefficients[self._cavities + 2] = 2 * math.pi * harmonic / lattice.length
        self.wire(())

    def _steps_of(self, index: int) -> Iterator[Step | None]:
        """Those of one element, with None at the place of each kick."""
        element, begin = self.lattice.elements[index], 0.0
        for kick in range(self._first_kick[index], self._first_kick[index + 1]):
            inside = float(self._places[kick] - self.lattice.positions[index])
            end = min(max(inside / element.length, 1e-12), 1 - 1e-12)
            yield from element.steps(index, begin, end, *self._options)
            yield from [self._wall.step(index)] if self._wall else []
            yield None
            begin = end
        yield from element.steps(index, begin, 1.0, *self._options)

    def wire(self, magnets: Sequence[int]) -> None:
        """Let the elements with these indices follow the columns of the ripple, in order."""
        terms = (
            (self._starts[number] + k, column, slope)
            for column, index in enumerate(magnets)
            if not isinstance(index, AddedField)  # which is for theory alone
            for number, step in enumerate(
                filter(None, self._steps_of(index)), self.element_bounds[index]
            )
            for k, slope in slopes_of(step, index).items()
            if slope
        )
        targets, columns, slopes = np.fromiter(terms, (float, 3)).T.copy()
        rippled, end = targets.astype(int), len(self._coefficients)
        # The cavities' amplitudes, their phases, and the coefficients that close the turn.
        programmed = np.concatenate([self._cavities, self._cavities + 1, np.arange(end - 3, end)])
        nominal = self._coefficients[rippled]
        self.wires = Wires(rippled, columns.astype(int), nominal, slopes, programmed)

    def join_kicks(self, across_apertures: bool) -> None:
        """Give a thick slice's first kick with the last one of the slice or pole face before it.

        That saves a quarter of the arithmetic. Apertures and space charge in between see the same
        places. But px and py there hold half a slice's kick too much, and z its path length.
        """
        maps = np.flatnonzero((self._kinds != kinds.APERTURE) | (not across_apertures))
        before, after = maps[:-1], maps[1:]
        ends_in_kick = np.isin(self._kinds[before], (kinds.MAGNET, kinds.EDGE))
        joined = ends_in_kick & (self._kinds[after] == kinds.MAGNET)
        self._joints[before[joined]] = 2 * after[joined]
        self._joints[after[joined]] |= 1

    def set_ripple(self, ripple: FloatArray) -> None:
        rippled, columns, nominal, slopes, _ = self.wires
        self._coefficients[rippled] = nominal
        np.add.at(self._coefficients, rippled, slopes * ripple[columns])

    def set_cavities(self, reference: Reference, voltage: FloatArray, phase: FloatArray) -> None:
        at = self._cavities
        self._coefficients[at] = abs(reference.charge) * voltage / reference.momentum
        self._coefficients[at + 1] = phase

    def steps(self, reference: Reference, turn: int = 0) -> Steps:
        return Steps(
            self._kinds, self._starts, self._coefficients, self._joints, reference.beta, turn
        )

    def trace(self, start: FloatArray, bounds: IntArray) -> tuple[FloatArray, FloatArray]:
        """The orbit (n, 6) from `start`, and the matrices (n, 6, 6) about it, at n step numbers.

        Differences over the whole way serve while they are symplectic. Where β grows large they
        are not, and the matrices are products of those of single steps. (The first are kept to the
        last bit: a checkpoint holds a hash of the strengths that were matched with them.)
        """
        packs = empty_packs(PROBES, np.float64)
        fate = np.full((len(packs) * LANES, 2), EMPTY, np.int32)  # so that nothing is lost
        steps, stops = self.steps(self.lattice.reference), np.ascontiguousarray(bounds, np.int64)
        orbit, matrices = np.empty((len(stops), 6)), np.empty((len(stops), 6, 6))
        for stepwise in (False, True):
            orbit[0], matrices[0] = start, np.eye(6)
            linearise(packs, fate, steps, stops, stepwise, orbit, matrices, np.empty((6, 6)))
            transverse = matrices[:: -1 - len(stops) // 10_000, :4, :4]  # a large ring is sampled
            with np.errstate(invalid="ignore", over="ignore"):
                if np.abs(transverse.mT @ _FORM @ transverse - _FORM).max() < _SYMPLECTIC:
                    break
        return orbit, matrices
