"""A lattice flattened to the arrays that the kernels read."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.kernels import transport as kinds
from beam.kernels.course import Wires
from beam.kernels.losses import EMPTY
from beam.kernels.packs import by_slot, empty_packs, fill_slots
from beam.kernels.simd import LANES
from beam.kernels.transport import Steps, transport
from beam.lattice.elements import Aperture
from beam.lattice.lattice import Lattice
from beam.lattice.orders import slopes_of
from beam.lattice.reference import Reference
from beam.lattice.steps import Step

_PROBE = 1e-7  # the step of central differences: truncation 1e-14, rounding 1e-12 on a 1 mm orbit


class Beamline:
    """The steps of one turn, cut at `kicks` evenly spaced places.

    `frozen` puts a frozen space-charge kick at each of those places, and `wall` an aperture.
    Cavities start with no voltage.
    """

    def __init__(
        self,
        lattice: Lattice,
        kicks: int = 0,
        *,
        frozen: bool = False,
        wall: Aperture | None = None,
        apertures: bool = True,
        gradient_only: bool = False,
    ) -> None:
        places = (np.arange(kicks) + 0.5) * lattice.length / max(kicks, 1)
        first_kick = np.searchsorted(places, lattice.positions)
        steps: list[Step] = []
        element_bounds, kick_bounds = [0], [0]
        for index, element in enumerate(lattice.elements):
            inside = places[first_kick[index] : first_kick[index + 1]] - lattice.positions[index]
            cuts = [min(max(s / element.length, 1e-12), 1 - 1e-12) for s in inside.tolist()]
            for begin, end in pairwise([0.0, *cuts, 1.0]):
                steps += element.steps(index, begin, end, apertures, gradient_only)
                if end < 1:
                    steps += [wall.step(index)] if wall else []
                    kick_bounds.append(len(steps))
                    steps += [Step(kinds.FROZEN_KICK, (0, 0, 1, 1, 0, 0, 0))] if frozen else []
            element_bounds.append(len(steps))
        steps.append(Step(kinds.CLOSE_TURN, (math.inf, 1.0, lattice.reference.beta)))

        self.lattice = lattice
        self.element_bounds = np.array(element_bounds)
        self.kick_bounds = np.array([*kick_bounds, len(steps)])
        self._steps = steps
        self._kinds = np.array([step.kind for step in steps])
        self._starts = np.cumsum([0, *(len(step.values) for step in steps)])
        self._coefficients = np.array([v for step in steps for v in step.values], float)
        self._cavities, self.frozen_kicks = map(self._where, (kinds.CAVITY, kinds.FROZEN_KICK))
        harmonic = np.array([cavity.harmonic for cavity in lattice.cavities])
        self._coefficients[self._cavities + 2] = 2 * math.pi * harmonic / lattice.length
        self.wire(())

    def _where(self, kind: int) -> IntArray:
        return self._starts[:-1][self._kinds == kind]

    def wire(self, magnets: Sequence[int]) -> None:
        """Let the elements with these indices follow the columns of the ripple, in order."""
        terms = [
            (self._starts[step] + k, column, slope)
            for column, index in enumerate(magnets)
            for step in range(self.element_bounds[index], self.element_bounds[index + 1])
            for k, slope in slopes_of(self._steps[step], index).items()
            if slope
        ]
        targets, columns, slopes = np.array(terms).reshape(-1, 3).T.copy()
        rippled, end = targets.astype(int), len(self._coefficients)
        # The cavities' amplitudes, their phases, and the coefficients that close the turn.
        programmed = np.concatenate([self._cavities, self._cavities + 1, np.arange(end - 3, end)])
        nominal = self._coefficients[rippled]
        self.wires = Wires(rippled, columns.astype(int), nominal, slopes, programmed)

    def set_ripple(self, ripple: FloatArray) -> None:
        rippled, columns, nominal, slopes, _ = self.wires
        self._coefficients[rippled] = nominal
        np.add.at(self._coefficients, rippled, slopes * ripple[columns])

    def set_cavities(self, reference: Reference, voltage: FloatArray, phase: FloatArray) -> None:
        at = self._cavities
        self._coefficients[at] = abs(reference.charge) * voltage / reference.momentum
        self._coefficients[at + 1] = phase

    def steps(self, reference: Reference, turn: int = 0) -> Steps:
        return Steps(self._kinds, self._starts, self._coefficients, reference.beta, turn)

    def trace(self, start: FloatArray, bounds: IntArray) -> tuple[FloatArray, FloatArray]:
        """The orbit (n, 6) from `start`, and the matrices (n, 6, 6) about it, at n step numbers."""
        probes = start[:, None] + _PROBE * np.hstack([np.zeros((6, 1)), np.eye(6), -np.eye(6)])
        packs = empty_packs(probes.shape[1], np.float64)
        fill_slots(packs, 0, probes)
        fate = np.full((len(packs) * LANES, 2), EMPTY, np.int32)  # so that nothing is lost
        steps = self.steps(self.lattice.reference)
        seen = np.empty((len(bounds), *packs.shape))
        seen[0] = packs
        for n, (begin, end) in enumerate(pairwise(bounds.tolist()), 1):
            transport(packs, 0, len(packs), fate, steps, begin, end)
            seen[n] = packs
        slots = by_slot(seen.reshape(-1, 6, LANES)).reshape(6, len(bounds), -1).swapaxes(0, 1)
        with np.errstate(invalid="ignore", over="ignore"):
            return slots[:, :, 0], (slots[:, :, 1:7] - slots[:, :, 7:13]) / (2 * _PROBE)
